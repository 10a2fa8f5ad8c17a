"""The files that a design leaves: report.html, and rig.yaml with its dataset or else unproved.yaml."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..core.dataset import Dataset
from ..core.errors import InputError
from ..data.store import Store
from .folder import REPORT, RIG, UNPROVED
from .report import headline, report
from .result import Design


@dataclass(frozen=True)
class DesignResult:
    """What a design gave. ``str`` of it says that in words.

    Attributes:
        config: The file to run with, or None.
        proved: Whether that file has a proved region.
    """

    config: Path | None
    proved: bool
    _text: str

    def __str__(self) -> str:
        return self._text


def write_design(
    design: Design, joints: list[str], more: dict[str, Any], source: str, folder: Path
) -> DesignResult:
    """Write the files. ``more`` are further lines for the one to run with."""
    lines, values, is_proved = {}, {**design.parameters, **more}, design.proposal is not None
    config = folder / (RIG if is_proved else UNPROVED) if design.parameters else None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with open(folder / REPORT, "x", encoding="utf-8", errors="backslashreplace") as file:
            file.write(report(design, source))
        if is_proved and design.estimate:
            values["dataset"] = _stored(design.estimate.kept, joints, source, folder)
        if config:
            note = (
                "The proof holds for these values together"
                if is_proved
                else "This balances, and shields nothing"
            )
            with open(config, "x", encoding="utf-8") as file:
                file.write(f"# {headline(design)}\n# {note}; see {REPORT}.\n/**:\n  ros__parameters:\n")
                file.writelines(f"    {name}: {_text(value)}\n" for name, value in values.items())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    if design.advice:
        lines["would help"] = design.advice[0].change
    lines["report"] = str(folder / REPORT)
    if config and not is_proved:
        lines["unproved"] = f"{UNPROVED} swings up and balances all the same, with no guarantee"
    if config:
        lines["run it with"] = f"ros2 launch ccf_controller hardware.launch.py config:={config}"
    if assumed := [name for name, each in design.assumptions.items() if each.origin == "assumed"]:
        lines["assumed"] = f"{', '.join(assumed)}: give your rig's own with -p"
    text = "\n".join([headline(design), *(f"  {name:<15}{words}" for name, words in lines.items())])
    return DesignResult(config, is_proved, text)


def _text(value: Any) -> str:
    style = '"' if isinstance(value, str) else None
    value = value if isinstance(value, (str, int)) else np.asarray(value, dtype=float).tolist()
    return yaml.safe_dump(
        [value], default_flow_style=True, default_style=style, width=10**6, allow_unicode=True
    )[1:-2]


def _stored(data: Dataset, joints: list[str], source: str, folder: Path) -> str:
    """Its content names the store, so that no file of the same name in the current folder is taken for it."""
    name = f"rig-{hashlib.sha256(data.states.tobytes() + data.derivatives.tobytes()).hexdigest()[:8]}.db"
    if not (folder / name).exists():
        with Store.create(folder / name, joints) as store:
            store.append(store.add_source(f"the tuples of a design from {source}, with θ = 0 upright"), data)
    return name
