"""A run, checked and ready to start: its settings, its folder and its dataset.

``Commissioning`` comes through here on any operating system, so nothing in this file may need Linux or ROS.
"""

from __future__ import annotations

import os
import time
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from sim_pendulum.plant import forced
from sim_pendulum.simulator import Simulator

from ...control.checks import check_system
from ...control.task import load_object, undriven_of
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.model import Model
from ...core.settings import timeouts_for
from ...data.store import Store
from ...design.folder import parameter_file, refuse_to_overwrite, write_files
from ...nodes.middleware import topics
from ...nodes.view.protocol import NO_AIOHTTP, listening_socket
from ...rigs import kind_of
from ...runtime.factory import NO_DATASET, ControllerFactory
from ...runtime.loop import Runtime
from ...runtime.trajectory import OUTAGES
from ..settings.arguments import ARGUMENTS, Overrides, RunSettings
from ..settings.scenario import GRIDS, resolve_with_given
from .grids import paper_grid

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
_SLIDER_TIMEOUT = 0.3  # s. The page's process has a low priority, and may repeat the slider's torque late.


@dataclass
class Run:
    """What :func:`prepare` returns.

    Attributes:
        plant: The simulated one; None with an external driver.
        given: The names of the settings that the user has set.
    """

    scenario: str
    settings: RunSettings
    folder: Path
    plant: Model | None
    factory: ControllerFactory
    given: set[str]

    @property
    def parameter_file(self) -> Path:
        """The ROS parameter file that every node of the run gets."""
        return self.folder / "parameters.yaml"

    @property
    def frame(self) -> tuple[Array, Array]:
        """Offset and sign for θ = offset + sign·q, where q is the simulated plant's own angle."""
        settings = self.settings
        sign = np.array(settings.per_joint(settings.angle_sign))
        offset = np.subtract(settings.mount_offset, settings.angle_offset)
        return sign * offset, sign * settings.mount_sign

    @property
    def spread(self) -> Array:
        """The matrix that takes a row of commands to the torques on the plant's own joints."""
        return np.diag(self.frame[1])[self.settings.driven]

    def simulator(self) -> Simulator:
        """Return the simulated plant, in its initial state."""
        settings = self.settings
        return Simulator(forced(self.plant, settings.motors), 1 / settings.rate, settings)


def prepare(scenario: str, overrides: Overrides, offline: bool = False, pushed: str = "/") -> Run:
    """Check everything that can be checked before a node starts; only then make the run's folder.

    ``offline`` prepares a run without ROS. ``pushed`` is the namespace that a parent launch file has pushed.
    """
    settings, given = resolve_with_given(scenario, overrides, pushed)
    if offline:
        settings = _for_offline(settings)
    settings = replace(settings, undriven=undriven_of(settings), **kind_of(settings).run_settings())
    plant = None
    if settings.is_simulated:
        settings = _for_simulator(settings)
        plant = _checked_plant(settings)
        settings = _with_end_stops(settings)
    else:
        _check_external(settings)
    folder = _unused_folder(scenario, settings.out)
    if settings.controller == "commission":
        settings = _for_commissioning(settings, given)
        refuse_to_overwrite(folder)
    if settings.view:
        settings = _for_view(settings)
    settings = replace(
        settings,
        store=_absolute(settings.store or str(folder / "dataset.db")),
        trajectory=str(folder / "trajectory.csv"),
        bag=str(folder / "bag"),
        truth_file=str(folder / "truth.bin") if settings.is_simulated else "",
        await_watchdog=not settings.is_simulated,
    )
    if os.path.exists(settings.store):
        Store.open(settings.store).close()

    dataset = settings.dataset
    grid = None
    if dataset not in GRIDS:
        settings = replace(settings, dataset=_absolute(dataset))
    elif settings.controller == "robust":
        if plant is None or len(settings.joint_names) != 1:
            raise InputError(f"{dataset} is a grid of the simulated pendulum: {NO_DATASET}")
        grid = paper_grid(plant, scenario, dataset)
        settings = replace(settings, dataset=str(folder / "grid.db"))
    factory = ControllerFactory(settings, data=grid)  # Building the controller is the check of its settings.
    Runtime(settings, factory.stages)

    values = asdict(settings)
    del values["config"], values["out"]
    write_files(folder, {"parameters.yaml": parameter_file(values)})
    if grid:
        with Store.create(settings.dataset, settings.joint_names) as store:
            store.append(store.add_source(f"the {dataset} grid of {settings.plant}"), grid)
    return Run(scenario, settings, folder, plant, factory, given)


def _for_offline(settings: RunSettings) -> RunSettings:
    if not settings.is_simulated:
        raise InputError("an external driver cannot be simulated: use `ccf run`, or driver:=simulator")
    if not settings.duration:
        raise InputError("a simulation needs a duration above 0")
    for name in ("record", "desired_topic", "view"):
        if getattr(settings, name):
            raise InputError(f"{name} needs ROS topics: use `ccf run`")
    return replace(settings, deadline=0.0)  # A run that looks at the clock would not repeat.


def _check_external(settings: RunSettings) -> None:
    if settings.controller == "oracle":
        raise InputError("the oracle knows the simulator's plant, and cannot run with an external driver")
    if settings.rig:
        raise InputError("rig sets up the simulator, and cannot go with an external driver")


def _for_simulator(settings: RunSettings) -> RunSettings:
    """Tell the simulator of the run's joints. Without ``rig``, it is mounted as the controller assumes."""
    for name in _EXTERNAL_ONLY:
        if getattr(settings, name) != ARGUMENTS[name].default:
            raise InputError(f"{name} needs driver:=external; the simulator stays in /pendulum_sim")
    if not settings.rig:
        settings = replace(settings, mount_offset=settings.angle_offset, mount_sign=settings.angle_sign)
    if settings.controller == "oracle":
        settings = replace(settings, oracle_model=settings.plant)
    joints = settings.joint_names
    return replace(
        settings,
        audience=len(settings.node_kinds) - 1,
        state_rate=settings.rate,
        state_names=",".join(joints),
        mount_offset=tuple(settings.per_joint(settings.mount_offset)),
        mount_sign=tuple(settings.per_joint(settings.mount_sign)),
        motors=tuple(float(j in settings.driven) for j in range(len(joints))),
    )


def _checked_plant(settings: RunSettings) -> Model:
    if settings.plant == RunSettings.plant and settings.kind != RunSettings.kind:
        raise InputError(
            f"kind {settings.kind} needs driver:=external, or rig:={settings.kind} to simulate one"
        )
    settings.per_joint(settings.resolution)
    settings.per_joint(settings.joint_friction)
    joints = len(settings.joint_names)
    start = settings.initial_state
    if len(start) != 2 * joints:
        raise InputError(
            f"initial_state has {len(start)} values, expected {2 * joints}: angles, then velocities"
        )
    plant = load_object("plant", settings.plant, RunSettings.plant)
    try:
        check_system(forced(plant, settings.motors), [], np.array([start]), joints)
    except InputError as error:
        raise InputError(f"plant {settings.plant!r}: {error}") from None
    return plant


def _with_end_stops(settings: RunSettings) -> RunSettings:
    """Give the simulator the stops, in its own angle."""
    if len(settings.end_stops) != 2:
        raise InputError(f"end_stops must be [low, high], got {list(settings.end_stops)}")
    if settings.stop_angles is None:
        return settings
    offset = settings.mount_offset[0]
    sign = settings.mount_sign[0]
    start = settings.initial_state[0]
    low, high = sorted(sign * (stop - offset) for stop in settings.stops)
    if not low < start < high:
        raise InputError(
            f"the stops {list(settings.stops)} are not around the joint, "
            f"which the simulator starts at {offset + sign * start:.4g}: set initial_state"
        )
    return replace(settings, end_stops=(low, high))


def _for_commissioning(settings: RunSettings, given: Collection[str]) -> RunSettings:
    """Check what an experiment needs, and fit the timeouts that the user has left open to its rate."""
    if settings.torque_limit[0] <= ARGUMENTS["torque_limit"].low:
        raise InputError("commissioning needs torque_limit:=N, the greatest torque that it may use, in N·m")
    if not settings.angle_min[0] < 0 < settings.angle_max[0]:
        raise InputError(
            "angle_min and angle_max bound the region, and must lie on either side of upright, at 0"
        )
    timeouts = timeouts_for(settings.rate)
    return replace(settings, **{name: timeouts[name] for name in timeouts if name not in given})


def _for_view(settings: RunSettings) -> RunSettings:
    """Refuse a page that could not be served. Give a simulation a topic for the page's slider."""
    if find_spec("aiohttp") is None:
        raise InputError(NO_AIOHTTP)
    listening_socket(settings.view_port).close()
    if settings.desired_topic or not settings.is_simulated:
        return settings
    timeout = max(settings.desired_timeout, _SLIDER_TIMEOUT)
    return replace(settings, desired_topic=topics.DESIRED, desired_timeout=timeout)


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(path)) if path else ""


def _unused_folder(scenario: str, out: str) -> Path:
    """Return ``out``, unless it holds results already. Without it, name a new folder under ccf_runs."""
    if out:
        folder = Path(_absolute(out))
        refuse_to_overwrite(folder, _RESULTS)
        return folder
    name = stem = _absolute(f"ccf_runs/{scenario}-{time.strftime('%Y%m%d-%H%M%S')}")
    count = 1
    while os.path.exists(name):
        count += 1
        name = f"{stem}-{count}"
    return Path(name)
