"""The files that a design leaves: report.html, and with a proof rig.yaml and its dataset."""

from __future__ import annotations

import hashlib
import math
from pathlib import Path
from typing import Any

import yaml

from ..control.swing import OVERSPEED
from ..core.errors import InputError
from ..core.joints import wrap
from ..core.settings import ControllerSettings
from ..data.store import Store
from .folder import REPORT, RIG
from .report import headline, page
from .rig import Design


def write_design(
    design: Design, settings: ControllerSettings, more: dict[str, Any], source: str, folder: Path
) -> str:
    """Write the files, and return what to tell the user. ``more`` are further lines for rig.yaml."""
    lines = [headline(design), f"  report         {folder / REPORT}"]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with open(folder / REPORT, "x", encoding="utf-8", errors="backslashreplace") as file:
            file.write(page(design, source))
        if design.proposal is not None:
            values = {
                **more,
                **_parameters(design, settings),
                "dataset": _stored(design, settings, source, folder),
            }
            with open(folder / RIG, "x", encoding="utf-8") as file:
                file.write(
                    f"# {headline(design)}\n# The proof holds for these values together; see {REPORT}.\n"
                )
                file.write("/**:\n  ros__parameters:\n")
                file.writelines(f"    {name}: {_text(value)}\n" for name, value in values.items())
            lines.append(
                f"  run it with    ros2 launch ccf_controller hardware.launch.py config:={folder / RIG}"
            )
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    assumed = [name for name, each in design.assumptions.items() if each.origin == "assumed"]
    return "\n".join(
        lines + [f"  assumed        {', '.join(assumed)}: give your rig's own with -p"] * bool(assumed)
    )


def _text(value: Any) -> str:
    style = '"' if isinstance(value, str) else None
    return yaml.safe_dump(
        [value], default_flow_style=True, default_style=style, width=10**6, allow_unicode=True
    )[1:-2]


def _parameters(design: Design, settings: ControllerSettings) -> dict[str, Any]:
    found, proposal = design.estimate, design.proposal
    assert found is not None and proposal is not None
    model, sign = found.model, settings.angle_sign[0]
    return {
        "joint": settings.joint,
        "angle_offset": round(wrap(settings.angle_offset[0] + sign * found.upright), 7),
        "angle_sign": sign,
        "controller": "robust",
        "guarantee": "continuous",
        "swing_up": True,
        "desired": "feedback",
        "speed_max": round(OVERSPEED * math.sqrt(model.gravity / model.length), 2),
        "mass": model.mass,
        "length": model.length,
        "gravity": model.gravity,
        "damping": model.damping,
        "uncertainty": "structured",
        "depends_on": "positions",
        **{name: float(each.value) for name, each in design.assumptions.items()},
        "certificate_matrix": proposal.P.ravel().tolist(),
        "decay_rate": proposal.rate,
        "level": proposal.level,
        "region": proposal.region,
    }


def _stored(design: Design, settings: ControllerSettings, source: str, folder: Path) -> str:
    """Its content names the store, so that no file of the same name in the current folder is taken for it."""
    assert design.estimate is not None
    data = design.estimate.telling
    name = f"rig-{hashlib.sha256(data.states.tobytes() + data.derivatives.tobytes()).hexdigest()[:8]}.db"
    if not (folder / name).exists():
        with Store.create(folder / name, settings.joint_names) as store:
            store.append(
                store.add_source(f"the most telling tuples near upright of {source}, with θ = 0 there"), data
            )
    return name
