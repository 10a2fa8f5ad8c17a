"""The model's two equations, averaged over smooth windows of a record, and their least-squares fit.

Both are linear in the parameters. Under a smooth window the noise of differenced positions all but cancels.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...control.underactuated.model import CarriedPole
from ...control.underactuated.upright import NEAR
from ...core.arrays import Array, rms
from ...core.dataset import Dataset, subset
from ...core.joints import wrap
from ...core.regression import fit_linear
from ...data.samples import midpoints
from ...data.tuples import moving_tuples
from ...design.fit import Missing, fit_pruned
from ...design.record import LEAST_ROWS, Record, SensorError, too_short
from ...design.timing import Driver, Residuals, timely

# The columns of a row: first the terms that hold a derivative or the command, then functions of the state.
POLE, LEVER, RATE, COMMAND, INERTIA, COUPLING, SWUNG, SPEED, LATER = range(9)
SIN, COS, SPIN, POLE_WAY, POSITION, ONE, WAY, STANDS, FAR = range(9, 18)
TIME, MISTIMED, SPOILED = range(18, 21)  # Only a ``Motion`` has these.
_DRIVEN_TERMS = [INERTIA, COUPLING, POSITION, SPEED, WAY, ONE, LATER]

JOINTS = ("driven joint", "pole")

_FRICTIONS = {3: "viscous", 4: "dry"}  # By their place among the terms of either equation.
_MOST_UNEXPLAINED = 0.5  # A model that leaves more than this share of either equation is none.
_SPEED_SPAN = 0.004  # s either way, for the velocities inside products.
_STANDING = 0.1  # A window counts less by e for each such share in which friction may be anything.
_FAR_WEIGHT = 0.3
_SPIN_ERROR = 0.1  # A slender pole has a spin of 1. The fit starts from there, give or take this much.
_SURE = 3.0  # Standard errors by which a friction must be negative, to be named.
_NOISY = 0.25  # A joint moves too little if its sensor's noise is this share of its acceleration.
_FIRST_WINDOW = 0.2  # s, until ω is known.
_WINDOW = 1.8  # In units of 1/ω: long enough to still the noise, and short enough to show a swing.
_LEAST_SAMPLES = 6
OVERLAP = 4  # Windows that share each sample.
_ROUNDS = 3
_MISTIMING_SHARES = np.geomspace(0.01, 1, 12)  # Of the worst case: how far commands are typically off time.
_RUN = 16  # Tuples that are averaged for the fit: some 0.16 s.
_LEAST_TUPLES = 400


class Fit(NamedTuple):
    """A model, and how to correct the zero of θ and the delay that its rows were made with.

    Attributes:
        pole_friction: Dry friction of the pole, rad/s².
        later: By how much commands act later than was assumed, and ``later_error`` its standard error, s.
        unexplained: For each equation, the root mean square of its residual over that of its left side.
        residuals: Those of the driven joint's equation, times their ``weights``.
        unphysical: The frictions that the rows clearly show as negative. The model has them at 0.
    """

    model: CarriedPole
    pole_friction: float
    zero: float
    later: float
    later_error: float
    unexplained: tuple[float, float]
    residuals: Array
    weights: Array
    unphysical: list[str]

    @property
    def is_plausible(self) -> bool:
        """Whether it describes a joint that carries a pole."""
        return self.model.is_physical and max(self.unexplained) < _MOST_UNEXPLAINED


def integrals(record: Record, delays: Array | float, period: float) -> Array:
    """Return each column's integral around each sample but the first and last, shape (18, N − 2)."""
    p, angle = record.angles.T
    moment = record.held(record.torques, delays)
    impulse = record.held(record.torques, delays, order=1)
    sines = np.sin(angle)
    slopes = np.diff([angle, p, sines, moment, impulse]) / record.steps
    pole, driven, coupling, command, later = np.diff(slopes)
    swung = np.diff(slopes[1] * sines[1:] * sines[:-1])
    inner = np.arange(1, len(p) - 1)
    speed, rate = record.speeds(inner, max(round(_SPEED_SPAN / period), 1)).T
    moved, turned = midpoints(np.diff(record.angles, axis=0)).T
    of_state = _functions_of(p[inner], angle[inner], speed, rate)
    lever = driven * np.cos(angle[inner])
    moving = pole, lever, turned, command, driven, coupling, swung, moved, later
    return np.vstack((moving, of_state * midpoints(record.steps)))


def tuple_rows(data: Dataset, count: int, stride: int, zero: float = 0.0) -> Array:
    """Return the means over runs of ``count`` tuples, with θ counted from ``zero``."""
    p, angle, speed, rate = data.states.T
    driven, pole = data.derivatives[:, 2:].T
    of_state = _functions_of(p, angle - zero, speed, rate)
    sin, cos = of_state[:2]
    coupling = cos * pole - sin * rate**2
    swung = sin * (sin * driven + 2 * cos * speed * rate)
    moving = pole, driven * cos, rate, data.inputs[:, 0], driven, coupling, swung, speed, 0 * p
    return _means(np.vstack((moving, of_state)), count, stride)


def _functions_of(p: Array, angle: Array, speed: Array, rate: Array) -> Array:
    """Return the columns from ``SIN`` to ``FAR`` at these states."""
    sin = np.sin(angle)
    cos = np.cos(angle)
    spin = speed**2 * sin * cos
    is_far = abs(wrap(angle)) > NEAR
    return np.array((sin, cos, spin, np.sign(rate), p, np.ones_like(p), np.sign(speed), speed == 0, is_far))


def window(count: int) -> Array:
    """Return the weights of a window of so many samples."""
    return np.hanning(count + 2)[1:-1]


def _means(columns: Array, count: int, stride: int) -> Array:
    """Return the means over windows of ``count`` samples, one every ``stride``, shape (rows, columns)."""
    sums = sliding_window_view(columns, count, axis=1)[:, ::stride] @ window(count)
    return (sums / sums[ONE]).T


def fit(rows: Array, spins: bool) -> Fit:
    """Fit both equations, to rows of which ``OVERLAP`` share each sample."""
    weights = 1 - (1 - _FAR_WEIGHT) * rows[:, FAR]
    pole = rows.T * weights
    terms = pole[[LEVER, SIN, COS, RATE, POLE_WAY, SPIN]].T * (-1, 1, -1, -1, -1, spins)
    target = pole[POLE] - spins * pole[SPIN]
    prior = np.zeros(6)
    prior[-1] = OVERLAP * (fit_linear(terms[:, :-1], target).rms / _SPIN_ERROR) ** 2
    of_pole, negative_of_pole = fit_pruned(terms, target, prior, OVERLAP, _FRICTIONS, 0.0)
    lever, gravity, tilt, pole_damping, pole_friction, more_spin = of_pole.coefficients.tolist()
    spin = 1 + more_spin if spins else 0.0

    weights = weights * np.exp(-rows[:, STANDS] / _STANDING)
    driven = rows.T * weights
    driven[COUPLING] += driven[SWUNG] * spin / (lever or 1.0)
    if driven[MISTIMED:SPOILED].any():
        for_timing = _timing_weights(driven[_DRIVEN_TERMS].T, driven[COMMAND], driven[MISTIMED])
        weights *= for_timing
        driven *= for_timing
    terms = driven[_DRIVEN_TERMS].T
    # The command may be counted against the position. Then every term has the other sign.
    inertia, _, _, damping, *_ = fit_linear(terms, driven[COMMAND]).coefficients
    sign = math.copysign(1.0, inertia + _FIRST_WINDOW * damping)
    of_driven, negative_of_driven = fit_pruned(terms, sign * driven[COMMAND], 0.0, OVERLAP, _FRICTIONS, 0.0)
    inertia, coupling, spring, damping, friction, offset, later = (sign * of_driven.coefficients).tolist()
    unphysical = [
        f"the {joint}'s {_FRICTIONS[column]} friction"
        for joint, negative in zip(JOINTS, (negative_of_driven, negative_of_pole))
        for column, standard_errors in negative.items()
        if standard_errors < -_SURE
    ]
    return Fit(
        CarriedPole(inertia, coupling, damping, spring, offset, friction, lever, gravity, spin, pole_damping),
        pole_friction,
        math.atan(tilt / (gravity or 1.0)),
        later,
        of_driven.standard_errors(OVERLAP / 2)[-1],  # A tapered window is about half as long.
        (of_driven.rms / (rms(driven[COMMAND]) or 1.0), of_pole.rms / (rms(pole[POLE]) or 1.0)),
        sign * of_driven.residuals,
        weights,
        unphysical,
    )


def _timing_weights(terms: Array, target: Array, mistimed: Array) -> Array:
    """Return weights for rows that mistimed commands can put off by up to ``mistimed``.

    A row's variance is a constant, plus the square of some share of that. The likeliest share is taken.
    """
    weights = np.ones_like(target)
    for _ in range(_ROUNDS):
        residuals = target - terms @ fit_linear(terms * weights[:, None], target * weights).coefficients
        variances = np.median(residuals**2) + np.outer(_MISTIMING_SHARES, mistimed) ** 2
        costs = np.log(variances).mean(axis=1) + np.log(np.mean(residuals**2 / variances, axis=1))
        likeliest = variances[costs.argmin()]
        weights = np.sqrt(likeliest.min() / likeliest)
    return weights


def forces(rows: Array, model: CarriedPole) -> Array:
    """Return the mean d₁ and d₂ of each window, dry friction included, shape (rows, 2)."""
    driven = model.inertia, model.coupling, model.swung, model.damping, model.spring, model.offset, -1.0
    pole = 1.0, model.lever, -model.gravity, -model.spin, model.pole_damping
    of_driven = rows[:, [INERTIA, COUPLING, SWUNG, SPEED, POSITION, ONE, COMMAND]] @ driven
    return np.column_stack((of_driven, rows[:, [POLE, LEVER, SIN, SPIN, RATE]] @ pole))


class Motion:
    """A corrected record with θ = 0 upright, whose commands act within ``jitter`` of ``delays``."""

    def __init__(self, record: Record, delays: Array, jitter: Array | float = 0.0) -> None:
        self.record = record
        self.usable = timely(record)
        dt = midpoints(record.steps)
        mistimed = np.diff(np.diff(record.mistimed(delays, jitter)) / record.steps)
        further = record.t[1:-1] * dt, mistimed, ~self.usable[1:-1]
        self._columns: Array = np.vstack((integrals(record, delays, record.period), *further), dtype=float)

    def samples(self, seconds: float) -> int:
        """Return the length of a window of about so many seconds."""
        return self.record.count(seconds, _LEAST_SAMPLES)

    def rows(self, seconds: float, overlap: int = OVERLAP) -> Array:
        """Return the means over the usable windows of this length."""
        count = self.samples(seconds)
        if count > self._columns.shape[1]:
            return self._columns.T[:0]
        rows = _means(self._columns, count, max(count // overlap, 1))
        return rows[rows[:, SPOILED] == 0]

    def noise_gains(self, seconds: float) -> Array:
        """Return by how much an error of each position moves the mean acceleration in such a window."""
        weights = window(self.samples(seconds))
        return np.diff(np.pad(weights, 2), 2) / weights.sum() / self.record.period**2

    def fit(self, seconds: float, spins: bool) -> tuple[Fit, Residuals]:
        """Fit windows of this length."""
        rows = self.rows(seconds)
        length = self.samples(seconds) * self.record.period
        if len(rows) < LEAST_ROWS:
            needed = f"{(LEAST_ROWS / OVERLAP + 1) * length:.2g} s"
            raise too_short(self.usable.sum() * self.record.period, needed)
        found = fit(rows, spins)
        return found, Residuals(rows[:, TIME], found.residuals, -found.weights, length / 2, OVERLAP / 2)

    def check(self, found: Fit, seconds: float, sensors: list[SensorError]) -> None:
        """Raise unless a fit to windows of this length is plausible. Blame the noise if it shows."""
        if found.is_plausible:
            return
        accelerations = self.rows(seconds).T[[INERTIA, POLE]]
        for name, sensor, acceleration in zip(JOINTS, sensors, accelerations):
            scatter = math.hypot(sensor.noise, sensor.step / math.sqrt(12))
            if scatter * np.linalg.norm(self.noise_gains(seconds)) > _NOISY * rms(acceleration):
                raise Missing(
                    f"the {name} moves too little for its sensor's noise of {scatter:.2g}: "
                    "record more motion, with larger or longer changes of the command"
                )
        raise _implausible(found)


def _implausible(found: Fit) -> Missing:
    of_command, of_pole = found.unexplained
    return Missing(
        "the two joints do not move as a driven joint and a pole that it carries: "
        f"the best model leaves {of_command:.0%} of the command and {of_pole:.0%} of the pole's acceleration"
    )


def _rough_zero(start: float, found: Fit) -> float:
    """Return the recorded angle that is about upright, from a fit that took any angle ``start`` for that."""
    zero = start + found.zero
    return zero + math.pi if found.model.gravity < 0 else zero


def identify(
    record: Record, sensors: list[SensorError], spins: bool, rate: float, is_frugal: bool = False
) -> tuple[Fit, float, Driver]:
    """Return the fit, the recorded angle that is upright, and the driver.

    A driver that stalls with the computer follows no rule in late cycles. So a frugal design also fits a
    constant delay to the timely ones, and takes that if it shows the delay more precisely.
    """

    def motion_at(zero: float, driver: Driver, jitter: Array | float = 0.0) -> Motion:
        lead = max(-driver.delay, 0.0)
        return Motion(record.less((0.0, zero)).corrected(lead), lead + driver.delays(record.ages), jitter)

    if not record.jumps.any():
        raise Missing("the command never changed")
    driver = Driver()
    seconds = _FIRST_WINDOW
    start = record.angles[0, 1]
    found, _ = motion_at(start, driver).fit(seconds, spins)
    zero = _rough_zero(start, found)
    for _ in range(_ROUNDS + 1):
        motion = motion_at(zero, driver)
        found, residuals = motion.fit(seconds, spins)
        motion.check(found, seconds, sensors)
        zero += found.zero
        driver = driver.later(found.later).refitted(record, residuals, rate)
        driver = driver._replace(delay=max(driver.delay, -1 / rate))
        seconds = _WINDOW / math.sqrt(found.model.gravity)
    if is_frugal:
        lateness = np.maximum(record.ages - np.median(record.ages), 0.0)
        constant = Driver(tick=math.inf, deadline=math.inf)
        for _ in range(_ROUNDS):
            of_timely, _ = motion_at(zero, constant, lateness).fit(seconds, spins)
            constant = constant.later(of_timely.later)
        if of_timely.later_error < found.later_error:
            return of_timely, zero, constant
    return found, zero, driver


def identify_tuples(data: Dataset, spins: bool) -> tuple[Fit, float]:
    """Return the fit to a store's tuples, and the recorded angle that is upright."""
    data = subset(data, moving_tuples(data))
    if len(data) < _LEAST_TUPLES:
        raise Missing(f"the store holds {len(data)} tuples of motion, and a design takes {_LEAST_TUPLES}")

    def fit_at(zero: float) -> Fit:
        return fit(tuple_rows(data, _RUN, _RUN // OVERLAP, zero), spins)

    start = data.states[0, 1]
    zero = _rough_zero(start, fit_at(start))
    for _ in range(_ROUNDS):
        found = fit_at(zero)
        zero += found.zero
    if not found.is_plausible:
        raise _implausible(found)
    return found, zero
