# SPDX-License-Identifier: GPL-3.0-or-later
"""`python -m gnuradio.ci_blp` is the `ci-blp` command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
