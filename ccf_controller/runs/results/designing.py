"""The design step: after a commissioning run, or on a store of the user's."""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...control.compiler import compilation
from ...core.errors import CcfError, InputError
from ...data.store import Store, load_dataset
from ...design.files import write_design
from ...design.folder import refuse_to_overwrite
from ...design.rig import Assumption, Design, design
from ...design.timing import measure_loop
from ...runtime.commissioning import DONE, FAILED
from ..settings.arguments import ARGUMENTS, RunSettings
from ..settings.scenario import resolve, users_values
from ..start.preparation import Run
from .recorded import Trajectory

_PREMISES = (
    *("torque_limit", "rate", "position_error", "delay_min", "delay_max"),
    *("disturbance", "noise", "lipschitz_f", "lipschitz_g"),
)
_WIRING = ("namespace", "state_topic", "command_topic", "use_sim_time", "check_stamps", "state_timeout")
_MARK = "measured by commissioning: "


def design_store(path: Path, overrides: Mapping[str, Any], folder: Path) -> tuple[str, bool]:
    """Design from a store. Return what to tell the user, and whether a region was proved."""
    settings = resolve("commission", overrides)
    refuse_to_overwrite(folder)
    with Store.open(path) as store:
        notes = [
            s.description.removeprefix(_MARK) for s in store.sources() if s.description.startswith(_MARK)
        ]
        if len(store.joints) > 1:
            raise InputError(
                f"a design is for one joint, but {path} holds {len(store.joints)}: import with --joint"
            )
    measured = {name: Assumption(*entry) for name, entry in json.loads(notes[-1]).items()} if notes else {}
    given = users_values("commission", overrides)
    result = design(load_dataset(path), settings, measured | _given(settings, given))
    return _finished(result, settings, given, path, folder)


def design_run(run: Run, trajectory: Trajectory) -> tuple[str, bool]:
    """Design from a commissioning run that has ended, however it went."""
    settings, last = run.settings, trajectory.last_reason
    if last != DONE:
        cause = last.removeprefix(FAILED) if last.startswith(FAILED) else f"it was stopped early ({last})"
        result = Design(failure=cause if len(trajectory.t) else "the controller got no usable state")
    else:
        try:
            if not compilation.is_loaded() and not compilation.is_cached():
                print("Compiling the solver for the design, once: a minute or two.", file=sys.stderr)
            compilation.load()  # This process has put it off so far. A failure is told below.
            known = measure_loop(
                trajectory.t, trajectory.states[:, 0], trajectory.torques[:, 0], trajectory.ages
            )
            known |= _given(settings, {"torque_limit", "rate", *run.given})
            with Store.open(settings.store, write=True) as store:  # For a later `ccf design` on it.
                store.add_source(_MARK + json.dumps(known))
            result = design(load_dataset(settings.store), settings, known)
        except CcfError as error:
            result = Design(failure=str(error))
    return _finished(result, settings, run.given, Path(settings.store), run.folder)


def _given(settings: RunSettings, names: Any) -> dict[str, Assumption]:
    values = {name: getattr(settings, name) for name in _PREMISES if name in names}
    numbers = {name: value[0] if isinstance(value, tuple) else value for name, value in values.items()}
    return {name: Assumption(value, "given") for name, value in numbers.items() if value >= 0}


def _finished(
    result: Design, settings: RunSettings, given: Any, store: Path, folder: Path
) -> tuple[str, bool]:
    more = {
        n: getattr(settings, n)
        for n in _WIRING
        if n in given and getattr(settings, n) != ARGUMENTS[n].default
    }
    return write_design(result, settings, more, store.name, folder), result.proposal is not None
