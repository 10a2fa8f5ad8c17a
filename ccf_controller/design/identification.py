"""What a record shows of the loop around a joint: its stamps, its delay, and how its encoder gives way."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..control.guarantee.correction import on_the_beat
from ..core.arrays import Array, shortened
from .fit import JointFit, Missing, fit_joint
from .record import Mask, Record, Windows
from .result import Comparison
from .smooth import Smooth

_SCAN = np.arange(0.0, 0.1, 0.01)  # s. The fit refines the best of these delays.
_REFINEMENTS = 2
_STEADY = 0.01  # Periods. Stamps that scatter by less are on their beat already.
_SCATTER_ROOM = 1.1
_WEIGHTLESS = 0.01  # Gravity below this share of the motor's acceleration has no direction worth finding.
_NEAR_SHARE = 0.35  # The age's share counts as 0 or 1 only this near to it. Stalls blur it by a quarter.
_SURE = 3.0  # Standard errors by which a finding must stand out.
_JITTER_WINDOWS = (0.15, 0.3, 0.45)  # Half-lengths, in units of 1/ω.
_RINGING = 0.9  # How long an encoder may answer a torque, beyond the delay, in units of 1/ω.
_CALMER = 0.7  # Share of the roughness that is left, at most, if ringing was the most of it.
_MOST_KNOTS = 48  # At high rates, the taps between these many are interpolated.
_DEFLECTION_WINDOWS = (0.0, 0.04, 0.12)  # Half-lengths in units of 1/ω: so short that friction hardly shows.


class Loop(NamedTuple):
    """A fit, and the timing that it was made with: torques act ``delay`` and that share of their age late.

    ``is_share_sure`` says whether the ages varied enough to tell a drive that acts at once, with share 1,
    from one that waits for its next tick, with share 0. ``omega`` is the joint's own frequency, or that
    which its motor can give it if that is higher.
    """

    fit: JointFit
    windows: Windows
    delay: float
    age_share: float
    is_share_sure: bool
    centre: float | None
    omega: float

    def delays(self, record: Record) -> Array:
        """Return each torque's delay."""
        return self.delay + self.age_share * record.ages

    def comparison(self, record: Record) -> Comparison:
        """Return the accelerations of the fit's windows, beside its own."""
        seen, middle = self.windows.acceleration, self.windows.middle
        return Comparison(record.t[middle], record.angles[middle], seen, seen - self.fit.residuals)


def fit_loop(record: Record, usable: Mask, start: Loop | None = None, centre: float | None = None) -> Loop:
    """Fit the whole model. From a ``start`` upright stays, so ``usable`` may be a part of the circle.

    ``centre`` is the middle of a joint that does not turn full circle. Gravity need not show then.
    """
    if start is None:
        windows = Windows.for_fit(record, None, usable)
        scan = [(fit_joint(windows.rows(delay, 1.0), centre=centre), float(delay)) for delay in _SCAN]
        (fit, delay), share, is_sure, upright = min(scan, key=lambda each: each[0].spread), 1.0, False, None
        if centre is not None and abs(fit.stiffness) < _WEIGHTLESS * fit.gain * np.abs(record.torques).max():
            upright = centre
    else:
        (fit, _, delay, share, is_sure, centre, _), upright = start, start.fit.upright
    if not fit.gain > _SURE * fit.errors["gain"]:
        raise Missing("the record shows no joint that follows the torque")
    if centre is None and not fit.stiffness > _SURE * fit.errors["stiffness"]:
        raise Missing("the record does not show gravity")
    omega = math.sqrt(max(abs(fit.stiffness), fit.gain * float(np.abs(record.torques).max()) / 2))
    windows = Windows.for_fit(record, omega, usable)
    for _ in range(_REFINEMENTS):
        fit = fit_joint(windows.rows(delay, share, in_detail=True), upright, True, True, centre)
        delay += min(max(fit.later, -_SCAN[1]), _SCAN[1])
        if "older" in fit.terms:
            seen, error = share + fit.torque("older"), fit.errors["older"] / abs(fit.gain)
            sure = [each for each in (0.0, 1.0) if abs(seen - each) + 2 * error < _NEAR_SHARE]
            before, share, is_sure = share, sure[0] if sure else 1.0, bool(sure)
            delay += (before - share) * float(record.ages.mean())
    return Loop(fit, windows, delay, share, is_sure, centre, omega)


def fit_whole(record: Record, usable: Mask, limit: float, centre: float | None) -> Loop:
    """Fit all of a record. If the encoder rings in answer to the torques, fit again without that."""
    loop = fit_loop(record, usable, None, centre)
    omega, calmer = (
        loop.omega,
        corrected(record, 1.0, taps=deflection(record, usable, loop, limit)),
    )
    return (
        fit_loop(calmer, usable, None, centre)
        if calmer.roughness(omega) < _CALMER * record.roughness(omega)
        else loop
    )


def stamp_scatter(record: Record, rate: float) -> float:
    """Return how far the stamps scatter about a steady beat; 0 if they tell the times better than it does."""
    offsets = np.abs(np.diff(record.t) - 1 / rate)[record.is_whole[1:]]
    scatter = shortened(min(_SCATTER_ROOM * float(np.quantile(offsets, 0.999)) / 2, 0.5 / rate))
    if scatter < _STEADY / rate:
        return 0.0
    every = record.middles(np.ones(len(record.t), dtype=bool), 1, 1)
    as_stamped, on_beat = (
        np.abs(np.diff(each.mean(each.angles, every, 1, 1))).mean()
        for each in (record, corrected(record, rate, scatter))
    )
    return scatter if on_beat < as_stamped else 0.0


def corrected(
    record: Record, rate: float, scatter: float = 0.0, lead: float = 0.0, taps: Array | None = None
) -> Record:
    """Return the record as ``Correction`` would make it, all at once."""
    t, angles = record.t, record.angles
    if scatter:
        t = np.array(
            list(itertools.accumulate(t.tolist(), lambda a, b: on_the_beat(a, b, 1 / rate, scatter)))
        )
    angles = angles - lead * np.append(0.0, np.diff(angles) / np.diff(t))
    if taps is not None:
        angles = angles - np.convolve(record.torques, np.append(0.0, taps))[: len(t)]
    return replace(record, t=t, angles=angles)


def deflection(record: Record, usable: Mask, loop: Loop, limit: float) -> Array:
    """Fit how far each of the last torques moves the encoder off the rigid, delayed motion, in rad/(N·m).

    A belt does that, and so in effect does a lag of the current, where only a delay is modelled.
    """
    omega, period = loop.omega, record.period
    smooth = Smooth.of(loop.fit, limit)[0]
    count = math.ceil((max(loop.delay, 0.0) + _RINGING / omega) / period)
    knots = np.linspace(0, count, min(count, _MOST_KNOTS) + 1)
    hats = [np.interp(np.arange(count), knots, unit) for unit in np.eye(len(knots))[:-1]]
    columns = [np.convolve(record.torques, np.append(0.0, hat))[: len(record.t)] for hat in hats]
    table = np.column_stack((smooth.unexplained(record, loop.delays(record)), *columns))
    gram = np.zeros((len(knots), len(knots)))
    for width in {max(1, round(half / omega / period)) for half in _DEFLECTION_WINDOWS}:
        middle = record.middles(usable, width, width)[:: count // _MOST_KNOTS + 1]
        rows = record.mean(table, middle, width, width) * (width * period) ** 2
        gram += rows.T @ rows
    sizes = np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], rcond=1e-6)[0]
    return np.array([float(f"{tap:.3g}") for tap in sizes @ hats])


def jitter(record: Record, usable: Mask, loop: Loop) -> float:
    """Return the standard deviation of single torques' delays, as far as the record shows one; else 0.

    A step of torque that is off time leaves a misfit in proportion to both. So does an encoder that gives
    way, but that fades faster in longer windows; and a wrong gain, but that fades more slowly. So the jitter
    is the least that any window allows, and no more than what longer ones tend to.
    """
    fit, omega, apparent = loop.fit, loop.omega, {}
    steps = np.diff(record.torques, prepend=record.torques[0])
    squares = record.held(np.cumsum(steps**2)[:, None], loop.delays(record))[0][:, 0]
    for half in _JITTER_WINDOWS:
        try:
            windows = Windows(record, half / omega, record.roughness(omega), usable)
        except Missing:
            continue
        rows, span = windows.rows(loop.delay, loop.age_share, in_detail=True), windows.width * record.period
        left = fit_joint(rows, fit.upright, True, bool(len(fit.curve)), loop.centre).residuals ** 2
        left = np.minimum(left, np.quantile(left, 0.995))  # A stall is a fault, and no jitter.
        exposure = fit.gains(rows.angle - fit.upright) ** 2 * windows.mean(squares) * 2 / (3 * span)
        slope = np.cov(exposure, left)[0, 1] / (exposure.var() + 1e-300)
        error = left.std() * math.sqrt(rows.overlap / len(left)) / (exposure.std() + 1e-300)
        apparent[span] = slope, error
    if not apparent or min(slope - _SURE * error for slope, error in apparent.values()) <= 0:
        return 0.0
    (short, (first, _)), *_ = *_, (long, (last, _)) = sorted(apparent.items())
    tends_to = (long**2 * last - short**2 * first) / (long**2 - short**2) if long > short else last
    return math.sqrt(max(min(tends_to, *(slope for slope, _ in apparent.values())), 0.0))
