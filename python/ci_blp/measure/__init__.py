# SPDX-License-Identifier: GPL-3.0-or-later
"""Sweeps, statistics, plots and benchmarks."""

# Public name -> the module here that defines it. `ci_blp` imports each on first use.
EXPORTS: dict[str, str] = {"measure_ser": "ser", "load_result": "results", "plot_results": "plots"}
