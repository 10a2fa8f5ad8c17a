"""A design, after an experiment or from a store of the user's."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import CcfError
from ...data.store import Store
from ...design.folder import refuse_to_overwrite
from ...design.pipeline import DesignResult, write_design
from ...design.record import Record
from ...design.report import Context
from ...design.result import Assumption, Design, Recording
from ...rigs import kind_of
from ...rigs.kind import DONE, FAILED
from ..settings.arguments import ARGUMENTS, Overrides, RunSettings, Values
from ..settings.scenario import resolve_with_given
from ..start.preparation import Run
from .recorded import Trajectory

_PREMISES = (
    "torque_limit",
    "rate",
    "position_error",
    "delay_min",
    "delay_max",
    "age_max",
    "drive_tick",
    "disturbance",
    "noise",
    "lipschitz_f",
    "lipschitz_g",
)
_WIRING = ("namespace", "state_topic", "command_topic", "use_sim_time", "check_stamps", "state_timeout")
_MEMO_MARK = "measured by commissioning: "


def design_store(path: Path, overrides: Overrides, folder: Path) -> DesignResult:
    """Design from a store."""
    settings, given = resolve_with_given("commission", overrides)
    refuse_to_overwrite(folder)
    kind = kind_of(settings)
    with Store.open(path) as store:
        recording = kind.read(store)
        for source in store.sources():
            if source.description.startswith(_MEMO_MARK):
                recording = replace(recording, memo=source.description.removeprefix(_MEMO_MARK))
    design = kind.design_steps(recording, _premises(settings, given)).run()
    return write_design(design, Context(path.name, folder, recording.joints, _wiring(settings, given)))


def design_run(run: Run, trajectory: Trajectory, is_from_python: bool = False) -> DesignResult:
    """Design from an experiment that has ended, however it went."""
    settings = run.settings
    design = Design(failure="the controller got no usable state")
    if len(trajectory.t):
        premises = _premises(settings, {"torque_limit", "rate", *run.given})
        try:
            design = kind_of(settings).design_steps(_recording(settings, trajectory), premises).run()
            if design.memo:
                with Store.open(settings.store, write=True) as store:  # For a later `ccf design` on it.
                    store.add_source(_MEMO_MARK + design.memo)
        except CcfError as error:
            if not design.parameters:
                design = Design(failure=str(error))
    if trajectory.last_reason.startswith(f"{DONE}. "):  # The experiment has more to say, such as a contact.
        design.warnings.insert(0, trajectory.last_reason.removeprefix(f"{DONE}. ") + ".")
    context = Context(
        Path(settings.trajectory).name,
        run.folder,
        settings.joint_names,
        _wiring(settings, run.given),
        is_from_python,
        longest_hold=np.diff(trajectory.t + trajectory.ages).max(initial=0.0),
    )
    return write_design(design, context)


def _recording(settings: RunSettings, trajectory: Trajectory) -> Recording:
    verdict = trajectory.last_reason
    failure = f"it was stopped early ({verdict})"
    if verdict.startswith(DONE):
        failure = ""
    elif verdict.startswith(FAILED):
        failure = verdict.removeprefix(FAILED)
    joints = len(settings.joint_names)
    angles = trajectory.states[:, :joints] if joints > 1 else trajectory.states[:, 0]
    record = Record(trajectory.t, np.unwrap(angles, axis=0), trajectory.torques[:, 0], trajectory.ages)
    return Recording(settings.joint_names, record, failure=failure)


def _premises(settings: RunSettings, given: set[str]) -> dict[str, Assumption]:
    """Return the premises that the user has stated. A negative value leaves one open."""
    values = {name: np.ravel(getattr(settings, name))[0].item() for name in _PREMISES if name in given}
    return {name: Assumption(value, "given") for name, value in values.items() if value >= 0}


def _wiring(settings: RunSettings, given: set[str]) -> Values:
    """Return how the user has connected the rig, where that is not the default."""
    values = {name: getattr(settings, name) for name in _WIRING if name in given}
    return {name: value for name, value in values.items() if value != ARGUMENTS[name].default}
