"""The first three steps of a design of a cart or a rotary pendulum: fit, bound and validate."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...control.guarantee.timing import HOLD, Timing
from ...control.underactuated.estimator import MomentumEstimator
from ...control.underactuated.model import CarriedPole
from ...control.underactuated.upright import NEAR, Upright
from ...core.arrays import Array, shortened
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.joints import wrap
from ...core.settings import ControllerSettings, JointSettings
from ...data.tuples import SPACING
from ...design.bounds import Bounds, TimedSteps, refutations, validated
from ...design.fit import Missing
from ...design.record import LEAST_ROWS, Mask, Record, SensorError
from ...design.result import Assumption
from ...design.timing import onsets, settings_with, timing_assumptions, with_given
from .fit import FAR, MISTIMED, Fit, Motion, centred, forces, identify, identify_tuples, tuple_rows

SETTLING = 1.0
"""s that are left out where the motion of an imported recording starts, as a hand may still hold the pole."""

_SAFETY_FACTOR = 1.25  # The bound on a force, over the greatest that the record shows.
_WINDOWS = (4.8, 2.4, 1.2, 0.6, 0.3)  # In units of 1/ω. Long ones show small forces, and short ones brief.
_OVERLAP = 24  # Of those windows: enough that none misses the peak of a force.
_COVERED = 0.98  # A region goes no further than this share of the samples near upright.
_WIDENING = 1.3
_MOST_WIDENING = 20.0
_SPEED_SPAN = 0.01  # s either way.
_BETWEEN = 10.0  # s that are put between two recordings.
_DELAY_SIGMAS = 2.0
_ROUNDED = 1 / 6  # Noise below this share of a step is within the scatter of a moving joint's rounding.
_EXACT = 1e-7  # The error of a position that shows none: rounding.
_USUAL_ERROR = math.pi / 2048  # The position error that is assumed where nothing shows it.
_PER_JOINT = ("torque_limit", "position_error", "disturbance")
_NOT_FOR_POLES = ("noise", "lipschitz_f", "lipschitz_g")


def record_of(samples: list[Array], settings: JointSettings) -> Record:
    """Return the motion in a store's samples as one record in the controller's coordinates."""
    offsets = settings.per_joint(settings.angle_offset)
    signs = np.array(settings.per_joint(settings.angle_sign))
    kept = []
    start = 0.0
    for rows in samples:
        t = rows[:, 0]
        try:
            moving = Record(t, np.unwrap(rows[:, 1:3], axis=0), rows[:, 3], 0 * t).without_rest()
        except Missing:  # Another recording may have motion.
            continue
        settled = rows[t >= moving.t[0] + SETTLING]
        settled[:, 0] += start
        kept.append(settled)
        start += t[-1] + _BETWEEN
    if not sum(map(len, kept)):
        raise InputError(
            f"no recording moves for over {SETTLING:g} s, and the first second of motion is left out: "
            "record about 30 s of motion"
        )
    rows = np.vstack(kept)
    angles = np.unwrap(signs * (rows[:, 1:3] - offsets), axis=0)
    return Record(rows[:, 0], angles, signs[0] * rows[:, 3], np.zeros(len(rows)))


class WindowForces(NamedTuple):
    """The mean forces that the model does not explain, in the windows of one length near upright.

    Attributes:
        forces: Shape (rows, 2).
        noise_gain: How much an encoder can add to a mean acceleration, per unit of its error.
    """

    seconds: float
    forces: Array
    noise_gain: float

    def least(self, model: CarriedPole, position_error: Any) -> Array:
        """Return for each window the sizes that the forces must have reached, whatever the encoders added."""
        mass = np.abs([[model.inertia, model.coupling], [model.lever, 1.0]])
        return np.asarray(np.abs(self.forces) - self.noise_gain * mass @ position_error)


def window_forces(source: Motion | Dataset, model: CarriedPole) -> list[WindowForces]:
    """Return the forces for each length of window, the longest first. Tuples only allow that one."""
    lengths = np.divide(_WINDOWS, math.sqrt(model.gravity)).tolist()
    found = []
    if isinstance(source, Dataset):  # The encoders' share in tuples is not known.
        rows = tuple_rows(source, min(round(lengths[0] / SPACING), len(source)), 1)
        if len(near := rows[rows[:, FAR] == 0]):
            found.append(WindowForces(lengths[0], forces(near, model), 0.0))
    else:
        for seconds in lengths:
            rows = source.rows(seconds, _OVERLAP)
            near = rows[rows[:, FAR] == 0]
            if len(near) >= LEAST_ROWS:
                seen = forces(near, model)
                seen[:, 0] -= seen[:, 0].clip(-near[:, MISTIMED], near[:, MISTIMED])  # The jitter's part.
                found.append(WindowForces(seconds, seen, np.abs(source.noise_gains(seconds)).sum()))
    if not found:
        raise Missing(f"the data have too little motion within {NEAR:g} rad of upright")
    return found


class PoleMonitor:
    """The runtime monitor over a ``motion``. See :class:`ReplayedMonitor`."""

    def __init__(
        self, motion: Motion, model: CarriedPole, settings: ControllerSettings, bounds: Bounds
    ) -> None:
        self._timing = Timing.from_settings(settings)
        limit = max(settings.torque_limit[0], np.abs(motion.record.torques).max())  # A log may go beyond it.
        upright = Upright(model, limit, list(bounds.disturbance), list(bounds.position_error))
        self._estimator = MomentumEstimator(upright, settings.rate)
        self.restart = self._estimator.restart

    def cycle(self, t: float, angles: list[float], command: float, age: float) -> int | None:
        estimator = self._estimator
        agrees = estimator.observe(t, angles[0], wrap(angles[1]), HOLD / self._timing.rate)
        earliest, latest = self._timing.onset(age, age)
        estimator.sent(command, t + earliest, t + latest)
        return None if agrees else int(estimator.excess[1] > 0)


def near_upright(motion: Motion) -> Mask:
    """Return the cycles that the runtime monitor judges."""
    return np.asarray(motion.usable & (np.abs(wrap(motion.record.angles[:, 1])) <= NEAR))


def stated_bounds(settings: ControllerSettings) -> Bounds:
    """Return the bounds of the settings, one for each joint."""
    return Bounds(
        *np.array([settings.per_joint(settings.position_error), settings.per_joint(settings.disturbance)])
    )


class PoleEstimate(NamedTuple):
    """All that a proof and a report need to know of the data.

    Attributes:
        zero: The recorded angle of the pole that is upright.
        states: The recorded (p, θ, ṗ, θ̇), shape (N, 4).
        covered: The sizes of those four up to which the data near upright are plenty.
        settings: With all assumptions.
    """

    fit: Fit
    zero: float
    states: Array
    seen: list[WindowForces]
    covered: Array
    settings: ControllerSettings

    @property
    def upright(self) -> Upright:
        """The model with its bounds."""
        error, disturbance = stated_bounds(self.settings)
        return Upright(self.fit.model, self.settings.torque_limit[0], disturbance.tolist(), error.tolist())


class PoleEstimation(TimedSteps):
    """After its three steps, ``estimate`` and ``design.assumptions`` hold all that a proof needs.

    Attributes:
        estimate: None until the bounds are known.
    """

    estimate: PoleEstimate | None = None

    def fit(self) -> None:
        how = "by the commissioning that made this store"
        memo = json.loads(self.recording.memo or "{}") if self.recording.data else {}
        self._found = {name: Assumption(value, "measured", how) for name, value in memo.items()}
        if record := self.recording.record:
            found = self._fit_record(record.without_rest())
        elif data := self.recording.data:
            found = self._fit_tuples(data)
        self._fit = found._replace(model=CarriedPole(*map(shortened, found.model)))
        for name in found.unphysical:
            self.design.warnings.append(
                f"The data show {name} as negative, which is not physical, so the model has none. "
                "Noise that a controller fed back does that, and so does a driver that makes up for friction."
            )

    def _fit_record(self, record: Record) -> Fit:
        self._offer("rate", 1 / record.period, "measured", "that of the recording")
        middle = self._offer_scope(record.angles[:, 0], record.torques)
        record = replace(record, angles=record.angles - (middle, 0.0))
        rate = self._standing().rate
        self._sensors = [SensorError.of(record, angles) for angles in record.angles.T]
        found, self._zero, driver = identify(record, self._sensors, self.settings.kind == "rotary", rate)
        how = f"fitted, with a standard error of {1e3 * found.later_error:.2g} ms"
        if lead := max(-driver.delay, 0.0):
            self._offer("stamp_error", (lead, lead), "estimated", f"the delay came out negative: {how}")
        timing = driver.later(lead).timing(record, rate, 0.0, self.is_frugal)
        self._found |= timing_assumptions(timing, record, how)
        record = centred(record, self._zero, lead)
        self._source: Motion | Dataset = Motion(record, *onsets(record, timing))
        cycles = np.flatnonzero(self._source.usable)
        p, angle = record.angles[cycles].T
        self._states = np.column_stack((p, wrap(angle), record.speeds(cycles, record.count(_SPEED_SPAN))))
        return found

    def _fit_tuples(self, data: Dataset) -> Fit:
        """Tuples show neither the encoders nor the timing."""
        states = data.states.copy()
        middle = self._offer_scope(states[:, 0], data.inputs)
        states[:, 0] = wrap(states[:, 0] - middle)  # A logger wraps every position.
        found, self._zero = identify_tuples(
            Dataset(states, data.inputs, data.derivatives, data.noise), self.settings.kind == "rotary"
        )
        states[:, 1] = wrap(states[:, 1] - self._zero)
        self._states = states
        self._source = Dataset(states, data.inputs, data.derivatives)
        self._offer("rate", self.settings.rate, "assumed", "the default")
        self._offer("position_error", (_USUAL_ERROR,) * 2, "assumed", "half a step of 2,048 a turn")
        self._offer("delay_max", 1 / self._standing().rate, "assumed", "one period")
        self._offer("delay_min", self._standing().delay_max, "assumed", "a constant delay")
        return found

    def bound(self) -> None:
        found = self._fit
        self._seen = window_forces(self._source, found.model)
        near = self._states[np.abs(self._states[:, 1]) < NEAR]
        self._covered = np.quantile(np.abs(near), _COVERED, axis=0)
        errors = np.zeros(2)
        factor = 1.0
        self._note = ""
        if isinstance(self._source, Motion):
            readings = [s.bound if s.noise > _ROUNDED * s.step else s.step / 2 for s in self._sensors]
            errors = readings + _DELAY_SIGMAS * found.later_error * self._covered[2:] + _EXACT
            if np.abs(self._source.record.jumps).max() < self._standing().torque_limit[0]:
                factor = _SAFETY_FACTOR
                self._note = f"; times {factor:g}, as the record has no full step of the command"
        longest, *shorter = self._seen
        sizes = [np.abs([(found.model.friction, found.pole_friction)]), np.abs(longest.forces)]
        sizes += [each.least(found.model, errors) for each in shorter]
        self._bounds = Bounds(errors, _SAFETY_FACTOR * np.vstack(sizes).max(axis=0)).times(factor)

    def validate(self) -> None:
        bounds = self._bounds
        motion = self._source
        if isinstance(motion, Motion):
            usable = near_upright(motion)
            settings = self._standing()

            def monitor(bounds: Bounds) -> PoleMonitor:
                return PoleMonitor(motion, self._fit.model, settings, bounds)

            bounds, growth = validated(bounds, motion.record, usable, monitor, _WIDENING, _MOST_WIDENING)
            if growth >= _MOST_WIDENING:
                raise Missing(
                    "the runtime monitor refutes the bounds on the record itself, "
                    f"even at {growth:.0f} times their size"
                )
            if growth > 1:
                self._note += f"; widened by up to {growth - 1:.0%}, as the runtime monitor refuted it"
        how = "half a step, the noise, and the way covered within the delay's error"
        self._offer("position_error", bounds.position_error, "measured", how + self._note)
        how = f"{_SAFETY_FACTOR:g} times the greatest unexplained force near upright, dry friction included"
        self._offer("disturbance", bounds.disturbance, "estimated", how + self._note)

        settings = self._standing()
        self.estimate = PoleEstimate(self._fit, self._zero, self._states, self._seen, self._covered, settings)
        self.design.assumptions = self._assumptions()
        noted = {name: each.value for name, each in self.design.assumptions.items() if name != "stamp_error"}
        self.design.memo = json.dumps(noted)
        given = " and ".join(sorted({"position_error", "disturbance"} & self.given.keys()))
        stated = stated_bounds(settings)
        if given and isinstance(motion, Motion) and refutations(motion.record, usable, monitor(stated)):
            raise Missing(f"the runtime monitor refutes the given {given} on the record itself")

    def _offer(self, name: str, value: Any, origin: str, how: str) -> None:
        """Take an estimate with the digits of a file, unless the store has remembered a better one."""
        value = tuple(map(shortened, value)) if np.ndim(value) else shortened(value)
        self._found.setdefault(name, Assumption(value, origin, how))

    def _offer_scope(self, positions: Array, commands: Array) -> float:
        """Take the limit and the stops from the data, if need be. Return the middle between the stops."""
        ends = self.settings.angle_offset[0] + self.settings.angle_sign[0] * positions
        self._offer(
            "stops", (ends.min(), ends.max()), "assumed", "as far as the driven joint went in the data"
        )
        self._offer("torque_limit", (np.abs(commands).max(),), "assumed", "the greatest command in the data")
        return sum(self._standing().stop_angles or ()) / 2

    def _assumptions(self) -> dict[str, Assumption]:
        """Return what was found so far, and in its place what the user has given."""
        given = {name: each for name, each in self.given.items() if name not in _NOT_FOR_POLES}
        whole = [name for name in _PER_JOINT if name in given]
        if self.settings.stop_angles:
            whole.append("stops")
        given |= {name: Assumption(getattr(self.settings, name), "given") for name in whole}
        return with_given(self._found, given)

    def _standing(self) -> ControllerSettings:
        return settings_with(self.settings, self._assumptions())
