"""The fit of one joint to a record: its model, its driver, and how its encoder gives way."""

from __future__ import annotations

import contextlib
import copy
import math

import numpy as np

from ..core.arrays import Array
from .fit import JointFit, Missing, fit_joint
from .model import SmoothModel
from .record import FIRST_GUESS, Mask, Record, Windows, peak
from .result import Comparison
from .timing import Driver, Residuals, random_jitter, timely

_SCAN_STEP = 0.01  # s between the delays that are tried first. The fit refines the best by at most this.
_LONGEST_DELAY = 0.1  # s
_REFINEMENTS = 2
_WEIGHTLESS = 0.01  # Gravity below this share of the motor's acceleration has no direction worth finding.
_SURE = 3.0  # Standard errors by which a finding must stand out.
_CALMER = 0.7  # Share of the roughness that is left, at most, if ringing was the most of it.
_MOST_KNOTS = 48  # At high rates, the taps between these many are interpolated.

# These times are in units of 1/ω.
_JITTER_WINDOWS = (0.15, 0.3, 0.45)  # Half-lengths.
_DEFLECTION_WINDOWS = (0.0, 0.04, 0.12)  # Half-lengths: so short that friction hardly shows.
_RINGING = 0.9  # How long an encoder may answer a torque, beyond the delay.


class LoopFit:
    """A joint's fit to all angles of a record, less any ringing of the encoder in answer to the torques.

    Args:
        centre: The middle of a joint that does not turn full circle. Gravity need not show then.

    Attributes:
        record: The positions that the ``fit`` was made to.
        driver: The one that it was made with.
        omega: The joint's own frequency, or that which its motor can give it if that is higher, rad/s.
    """

    def __init__(self, record: Record, centre: float | None, limit: float, rate: float) -> None:
        self._centre = centre
        self._limit = limit
        self._rate = rate
        usable = timely(record)
        self._scan(record, usable)
        calmer = record.less(record.filtered(self.deflection(record, usable)))
        if calmer.roughness(self.omega) < _CALMER * record.roughness(self.omega):
            self._scan(calmer, usable)

    def refitted(self, record: Record, usable: Mask) -> LoopFit:
        """Fit again, with the same upright and kind of driver. So ``usable`` may be a part of the circle."""
        other = copy.copy(self)
        other._refine(record, usable, self.fit.upright, finds_driver=False)
        return other

    def _scan(self, record: Record, usable: Mask) -> None:
        windows = Windows.for_fit(record, FIRST_GUESS, usable)
        centre = self._centre
        drivers = map(Driver, np.arange(0.0, _LONGEST_DELAY, _SCAN_STEP))
        fits = {each: fit_joint(windows.rows(each.delays(record.ages)), centre=centre) for each in drivers}
        self.driver = min(fits, key=lambda each: fits[each].spread)
        self.fit = fits[self.driver]
        is_weightless = abs(self.fit.stiffness) < _WEIGHTLESS * self.fit.gain * peak(record.torques)
        self._refine(record, usable, centre if is_weightless else None, finds_driver=True)

    def _refine(self, record: Record, usable: Mask, upright: float | None, finds_driver: bool) -> None:
        fit = self.fit
        if not fit.gain > _SURE * fit.errors["gain"]:
            raise Missing("the record shows no joint that follows the torque")
        if self._centre is None and not fit.stiffness > _SURE * fit.errors["stiffness"]:
            raise Missing("the record does not show gravity")
        self.record = record
        self.omega = math.sqrt(max(abs(fit.stiffness), fit.gain * peak(record.torques) / 2))
        windows = Windows.for_fit(record, self.omega, usable)
        for _ in range(_REFINEMENTS):
            self.fit, residuals = self._fit_in_detail(windows, upright, is_curved=True)
            self.driver = self.driver.later(np.clip(self.fit.torque("later"), -_SCAN_STEP, _SCAN_STEP))
            if finds_driver:
                self.driver = self.driver.refitted(record, residuals, self._rate)
        self.comparison = Comparison(windows.t, windows.angles, (windows.acceleration, residuals.values))

    def _fit_in_detail(
        self, windows: Windows, upright: float | None, is_curved: bool
    ) -> tuple[JointFit, Residuals]:
        fit = fit_joint(windows.rows(self.delays, in_detail=True), upright, True, is_curved, self._centre)
        gains = fit.gains(windows.angles - fit.upright)
        return fit, Residuals(windows.t, fit.residuals, gains, windows.half, windows.overlap)

    @property
    def delays(self) -> Array:
        """The best guess at each torque's delay."""
        return self.driver.delays(self.record.ages)

    def deflection(self, record: Record, usable: Mask) -> Array:
        """Fit how far each of the last torques moves the encoder off the rigid, delayed motion, in rad/(N·m).

        A belt does that, and so in effect does a lag of the current, where only a delay is modelled.
        """
        count = math.ceil((max(self.driver.delay, 0.0) + _RINGING / self.omega) / record.period)
        knots = np.linspace(0, count, min(count, _MOST_KNOTS) + 1)
        hats = [np.interp(np.arange(count), knots, unit) for unit in np.eye(len(knots))[:-1]]
        smooth, _ = SmoothModel.of(self.fit, self._limit)
        table = np.column_stack((smooth.unexplained(record, self.delays), *map(record.filtered, hats)))
        rows = []
        for width in {record.count(half / self.omega) for half in _DEFLECTION_WINDOWS}:
            middle = record.middles(width, width, usable)[:: count // _MOST_KNOTS + 1]
            rows.append(record.mean(table, middle, width, width) * width**2)
        means = np.vstack(rows)
        # Truncated, so that sequences of torque which the record lacks get no deflection.
        sizes = np.linalg.lstsq(means[:, 1:], means[:, 0], rcond=1e-3)[0]
        return np.array([float(f"{tap:.3g}") for tap in sizes @ hats])

    def jitter(self, usable: Mask) -> float:
        """Return the standard deviation of the single torques' delays, as far as the record shows one."""
        record = self.record
        # Where one cycle's torque can stop the joint, friction also leaves residuals that follow the steps.
        slowest = self.fit.gain * peak(record.torques) * record.period
        usable = usable & (np.abs(np.gradient(record.angles, record.t)) > slowest)
        fits = []
        for half in _JITTER_WINDOWS:
            with contextlib.suppress(Missing):
                windows = Windows(record, half / self.omega, record.roughness(self.omega), usable)
                _, residuals = self._fit_in_detail(windows, self.fit.upright, len(self.fit.curve) > 0)
                fits.append(residuals)
        return random_jitter(record, self.delays, fits)
