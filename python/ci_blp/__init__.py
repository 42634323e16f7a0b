# SPDX-License-Identifier: GPL-3.0-or-later
"""Constructive-interference block-level precoding (CI-BLP) for GNU Radio.

`precode` is the array interface and needs no GNU Radio. The blocks and the
measurement functions are imported when they are first used.
"""

from importlib import import_module
from typing import Any

from . import blocks, link, measure
from .core.precode import precode
from .core.result import Precoding

__version__ = "0.1.0"
__all__ = ["Precoding", "precode"]

_LAZY = {"channel_model": ".core.channels"} | {
    name: f"{package.__name__}.{module}"
    for package in (blocks, link, measure)
    for name, module in package.EXPORTS.items()
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(import_module(_LAZY[name], __name__), name)
    except ImportError as error:
        if error.name not in ("gnuradio", "gnuradio.gr", "pmt"):
            raise
        raise ImportError(
            f"ci_blp.{name} needs GNU Radio 3.10, which this Python cannot import ({error}). "
            "Run `ci-blp doctor` for the mend."
        ) from error


def __dir__() -> list[str]:
    return sorted([*__all__, *_LAZY])
