# SPDX-License-Identifier: GPL-3.0-or-later
"""GNU Radio adapters: streams, tags and messages, no mathematics."""

# Public name -> the module here that defines it. `ci_blp` imports each on first use.
EXPORTS: dict[str, str] = {
    "csi_message": "csi",
    "detector": "detector",
    "error_meter": "error_meter",
    "mu_miso_channel": "mu_miso_channel",
    "precoder": "precoder",
    "run": "faults",
    "symbol_source": "symbol_source",
}
