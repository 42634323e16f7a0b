# SPDX-License-Identifier: GPL-3.0-or-later
"""The link's GNU Radio blocks: streams, tags and messages around the array code."""
