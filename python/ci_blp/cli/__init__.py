# SPDX-License-Identifier: GPL-3.0-or-later
"""The `ci-blp` command: one module for each subcommand."""
