"""The folder of a design, and its files. A run checks it before it starts, so this imports nothing slow."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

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


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write new files, given by name. The folder is made if need be, and nothing in it is overwritten."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            with open(folder / name, "xb") as file:
                file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None


def parameter_file(values: Mapping[str, Any], comment: str = "") -> str:
    """Return the text of a ROS parameter file for all nodes, with a line for each value."""
    lines = [f"# {line}" for line in comment.splitlines()]
    lines += ["/**:", "  ros__parameters:"]
    for name, value in values.items():
        quotes = '"' if isinstance(value, str) else None  # Or ROS would read a joint named 1 as a number.
        if not isinstance(value, (str, int)):  # ROS needs one type throughout an array.
            value = np.asarray(value, dtype=float).tolist()
        in_brackets = yaml.safe_dump(
            [value], default_flow_style=True, default_style=quotes, width=1_000_000, allow_unicode=True
        )
        lines.append(f"    {name}: {in_brackets[1:-2]}")
    return "\n".join(lines) + "\n"
