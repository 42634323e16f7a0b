# SPDX-License-Identifier: GPL-3.0-or-later
"""A checkpoint is a result file whose points have not all stopped."""

import os
from collections.abc import Callable
from typing import Any

from .. import __version__
from .files import StrPath
from .points import Point
from .results import SerResult, load_result
from .sweep import Sweep


def starting_points(
    sweep: Sweep, path: StrPath | None, resume: bool, note: Callable[[str], None]
) -> list[Point]:
    """The points that a run starts from: those of the checkpoint, or empty ones."""
    fresh = [Point(setting) for setting in sweep.settings()]
    if path is None or not os.path.exists(path):
        if resume:
            note(f"There is no {path} to resume from, so this run starts at the beginning.")
        return fresh
    if not resume:
        _set_aside_if_unfinished(path, note)
        return fresh

    saved = load_result(path)
    mend = "Resume with the parameters that it was started with, or use another file."
    then = _identity(saved.parameters, saved.ci_blp_version)
    now = _identity(sweep.parameters(), __version__)
    changes = [
        f"{name} was {then.get(name)} and is now {now.get(name)}"
        for name in now | then
        if then.get(name) != now.get(name)
    ]
    if changes:
        raise ValueError(f"{path} is a run with other parameters: {'; '.join(changes)}. {mend}")
    try:
        points = [Point.from_record(record) for record in saved.points]
        whole = [point.setting for point in points] == sweep.settings() and all(
            0 <= point.blocks <= sweep.blocks and point.record(sweep)["errors"] == record["errors"]
            for point, record in zip(points, saved.points, strict=True)
        )
    except (KeyError, TypeError, ValueError):
        whole = False
    if not whole:
        raise ValueError(f"the points of {path} were changed, so it cannot be resumed; start anew")
    return points


def _identity(parameters: dict[str, Any], version: str) -> dict[str, Any]:
    # A channel file may be renamed: its checksum says whether it is the same.
    channel = {
        f"the channel's {name}": value
        for name, value in parameters["channel"].items()
        if name not in ("file", "rms")
    }
    rest = {name: value for name, value in parameters.items() if name != "channel"}
    return rest | channel | {"ci_blp's version": version}


def _set_aside_if_unfinished(path: StrPath, note: Callable[[str], None]) -> None:
    """Forgetting to ask for a resume must not cost the hours that the checkpoint holds."""
    try:
        saved: SerResult = load_result(path)
    except ValueError:
        return
    if not saved.complete:
        backup = f"{os.path.realpath(path)}.bak"
        os.replace(os.path.realpath(path), backup)
        note(f"{path} held an unfinished run, which was not resumed. It is now {backup}.")
