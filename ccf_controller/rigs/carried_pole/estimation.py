"""The first three steps of a design of a cart or a rotary pendulum: fit, bound and validate."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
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
from ...data.store import Store, load_dataset
from ...data.tuples import SPACING
from ...design.bounds import Bounds, TimedSteps, validated
from ...design.fit import Missing
from ...design.record import LEAST_ROWS, Mask, Record, SensorError, peak
from ...design.result import Assumption, Assumptions, Recording, lines_of
from ...design.timing import onsets, settings_with, timing_assumptions, with_given
from .fit import FAR, MISTIMED, Fit, Motion, forces, identify, identify_tuples, tuple_rows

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


def recording_of(store: Store, settings: JointSettings) -> Recording:
    """Return a store's own samples if it has any, and else its tuples."""
    if len(store.joints) != 2 or store.driven != [0]:
        raise InputError(
            f"kind {settings.kind} needs a store of the driven joint and then the pole, but {store.path} "
            f"holds {store.joints} with {len(store.driven)} driven: import with --column torque=none "
            "for the pole"
        )
    if len(settings.joint_names) == 1:
        settings = replace(settings, joint=",".join(store.joints))
    if samples := store.samples():
        return Recording(settings.joint_names, record=record_of(samples, settings))
    return Recording(settings.joint_names, data=load_dataset(store.path))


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
        return np.abs(self.forces) - self.noise_gain * mass @ position_error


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


def refutations(
    motion: Motion, model: CarriedPole, settings: ControllerSettings, bounds: Bounds
) -> Iterator[tuple[float, int]]:
    """Replay the runtime monitor. Yield the time of each cycle that refutes the bounds, and the joint."""
    timing = Timing.from_settings(settings)
    limit = max(settings.torque_limit[0], peak(motion.record.torques))  # A log may go beyond it.
    monitor = MomentumEstimator(Upright(model, limit, bounds.disturbance, bounds.position_error), timing.rate)
    for is_judged, t, (p, angle), command, age in motion.record.cycles(near_upright(motion)):
        if not is_judged:
            monitor.restart()
            continue
        if not monitor.observe(t, p, wrap(angle), HOLD / timing.rate):
            yield t, int(monitor.excess[1] > 0)
        earliest, latest = timing.onset(age, age)
        monitor.sent(command, t + earliest, t + latest)


def near_upright(motion: Motion) -> Mask:
    """Return the cycles that the runtime monitor judges."""
    return motion.usable & (np.abs(wrap(motion.record.angles[:, 1])) <= NEAR)


def stated_bounds(settings: ControllerSettings) -> Bounds:
    """Return the bounds of the settings, one for each joint."""
    return Bounds(settings.per_joint(settings.position_error), settings.per_joint(settings.disturbance))


class PoleEstimation(TimedSteps):
    """After its three steps, it holds all that a proof needs, unless ``design.assumptions`` is empty.

    Attributes:
        fitted: The model.
        zero: The recorded angle of the pole that is upright.
        states: The recorded (p, θ, ṗ, θ̇), shape (N, 4).
        near: Those near upright.
        covered: The sizes of those four up to which the data near upright are plenty.
        seen: The forces that the model does not explain.
    """

    @property
    def standing(self) -> ControllerSettings:
        """The settings with all assumptions so far."""
        return settings_with(self.settings, self._assumptions())

    def fit(self) -> None:
        how = "by the commissioning that made this store"
        memo = json.loads(self.recording.memo or "{}") if self.recording.data else {}
        self._found = {name: Assumption(value, "measured", how) for name, value in memo.items()}
        if record := self.recording.record:
            found = self._fit_record(record.without_rest())
        elif data := self.recording.data:
            found = self._fit_tuples(data)
        self.fitted = found._replace(model=CarriedPole(*map(shortened, found.model)))
        for name in found.unphysical:
            self.design.warnings.append(
                f"The data show {name} as negative, which is not physical, so the model has none. "
                "Noise that a controller fed back does that, and so does a driver that makes up for friction."
            )

    def _fit_record(self, record: Record) -> Fit:
        self._offer("rate", 1 / record.period, "measured", "that of the recording")
        middle = self._offer_scope(record.angles[:, 0], record.torques)
        record = record.less((middle, 0.0))
        rate = self.standing.rate
        self._sensors = [SensorError.of(record, angles) for angles in record.angles.T]
        spins = self.settings.kind == "rotary"
        found, self.zero, driver = identify(record, self._sensors, spins, rate, self.is_frugal)
        how = f"fitted, with a standard error of {1e3 * found.later_error:.2g} ms"
        if lead := max(-driver.delay, 0.0):
            self._offer("stamp_error", (lead, lead), "estimated", f"the delay came out negative: {how}")
        timing = driver.later(lead).timing(record, rate, 0.0, self.is_frugal)
        self._found |= timing_assumptions(timing, record, how)
        record = record.less((0.0, self.zero)).corrected(lead)
        self._source: Motion | Dataset = Motion(record, *onsets(record, timing))
        cycles = np.flatnonzero(self._source.usable)
        p, angle = record.angles[cycles].T
        self.states = np.column_stack((p, wrap(angle), record.speeds(cycles, record.count(_SPEED_SPAN))))
        return found

    def _fit_tuples(self, data: Dataset) -> Fit:
        """Tuples show neither the encoders nor the timing."""
        states = data.states.copy()
        middle = self._offer_scope(states[:, 0], data.inputs)
        states[:, 0] = wrap(states[:, 0] - middle)  # A logger wraps every position.
        centred = Dataset(states, data.inputs, data.derivatives, data.noise)
        found, self.zero = identify_tuples(centred, self.settings.kind == "rotary")
        states[:, 1] = wrap(states[:, 1] - self.zero)
        self.states = states
        self._source = Dataset(states, data.inputs, data.derivatives)
        self._offer("rate", self.settings.rate, "assumed", "the default")
        self._offer("position_error", (_USUAL_ERROR,) * 2, "assumed", "half a step of 2,048 a turn")
        self._offer("delay_max", 1 / self.standing.rate, "assumed", "one period")
        self._offer("delay_min", self.standing.delay_max, "assumed", "a constant delay")
        return found

    def bound(self) -> None:
        found = self.fitted
        self.seen = window_forces(self._source, found.model)
        self.near = self.states[np.abs(self.states[:, 1]) < NEAR]
        self.covered = np.quantile(np.abs(self.near), _COVERED, axis=0)
        errors = np.zeros(2)
        factor = 1.0
        self._note = ""
        if isinstance(self._source, Motion):
            readings = [s.bound if s.noise > _ROUNDED * s.step else s.step / 2 for s in self._sensors]
            errors = readings + _DELAY_SIGMAS * found.later_error * self.covered[2:] + _EXACT
            if peak(self._source.record.jumps) < self.standing.torque_limit[0]:
                factor = _SAFETY_FACTOR
                self._note = f"; times {factor:g}, as the record has no full step of the command"
        longest, *shorter = self.seen
        sizes = [np.abs([(found.model.friction, found.pole_friction)]), np.abs(longest.forces)]
        sizes += [each.least(found.model, errors) for each in shorter]
        self._bounds = Bounds(errors, _SAFETY_FACTOR * np.vstack(sizes).max(axis=0)).times(factor)

    def validate(self) -> None:
        bounds, growth = validated(self._bounds, self._refutes, _WIDENING, _MOST_WIDENING)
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

        self.design.assumptions = self._assumptions()
        noted = lines_of(self.design.assumptions)
        noted.pop("stamp_error", None)
        self.design.memo = json.dumps(noted)
        given = " and ".join(sorted({"position_error", "disturbance"} & self.given.keys()))
        if given and self._refutes(stated_bounds(self.standing)).any():
            raise Missing(f"the runtime monitor refutes the given {given} on the record itself")

    def _refutes(self, bounds: Bounds) -> Mask:
        """See ``Monitor``. It cannot be replayed on tuples."""
        is_refuted = np.zeros(2, bool)
        if isinstance(self._source, Motion):
            for _, joint in refutations(self._source, self.fitted.model, self.standing, bounds):
                is_refuted[joint] = True
        return is_refuted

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
        self._offer("torque_limit", (peak(commands),), "assumed", "the greatest command in the data")
        return sum(self.standing.stop_angles or ()) / 2

    def _assumptions(self) -> Assumptions:
        """Return what was found so far, and in its place what the user has given."""
        given = {name: each for name, each in self.given.items() if name not in _NOT_FOR_POLES}
        whole = [name for name in _PER_JOINT if name in given]
        if self.settings.stop_angles:
            whole.append("stops")
        given |= {name: Assumption(getattr(self.settings, name), "given") for name in whole}
        return with_given(self._found, given)
