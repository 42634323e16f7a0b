# SPDX-License-Identifier: GPL-3.0-or-later
"""The over-the-air link."""

# Public name -> the module here that defines it. `ci_blp` imports each on first use.
EXPORTS: dict[str, str] = {
    "link_format": "format",
    "link_transmitter": "blocks.transmitter",
    "link_receiver": "blocks.receiver",
    "link_sim_radio": "blocks.sim_radio",
    "link_feedback_source": "blocks.network",
    "link_usrp_sink": "blocks.usrp",
    "link_usrp_source": "blocks.usrp",
}
