"""The design step: after an experiment, or on a store of the user's."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...control.compiler import compilation
from ...control.compiler.loader import on_stderr
from ...core.errors import CcfError, InputError
from ...data.store import Store, load_dataset
from ...design.files import DesignResult, write_design
from ...design.folder import refuse_to_overwrite
from ...design.record import Record
from ...design.result import Assumption, Design
from ...rigs import kind_of
from ...rigs.carried_pole.identification import record_of
from ...rigs.kind import DONE, FAILED
from ..settings.arguments import ARGUMENTS, RunSettings
from ..settings.scenario import resolve, users_values
from .recorded import Trajectory

_PREMISES = (
    *("torque_limit", "rate", "position_error", "delay_min", "delay_max", "age_max"),
    *("disturbance", "noise", "lipschitz_f", "lipschitz_g"),
)
_WIRING = ("namespace", "state_topic", "command_topic", "use_sim_time", "check_stamps", "state_timeout")
_MARK = "measured by commissioning: "


def design_store(path: Path, overrides: Mapping[str, Any], folder: Path) -> DesignResult:
    """Design from a store."""
    settings = resolve("commission", overrides)
    refuse_to_overwrite(folder)
    with Store.open(path) as store:
        memos = [
            s.description.removeprefix(_MARK) for s in store.sources() if s.description.startswith(_MARK)
        ]
        if settings.carries_pole:
            if len(store.joints) != 2 or store.driven != [0]:
                raise InputError(
                    f"kind {settings.kind} needs a store of the driven joint and then the pole, but {path} "
                    f"holds {store.joints} with {len(store.driven)} driven: import with --column torque=none "
                    "for the pole"
                )
            if len(settings.joint_names) == 1:
                settings = replace(settings, joint=",".join(store.joints))
        elif len(store.joints) > 1:
            raise InputError(
                f"a design is for one joint, but {path} holds {len(store.joints)}: import with --joint, or "
                "give kind:=cart or kind:=rotary"
            )
        samples = store.samples() if settings.carries_pole else []
    given, kind = users_values("commission", overrides), kind_of(settings)
    if samples:
        design = kind.design_from_record(record_of(samples, settings), _given(settings, given), "")
    else:
        design = kind.design_from_tuples(
            load_dataset(path), _given(settings, given), memos[-1] if memos else ""
        )
    return _written(design, settings, given, path.name, folder)


def design_run(
    settings: RunSettings, given: Collection[str], trajectory: Trajectory, folder: Path
) -> DesignResult:
    """Design from an experiment that has ended, however it went. ``given`` names what the user has set."""
    last, design = trajectory.last_reason, Design(failure="the controller got no usable state")
    failure = last.removeprefix(FAILED) if last.startswith(FAILED) else f"it was stopped early ({last})"
    if len(trajectory.t):
        if last == DONE and not settings.carries_pole:
            with on_stderr() as progress:  # This process may have put it off. A failure is told below.
                compilation.load(progress=progress)
        angles = np.unwrap(
            trajectory.states[:, :2] if settings.carries_pole else trajectory.states[:, 0], axis=0
        )
        record = Record(trajectory.t, angles, trajectory.torques[:, 0], trajectory.ages)
        try:
            known = _given(settings, {"torque_limit", "rate", *given})
            design = kind_of(settings).design_from_record(record, known, "" if last == DONE else failure)
            if design.memo:
                with Store.open(settings.store, write=True) as store:  # For a later `ccf design` on it.
                    store.add_source(_MARK + design.memo)
        except CcfError as error:
            design = design if design.parameters else Design(failure=str(error))
    return _written(design, settings, given, Path(settings.trajectory).name, folder)


def _given(settings: RunSettings, names: Collection[str]) -> dict[str, Assumption]:
    values = {name: getattr(settings, name) for name in _PREMISES if name in names}
    numbers = {name: value[0] if isinstance(value, tuple) else value for name, value in values.items()}
    return {name: Assumption(value, "given") for name, value in numbers.items() if value >= 0}


def _written(
    design: Design, settings: RunSettings, given: Collection[str], source: str, folder: Path
) -> DesignResult:
    more = {
        n: getattr(settings, n)
        for n in _WIRING
        if n in given and getattr(settings, n) != ARGUMENTS[n].default
    }
    return write_design(design, settings.joint_names, more, source, folder)
