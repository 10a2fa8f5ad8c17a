"""A run, checked and ready to start: its settings, its folder and its dataset."""

from __future__ import annotations

import itertools
import json
import os
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..control.checks import check_system
from ..control.loop import ControlLoop
from ..control.system import load_object
from ..core.dataset import Dataset
from ..core.errors import InputError
from ..core.model import Model
from ..core.setting import Settings, joint_names, per_joint
from ..data.store import Store
from ..nodes.assembly import NO_DATASET, Assembly
from .grids import paper_grid
from .scenario import GRIDS, resolve
from .settings import ARGUMENTS

_RESULTS = ("trajectory.csv", "dataset.db", "grid.db", "parameters.yaml", "run.png", "bag")
_EXTERNAL_ONLY = ("namespace", "state_topic", "command_topic", "use_sim_time")


@dataclass
class Run:
    """What :func:`prepare` returns. ``plant`` is None with an external driver."""

    scenario: str
    settings: Settings
    folder: Path
    plant: Model | None
    assembly: Assembly

    @property
    def parameter_file(self) -> Path:
        """The ROS parameter file that every node of the run gets."""
        return self.folder / "parameters.yaml"


def prepare(scenario: str, overrides: Mapping[str, Any], offline: bool = False) -> Run:
    """Check everything that can be checked before a node starts; only then make the run's folder."""
    settings = resolve(scenario, overrides)
    if offline:
        _for_offline(settings)
    plant = _plant(settings)
    folder = _folder(scenario, settings["out"])
    joints, grid = joint_names(settings), None
    settings.update(
        store=_absolute(settings["store"] or str(folder / "dataset.db")),
        trajectory=str(folder / "trajectory.csv"),
        bag=str(folder / "bag"),
        await_watchdog=plant is None,
        audience=3 if settings["record"] else 2,
        state_rate=settings["rate"],
        state_names=",".join(joints),
        mount_offset=per_joint(settings, "angle_offset"),
        mount_sign=per_joint(settings, "angle_sign"),
    )
    if os.path.exists(settings["store"]):
        Store.open(settings["store"]).close()
    if settings["controller"] == "oracle":
        settings["oracle_model"] = settings["plant"]
    if settings["dataset"] not in GRIDS:
        settings["dataset"] = _absolute(settings["dataset"])
    elif settings["controller"] == "robust":
        if plant is None or len(joints) != 1:
            raise InputError(f"{settings['dataset']} is a grid of the simulated pendulum: {NO_DATASET}")
        grid = paper_grid(plant, scenario, settings["dataset"])
    with tempfile.TemporaryDirectory() as scratch:
        dataset = settings["dataset"] if grid is None else _stored(grid, Path(scratch), settings)
        assembly = Assembly({**settings, "dataset": dataset})
    ControlLoop(settings, assembly.setup)
    run = Run(scenario, settings, folder, plant, assembly)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write_parameters(run, {} if grid is None else {"dataset": _stored(grid, folder, settings)})
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return run


def _absolute(path: str) -> str:
    return path and os.path.abspath(os.path.expanduser(path))


def _for_offline(settings: Settings) -> None:
    if settings["driver"] != "simulator":
        raise InputError("an external driver cannot be simulated: use `ccf run`, or driver:=simulator")
    if not settings["duration"]:
        raise InputError("a simulation needs a duration above 0")
    for name in ("record", "desired_topic"):
        if settings[name]:
            raise InputError(f"{name} needs ROS topics: use `ccf run`")
    settings["deadline"] = 0.0  # A run that looks at the clock would not repeat.


def _plant(settings: Settings) -> Model | None:
    if settings["driver"] == "external":
        if settings["controller"] == "oracle":
            raise InputError("the oracle knows the simulator's plant, and cannot run with an external driver")
        return None
    for name in _EXTERNAL_ONLY:
        if settings[name] != ARGUMENTS[name].default:
            raise InputError(f"{name} needs driver:=external; the simulator stays in /pendulum_sim")
    joints, start = len(joint_names(settings)), settings["initial_state"]
    if len(start) != 2 * joints:
        raise InputError(
            f"initial_state has {len(start)} values, expected {2 * joints}: angles, then velocities"
        )
    plant = load_object("plant", settings["plant"], ARGUMENTS["plant"].default)
    try:
        check_system(plant, [], np.array([start]), joints)
    except InputError as error:
        raise InputError(f"plant {settings['plant']!r}: {error}") from None
    return plant


def _folder(scenario: str, out: str) -> Path:
    if not out:
        stem = _absolute(os.path.join("ccf_runs", f"{scenario}-{time.strftime('%Y%m%d-%H%M%S')}"))
        names = (f"{stem}-{count}" if count > 1 else stem for count in itertools.count(1))
        return Path(next(name for name in names if not os.path.exists(name)))
    folder = Path(_absolute(out))
    for name in _RESULTS:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists already, and is not overwritten: choose another folder")
    return folder


def _stored(grid: Dataset, folder: Path, settings: Settings) -> str:
    with Store.create(folder / "grid.db", joint_names(settings)) as store:
        store.append(store.add_source(f"the {settings['dataset']} grid of {settings['plant']}"), grid)
    return str(folder / "grid.db")


def _write_parameters(run: Run, changes: Settings) -> None:
    """Write the settings for the nodes. Text is quoted, or ROS would read a joint named 1 as a number."""
    lines = ["/**:", "  ros__parameters:"]
    for name, value in {**run.settings, **changes}.items():
        if name not in ("config", "out"):
            text = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else None
            lines.append(
                f"    {name}: {text or yaml.safe_dump([value], default_flow_style=True, width=10**6)[1:-2]}"
            )
    run.parameter_file.write_text("\n".join(lines) + "\n", encoding="utf-8")
