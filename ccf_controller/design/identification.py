"""The fit of one joint to a record: its model, its driver, and how its encoder gives way."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from .fit import JointFit, Missing, fit_joint
from .model import SmoothModel
from .record import Mask, Record, Windows
from .result import Comparison
from .timing import Driver, Residuals, random_jitter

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


@dataclass(frozen=True)
class LoopFit:
    """A joint's fit to the ``windows`` of a ``record``, and the ``driver`` that it was made with.

    Attributes:
        centre: The middle of a joint that does not turn full circle. Gravity need not show then.
        omega: The joint's own frequency, or that which its motor can give it if that is higher, rad/s.
    """

    record: Record
    windows: Windows
    fit: JointFit
    driver: Driver
    centre: float | None
    omega: float

    @classmethod
    def of(cls, record: Record, usable: Mask, centre: float | None, limit: float, rate: float) -> LoopFit:
        """Fit all angles of a record. If the encoder rings in answer to the torques, fit without that."""
        loop = cls._scanned(record, usable, centre, rate)
        calmer = record.corrected(taps=loop.deflection(record, usable, limit))
        if calmer.roughness(loop.omega) < _CALMER * record.roughness(loop.omega):
            return cls._scanned(calmer, usable, centre, rate)
        return loop

    @classmethod
    def _scanned(cls, record: Record, usable: Mask, centre: float | None, rate: float) -> LoopFit:
        windows = Windows.for_fit(record, None, usable)
        drivers = map(Driver, np.arange(0.0, _LONGEST_DELAY, _SCAN_STEP))
        fits = {each: fit_joint(windows.rows(each.delays(record.ages)), centre=centre) for each in drivers}
        driver = min(fits, key=lambda each: fits[each].spread)
        fit = fits[driver]
        is_weightless = abs(fit.stiffness) < _WEIGHTLESS * fit.gain * np.abs(record.torques).max()
        loop = cls(record, windows, fit, driver, centre, 0.0)
        return loop._refined(record, usable, centre if is_weightless else None, rate)

    def refitted(self, record: Record, usable: Mask) -> LoopFit:
        """Fit again, with the same upright and kind of driver. So ``usable`` may be a part of the circle."""
        return self._refined(record, usable, self.fit.upright)

    def _refined(self, record: Record, usable: Mask, upright: float | None, rate: float = 0.0) -> LoopFit:
        """With a ``rate``, the kind of driver is found too."""
        fit = self.fit
        if not fit.gain > _SURE * fit.errors["gain"]:
            raise Missing("the record shows no joint that follows the torque")
        if self.centre is None and not fit.stiffness > _SURE * fit.errors["stiffness"]:
            raise Missing("the record does not show gravity")
        omega = math.sqrt(max(abs(fit.stiffness), fit.gain * np.abs(record.torques).max() / 2))
        loop = replace(self, record=record, windows=Windows.for_fit(record, omega, usable), omega=omega)
        for _ in range(_REFINEMENTS):
            fit = fit_joint(loop.windows.rows(loop.delays, in_detail=True), upright, True, True, self.centre)
            driver = loop.driver.later(np.clip(fit.later, -_SCAN_STEP, _SCAN_STEP))
            if rate:
                driver = driver.refitted(record, self._residuals(loop.windows, fit), rate)
            loop = replace(loop, fit=fit, driver=driver)
        return loop

    def _residuals(self, windows: Windows, fit: JointFit) -> Residuals:
        gains = fit.gains(self.record.angles[windows.middle] - fit.upright)
        return Residuals(self.record.t[windows.middle], fit.residuals, gains, windows.half, windows.overlap)

    @property
    def delays(self) -> Array:
        """The best guess at each torque's delay."""
        return self.driver.delays(self.record.ages)

    @property
    def comparison(self) -> Comparison:
        """The accelerations of the fit's windows, beside its own."""
        seen = self.windows.acceleration
        middle = self.windows.middle
        return Comparison(self.record.t[middle], self.record.angles[middle], seen, seen - self.fit.residuals)

    def deflection(self, record: Record, usable: Mask, limit: float) -> Array:
        """Fit how far each of the last torques moves the encoder off the rigid, delayed motion, in rad/(N·m).

        A belt does that, and so in effect does a lag of the current, where only a delay is modelled.
        """
        count = math.ceil((max(self.driver.delay, 0.0) + _RINGING / self.omega) / record.period)
        knots = np.linspace(0, count, min(count, _MOST_KNOTS) + 1)
        hats = [np.interp(np.arange(count), knots, unit) for unit in np.eye(len(knots))[:-1]]
        smooth, _ = SmoothModel.of(self.fit, limit)
        table = np.column_stack((smooth.unexplained(record, self.delays), *map(record.filtered, hats)))
        gram = np.zeros((len(knots), len(knots)))
        for width in {record.count(half / self.omega) for half in _DEFLECTION_WINDOWS}:
            middle = record.middles(width, width, usable)[:: count // _MOST_KNOTS + 1]
            rows = record.mean(table, middle, width, width) * width**2
            gram += rows.T @ rows
        # Truncated, so that sequences of torque which the record lacks get no deflection.
        sizes = np.linalg.lstsq(gram[1:, 1:], gram[1:, 0], rcond=1e-6)[0]
        return np.array([float(f"{tap:.3g}") for tap in sizes @ hats])

    def jitter(self, usable: Mask) -> float:
        """Return the standard deviation of the single torques' delays, as far as the record shows one."""
        record = self.record
        # Where one cycle's torque can stop the joint, friction also leaves residuals that follow the steps.
        slowest = self.fit.gain * np.abs(record.torques).max() * record.period
        usable = usable & (np.abs(np.gradient(record.angles, record.t)) > slowest)
        fits = []
        for half in _JITTER_WINDOWS:
            with contextlib.suppress(Missing):
                windows = Windows(record, half / self.omega, record.roughness(self.omega), usable)
                rows = windows.rows(self.delays, in_detail=True)
                fit = fit_joint(rows, self.fit.upright, True, len(self.fit.curve) > 0, self.centre)
                fits.append(self._residuals(windows, fit))
        return random_jitter(record, self.delays, fits)
