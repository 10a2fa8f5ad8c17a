"""A run, checked and ready to start: its settings, its folder and its dataset."""

from __future__ import annotations

import itertools
import json
import os
import tempfile
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from sim_pendulum.plant import forced

from ...control.checks import check_system
from ...control.task import load_object, undriven_of
from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.model import Model
from ...core.timeouts import timeouts_for
from ...data.store import Store
from ...design.folder import refuse_to_overwrite
from ...runtime.factory import NO_DATASET, ControllerFactory
from ...runtime.loop import Runtime
from ...runtime.trajectory import OUTAGES
from ..settings.arguments import ARGUMENTS, RunSettings
from ..settings.scenario import GRIDS, resolve, users_values
from .grids import paper_grid
from .view import with_view

_RESULTS = (
    "trajectory.csv",
    "dataset.db",
    "grid.db",
    "parameters.yaml",
    "run.png",
    "bag",
    OUTAGES,
    "truth.bin",
)
_EXTERNAL_ONLY = ("namespace", "state_topic", "command_topic", "use_sim_time")


@dataclass
class Run:
    """What :func:`prepare` returns. ``plant`` is None with an external driver.

    ``given`` names the settings that the user has set.
    """

    scenario: str
    settings: RunSettings
    folder: Path
    plant: Model | None
    factory: ControllerFactory
    given: frozenset[str]

    @property
    def parameter_file(self) -> Path:
        """The ROS parameter file that every node of the run gets."""
        return self.folder / "parameters.yaml"

    @property
    def frame(self) -> tuple[Array, Array]:
        """Offset and sign for θ = offset + sign·q, where q is the simulated plant's own angle."""
        settings = self.settings
        sign = np.array(settings.per_joint(settings.angle_sign))
        offset = np.subtract(settings.mount_offset, settings.per_joint(settings.angle_offset))
        return sign * offset, sign * settings.mount_sign


def prepare(scenario: str, overrides: Mapping[str, Any], offline: bool = False, pushed: str = "/") -> Run:
    """Check everything that can be checked before a node starts; only then make the run's folder.

    ``pushed`` is the namespace that a parent launch file has pushed.
    """
    settings = resolve(scenario, overrides, pushed)
    if settings.rviz and settings.carries_pole:
        raise InputError(f"rviz has no model of kind {settings.kind}: use view:=true")
    if offline:
        settings = _for_offline(settings)
    settings = replace(settings, undriven=undriven_of(settings))
    plant, given = _plant(settings), frozenset(users_values(scenario, overrides, pushed))
    folder = _folder(scenario, settings.out)
    if settings.controller == "commission":
        _check_commission(settings, folder)
        settings = replace(
            settings, **{n: v for n, v in timeouts_for(settings.rate).items() if n not in given}
        )
    joints, grid = settings.joint_names, None
    settings = replace(
        settings,
        store=_absolute(settings.store or str(folder / "dataset.db")),
        trajectory=str(folder / "trajectory.csv"),
        bag=str(folder / "bag"),
        await_watchdog=plant is None,
        audience=3 if settings.record else 2,
        state_rate=settings.rate,
        state_names=",".join(joints),
        mount_offset=tuple(
            settings.per_joint(settings.mount_offset if settings.rig else settings.angle_offset)
        ),
        mount_sign=tuple(settings.per_joint(settings.mount_sign if settings.rig else settings.angle_sign)),
        motors=tuple(float(j in settings.driven) for j in range(len(joints))),
        truth_file="" if plant is None else str(folder / "truth.bin"),
    )
    settings = _with_stops(settings, plant is not None)
    settings = with_view(settings, offline)
    if os.path.exists(settings.store):
        Store.open(settings.store).close()
    if settings.controller == "oracle":
        settings = replace(settings, oracle_model=settings.plant)
    if settings.carries_pole and settings.dataset in GRIDS:
        settings = replace(settings, dataset="")
    elif settings.dataset not in GRIDS:
        settings = replace(settings, dataset=_absolute(settings.dataset))
    elif settings.controller == "robust":
        if plant is None or len(joints) != 1:
            raise InputError(f"{settings.dataset} is a grid of the simulated pendulum: {NO_DATASET}")
        grid = paper_grid(plant, scenario, settings.dataset)
    with tempfile.TemporaryDirectory() as scratch:
        dataset = settings.dataset if grid is None else _stored(grid, Path(scratch), settings)
        factory = ControllerFactory(replace(settings, dataset=dataset))
    Runtime(settings, factory.stages)
    run = Run(scenario, settings, folder, plant, factory, given)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        dataset = settings.dataset if grid is None else _stored(grid, folder, settings)
        _write_parameters(run.parameter_file, replace(settings, dataset=dataset))
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return run


def _with_stops(settings: RunSettings, is_simulated: bool) -> RunSettings:
    """Give the simulator the stops, in its own angle. Between stops, an experiment wraps no angle."""
    if settings.stop_angles and settings.controller == "commission" and not settings.carries_pole:
        settings = replace(settings, wrap_angles=False)
    if len(settings.end_stops) != 2:
        raise InputError(f"end_stops must be [low, high], got {list(settings.end_stops)}")
    if settings.stop_angles is None or not is_simulated:
        return settings
    offset, sign = settings.mount_offset[0], settings.mount_sign[0]
    low, high = sorted(sign * (stop - offset) for stop in settings.stops)
    if not low < (start := settings.initial_state[0]) < high:
        raise InputError(
            f"the stops {list(settings.stops)} are not around the joint, which the simulator starts at "
            f"{offset + sign * start:.4g}: set initial_state"
        )
    return replace(settings, end_stops=(low, high))


def _check_commission(settings: RunSettings, folder: Path) -> None:
    if settings.torque_limit[0] <= ARGUMENTS["torque_limit"].low:
        raise InputError("commissioning needs torque_limit:=N, the greatest torque that it may use, in N·m")
    if min(-settings.angle_min[0], settings.angle_max[0]) <= 0:
        raise InputError(
            "angle_min and angle_max bound the region, and must lie on either side of upright, at 0"
        )
    refuse_to_overwrite(folder)


def _absolute(path: str) -> str:
    return path and os.path.abspath(os.path.expanduser(path))


def _for_offline(settings: RunSettings) -> RunSettings:
    if settings.driver != "simulator":
        raise InputError("an external driver cannot be simulated: use `ccf run`, or driver:=simulator")
    if not settings.duration:
        raise InputError("a simulation needs a duration above 0")
    for name, given in (("record", settings.record), ("desired_topic", settings.desired_topic)):
        if given:
            raise InputError(f"{name} needs ROS topics: use `ccf run`")
    return replace(settings, deadline=0.0)  # A run that looks at the clock would not repeat.


def _plant(settings: RunSettings) -> Model | None:
    if settings.driver == "external":
        if settings.controller == "oracle":
            raise InputError("the oracle knows the simulator's plant, and cannot run with an external driver")
        if settings.rig:
            raise InputError("rig sets up the simulator, and cannot go with an external driver")
        return None
    for name in _EXTERNAL_ONLY:
        if getattr(settings, name) != ARGUMENTS[name].default:
            raise InputError(f"{name} needs driver:=external; the simulator stays in /pendulum_sim")
    joints, start = len(settings.joint_names), settings.initial_state
    if settings.carries_pole and settings.plant == RunSettings.plant:
        raise InputError(
            f"kind {settings.kind} needs driver:=external, or rig:={settings.kind} to simulate one"
        )
    for name in ("resolution", "joint_friction"):
        settings.per_joint(getattr(settings, name))
    if len(start) != 2 * joints:
        raise InputError(
            f"initial_state has {len(start)} values, expected {2 * joints}: angles, then velocities"
        )
    plant = load_object("plant", settings.plant, RunSettings.plant)
    try:
        motors = replace(settings, motors=tuple(float(j in settings.driven) for j in range(joints)))
        check_system(forced(plant, motors), [], np.array([start]), joints)
    except InputError as error:
        raise InputError(f"plant {settings.plant!r}: {error}") from None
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


def _stored(grid: Dataset, folder: Path, settings: RunSettings) -> str:
    with Store.create(folder / "grid.db", settings.joint_names) as store:
        store.append(store.add_source(f"the {settings.dataset} grid of {settings.plant}"), grid)
    return str(folder / "grid.db")


def _write_parameters(path: Path, settings: RunSettings) -> None:
    """Write the settings for the nodes. Text is quoted, or ROS would read a joint named 1 as a number."""
    lines = ["/**:", "  ros__parameters:"]
    for name, value in asdict(settings).items():
        if name not in ("config", "out"):
            text = json.dumps(value, ensure_ascii=False) if isinstance(value, str) else None
            lines.append(
                f"    {name}: {text or yaml.safe_dump([value], default_flow_style=True, width=10**6)[1:-2]}"
            )
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
