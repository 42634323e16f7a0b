# SPDX-License-Identifier: GPL-3.0-or-later
"""The over-the-air link."""

# Public name -> the module here that defines it. `ci_blp` imports each on first use.
EXPORTS: dict[str, str] = {}
