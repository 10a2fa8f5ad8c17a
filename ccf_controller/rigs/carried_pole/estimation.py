"""What the data of a cart or a rotary pendulum show: its model, its timing and the bounds on their errors."""

from __future__ import annotations

import copy
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...control.guarantee.timing import Timing
from ...control.underactuated.upright import Upright
from ...core.arrays import Array, shortened
from ...core.dataset import Dataset
from ...core.joints import wrap
from ...core.settings import ControllerSettings
from ...design.record import REST, Record, sensor_error
from ...design.result import Assumption
from . import bounds, tuples
from .fit import Fit
from .identification import Identified, identify

_DELAY_SIGMAS = 2.0
_TIMELY = 0.998  # Share of the recorded ages that the design allows for.
_ROUNDED = 1 / 6  # Noise below this share of a step is within the scatter of a moving joint's rounding.
_EXACT = 1e-7  # The error of a position that shows none: rounding.
_GENTLE = f"; times {bounds.ROOM:g}, as the record has no full step of the command"
_REMEMBERED = (
    "torque_limit",
    "rate",
    "stops",
    "position_error",
    "disturbance",
    "delay_min",
    "delay_max",
    "age_max",
)


class PoleAssumptions(dict[str, Assumption]):
    """The settings that a design rests on. What the user has given stands."""

    def __init__(self, settings: ControllerSettings, given: Mapping[str, Assumption]) -> None:
        super().__init__(
            {name: Assumption(getattr(settings, name), "given") for name in given if name in _REMEMBERED}
        )
        if settings.stop_angles:
            self["stops"] = Assumption(settings.stops, "given")
        self.settings = settings

    def offer(self, name: str, value: Any, origin: str, how: str) -> Any:
        """Return the value that stands."""
        value = tuple(map(shortened, value)) if np.ndim(value) else shortened(value)
        return self.setdefault(name, Assumption(value, origin, how)).value

    def offer_scope(self, positions: Array, commands: Array) -> None:
        """Take the limit and the stops from the data, if need be."""
        ends = self.settings.angle_offset[0] + self.settings.angle_sign[0] * positions
        self.offer(
            "stops", (ends.min(), ends.max()), "assumed", "as far as the driven joint went in the data"
        )
        self.offer("torque_limit", (np.abs(commands).max(),), "assumed", "the greatest command in the data")

    @property
    def applied(self) -> ControllerSettings:
        """The settings with these premises."""
        return replace(self.settings, **{name: each.value for name, each in self.items()})

    def upright(self, found: Fit) -> Upright:
        """Return the model with these bounds."""
        applied = self.applied
        errors = map(applied.per_joint, (applied.disturbance, applied.position_error))
        return Upright(found.model, applied.torque_limit[0], *errors)


class PoleEstimate(NamedTuple):
    """All that a proof and a report need to know of the data.

    Attributes:
        premises: The settings that were given, measured or estimated.
        zero: The recorded angle of the pole that is upright.
        states: The recorded (p, θ, ṗ, θ̇), shape (N, 4).
        seen: The forces that the model does not explain, for each length of window.
        objection: Why the bounds cannot carry a proof, or "".
    """

    premises: PoleAssumptions
    fit: Fit
    zero: float
    states: Array
    seen: list[bounds.Seen]
    objection: str = ""


def _middle(settings: ControllerSettings) -> float:
    return sum(settings.stop_angles or ()) / 2


def _offer_timing(premises: PoleAssumptions, known: Identified) -> None:
    motion, ages = known.motion, known.motion.record.ages
    oldest, delay = float(np.quantile(ages, _TIMELY, method="higher")) + 1e-6, max(motion.delay, 0.0)
    how = f"fitted, with a standard error of {1e3 * known.fit.later_error:.2g} ms"
    if motion.delay < 0:
        premises.offer(
            "stamp_error", (-motion.delay,) * 2, "estimated", f"the delay came out negative: {how}"
        )
    if motion.age_share and not {"delay_min", "delay_max"} & premises.keys():
        premises.offer("drive_delay", (delay, delay), "estimated", how)
        premises.offer("delay_min", delay, "estimated", "the drive's share alone")
        premises.offer(
            "delay_max", delay + oldest, "estimated", f"that, and the age of {_TIMELY:.1%} of the states"
        )
    else:
        latest = premises.offer("delay_max", delay, "estimated", how)
        premises.offer("delay_min", min(delay, latest), "estimated", how)
        premises.offer("age_max", oldest, "measured", f"of {_TIMELY:.1%} of the states")


def _offer_bounds(
    premises: PoleAssumptions, known: Identified, seen: list[bounds.Seen], states: Array
) -> str:
    """Estimate the bounds, and hold them to the watch. Return what speaks against those that were given."""
    record, found, trial = known.motion.record, known.fit, copy.copy(premises)
    at_rest = not record.torques[record.t < record.t[0] + REST - record.period].any()
    sensors = [sensor_error(replace(record, angles=angles), at_rest) for angles in record.angles.T]
    readings = [each.bound if each.noise > _ROUNDED * each.step else each.step / 2 for each in sensors]
    errors = np.array(readings) + _DELAY_SIGMAS * found.later_error * bounds.covered(states)[2:] + _EXACT
    is_gentle = np.abs(np.diff(record.torques)).max() < premises.applied.torque_limit[0]
    room, note = (bounds.ROOM, _GENTLE) if is_gentle else (1.0, "")
    trial.offer("position_error", room * errors, "", "")
    trial.offer("disturbance", room * bounds.disturbance(seen, found, errors), "", "")
    upright, rounds = bounds.held_to_the_watch(
        known.motion, trial.upright(found), Timing.from_settings(trial.applied)
    )
    given = sorted({"position_error", "disturbance"} & premises.keys())
    note += f"; widened {rounds} time(s), as the watch refuted it" if rounds else ""
    how = "half a step, the noise, and the way covered within the delay's error"
    premises.offer("position_error", upright.position_error, "measured", how + note)
    how = f"{bounds.ROOM:g} times the greatest force that the model lacks near upright, dry friction included"
    premises.offer("disturbance", upright.disturbance, "estimated", how + note)
    if (
        rounds
        and given
        and any(
            bounds.replay(
                known.motion, premises.upright(found), Timing.from_settings(premises.applied)
            ).refuted
        )
    ):
        return f"the watch refutes the given {' and '.join(given)} on the record itself"
    return ""


def from_record(
    record: Record, settings: ControllerSettings, given: Mapping[str, Assumption]
) -> PoleEstimate:
    """Estimate from positions and commands. Raises ``Missing`` if they do not allow it."""
    premises = PoleAssumptions(settings, given)
    premises.offer("rate", 1 / record.period, "measured", "that of the recording")
    premises.offer_scope(record.angles[:, 0], record.torques)
    centred = replace(record, angles=record.angles - (_middle(premises.applied), 0.0))
    known = identify(centred, settings.kind == "rotary")
    seen = bounds.seen_forces(known.motion, known.fit.model)
    states = np.vstack([bounds.states_of(piece) for piece, _ in known.motion.pieces])
    _offer_timing(premises, known)
    objection = _offer_bounds(premises, known, seen, states)
    return PoleEstimate(premises, known.fit, known.zero, states, seen, objection)


def from_tuples(
    data: Dataset, settings: ControllerSettings, given: Mapping[str, Assumption], memo: str
) -> PoleEstimate:
    """Estimate from tuples alone, which show neither the encoders nor the timing. Raises ``Missing``."""
    premises = PoleAssumptions(settings, given)
    for name, value in json.loads(memo or "{}").items():
        premises.offer(name, value, "measured", "by the commissioning that made this store")
    premises.offer_scope(data.states[:, 0], data.inputs)
    states = data.states.copy()
    states[:, 0] = wrap(states[:, 0] - _middle(premises.applied))  # A logger wraps every position.
    found, zero = tuples.identify(states, data, settings.kind == "rotary")
    states[:, 1] = wrap(states[:, 1] - zero)
    seen = tuples.seen_forces(states, data, found.model)
    rate = premises.offer("rate", settings.rate, "assumed", "the default")
    premises.offer("position_error", (tuples.USUAL_ERROR,) * 2, "assumed", "half a step of 2,048 a turn")
    latest = premises.offer("delay_max", 1 / rate, "assumed", "one period")
    premises.offer("delay_min", latest, "assumed", "a steady delay")
    how = f"{bounds.ROOM:g} times the greatest force that the model lacks, over runs of tuples near upright"
    premises.offer("disturbance", bounds.disturbance([seen], found, ()), "estimated", how)
    return PoleEstimate(premises, found, zero, states, [seen])
