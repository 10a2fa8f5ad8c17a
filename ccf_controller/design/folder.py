"""The folder of a design, which is checked before any run starts. So this imports nothing slow."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from ..core.errors import InputError

RIG = "rig.yaml"
SHIELD = "shield.yaml"
UNPROVED = "unproved.yaml"
REPORT = "report.html"


def refuse_to_overwrite(folder: Path, names: Iterable[str] = (RIG, SHIELD, UNPROVED, REPORT)) -> None:
    """Refuse a folder that holds one of these files already, or that is a file."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"the output must be a folder, but {folder} is a file")
    for name in names:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists already, and is not overwritten: choose another folder")
