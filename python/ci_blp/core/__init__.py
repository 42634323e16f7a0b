# SPDX-License-Identifier: GPL-3.0-or-later
"""Constellations, schemes, solvers and channels. Imports no GNU Radio."""
