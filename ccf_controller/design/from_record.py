"""The first three steps of a design of one joint: fit, bound and validate."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..control.compiler import compilation, is_available
from ..control.guarantee.estimator import Estimator
from ..control.guarantee.local_models import LocalModels
from ..control.guarantee.timing import Timing
from ..core.arrays import Array, shortened
from ..core.dataset import Dataset
from ..core.errors import CcfError
from ..core.settings import GuaranteeSettings
from . import from_tuples
from .bounds import Bounds, TimedSteps, WindowResiduals, validated
from .fit import JointFit, Missing
from .identification import LoopFit
from .model import NEAR, Scope, SmoothModel
from .record import Mask, SensorError
from .result import Assumption, Comparison, Estimate, Table
from .timing import Driver, onsets, settings_with, stamp_scatter, timely, timing_assumptions, with_given

SAFETY_FACTOR = 1.15
"""On each bound. The worst of a minute is not the worst there is."""

_FURTHEST = 1.1  # rad from upright: the motion beyond is not used, however strong the motor.
_HELD_OUT = 1 / 3  # The last share of the time, which only the validation gets to see.
_WIDENING = 1.1
_MOST_WIDENING = 2.0
_WORTH = 0.9  # A deflection is corrected for if that brings the bounds' cost down to this share.
_MOST_LEAD = 0.6  # Periods. A simulator that steps by semi-implicit Euler is half of its step ahead.
_DELAY_ERROR = 0.02  # Periods. A delay that is steadily off by more acts as an error of the positions.
_LEAST_ERROR = 5e-5  # rad that a fit of a minute cannot vouch for.
_LEAST_DISTURBANCE = 0.004  # Likewise, as a share of gravity's torque.
_SURE = 3.0  # Standard errors by which a flaw must stand out, to be named.
_NOTABLE = 0.01  # It must also be this share of the torque limit.
_ASSUMED_STEPS = 4096


class JointEstimation(TimedSteps):
    """After its three steps, ``estimate`` and ``design.assumptions`` hold all that a proof needs.

    Attributes:
        estimate: Between the stops, or near upright. None until the bounds are known.
        wide: The same model, out to the angle that the motor can hold, as far as the data go. Its
            ``assumptions`` are those of the design, with the bounds that hold out there.
    """

    estimate: Estimate | None = None
    wide: Estimate

    @property
    def scope(self) -> Scope:
        """The angles at which ``estimate`` holds."""
        return Scope(self.settings.stop_angles)

    @property
    def _gravity(self) -> float:
        return self.settings.gravity if self.settings.gravity > 0 else 9.81

    def fit(self) -> None:
        if (record := self.recording.record) is None:
            return
        self.design.comparison = Comparison(record.t, record.angles, np.zeros(0), np.zeros(0))
        moving = record.without_rest()
        shown = moving if self.scope.stops else record  # Between stops, a joint is held from the start.
        self._sensor = SensorError.of(shown, shown.angles, begins_at_rest=not self.scope.stops)
        rate = self.settings.rate
        self._limit = self.given["torque_limit"].value
        self._scatter = stamp_scatter(moving, rate)
        self._record = moving.resampled(rate, self._scatter) if self._scatter else moving
        self._whole = LoopFit.of(self._record, timely(self._record), self.scope.centre, self._limit, rate)
        self.design.comparison = self._whole.comparison

    def bound(self) -> None:
        if self.recording.failure:
            raise Missing(self.recording.failure)
        with compilation.on_stderr() as progress:  # This process may have put it off.
            compilation.load(progress=progress)
        if not is_available():
            raise CcfError("a design needs the compiled solver, and so a numba that works")
        if self.recording.data:
            self._from_store(self.recording.data)
        else:
            self._account = self._best_account()

    def validate(self) -> None:
        if self.recording.record:
            self.design.memo = json.dumps(self._memo())
            self._recall(json.loads(self.design.memo), self._account.data)
        if self.estimate and self.estimate.objection:
            raise Missing(self.estimate.objection)

    def _best_account(self) -> _Account:
        """Bound the errors with a correction for the encoder's deflection, and without."""
        loop = self._whole
        rate = self.settings.rate
        self._lead = shortened(np.clip(-loop.driver.delay, 0.0, _MOST_LEAD / rate))
        record = self._record.corrected(self._lead)
        loop = replace(loop, driver=loop.driver.later(self._lead))
        near = timely(record) & self.scope.covers(record.angles, loop.fit.upright)
        is_early = np.cumsum(near) <= (1 - _HELD_OUT) * near.sum()
        known = near & is_early

        def timing_of(driver: Driver, error: float) -> Timing:
            return driver.timing(record, rate, error, self.is_frugal)

        def account(fitted: LoopFit, taps: Array) -> _Account:
            return _Account(fitted, taps, self.scope, is_early, self._sensor, self._limit, timing_of)

        for _ in range(2):  # Each is fitted better once the other is known.
            taps = loop.deflection(record, known, self._limit)
            loop = loop.refitted(record.corrected(taps=taps), known)
        bending = account(loop, taps)
        try:
            rigid = account(loop.refitted(record, known), np.zeros(1))
        except Missing:
            return bending
        ahead = record.period + max(loop.driver.delay, 0.0)
        if bending.bounds.cost(loop.fit.gain, ahead) < _WORTH * rigid.bounds.cost(loop.fit.gain, ahead):
            return bending
        return rigid

    def _memo(self) -> dict[str, Any]:
        """Validate the bounds, and return all that the record has shown, as plain data."""
        account = self._account
        record = account.loop.record
        assumptions = {name: self.given[name] for name in ("torque_limit", "rate")} | account.assumptions
        if self._scatter or self._lead:
            how = (
                f"the positions are {1e3 * self._lead:.2g} ms ahead of their stamps, "
                f"which scatter by {1e3 * self._scatter:.2g} ms about a constant sample period"
            )
            errors = self._lead - self._scatter, self._lead + self._scatter
            assumptions["stamp_error"] = Assumption(errors, "measured", how)
        stops = self.scope.stops
        reach = np.ptp(stops) / 2 if stops else np.abs(account.data.states[:, 0]).max()
        found = account.smooth.estimate(reach, self._limit, self._gravity)
        models = LocalModels(found.model, found.kept, found.uncertainty, must_prove=True)
        settings = settings_with(self.settings, with_given(assumptions, self.given))
        settings = replace(settings, guarantee="continuous", wrap_angles=not stops, velocity_error=-1.0)

        def monitor(bounds: Bounds) -> _JointMonitor:
            # The held-out part must pass with half of the safety factor to spare.
            return _JointMonitor(settings, models, bounds.times(SAFETY_FACTOR**-0.5), self._limit)

        bounds, growth = account.validated(account.near, account.bounds, monitor)
        objection = "the runtime monitor refutes bounds of twice what the rest of the record demands"
        memo = {
            "smooth": account.smooth,
            "reach": reach,
            "box": account.box(account.near),
            "encoder_error": self._sensor.bound,
            "stops": stops,
            "friction": max(account.loop.fit.friction, 0.0),
            "assumptions": assumptions | self._described(bounds),
            "findings": [
                _fit_in_words(account.loop.fit, self._limit),
                "The controller's tuples are those of the fit's smooth part. "
                "All else is within position_error and disturbance. "
                "The runtime monitor was replayed over the last "
                f"{np.sum(account.near & ~account.is_early):,} cycles, which these bounds were estimated "
                f"without; they were widened by {growth - 1:.0%} until it refuted none.",
            ],
            "left_out": [
                (f"{record.t[part][0]:.1f} to {record.t[part][-1]:.1f} s", "three times the usual worst")
                for (part,) in ndimage.find_objects(ndimage.label(account.disturbed)[0])
            ],
            "objection": f"{objection}, so the rig may have changed" if growth >= _MOST_WIDENING else "",
        }
        if np.any(account.wide != account.near):
            start = account.estimated(account.wide, bounds.times(1 / SAFETY_FACTOR))
            wide, growth = account.validated(account.wide, start, monitor)
            if growth < _MOST_WIDENING:
                memo["wide"] = {"box": account.box(account.wide), "assumptions": self._described(wide)}
        return memo

    def _described(self, bounds: Bounds) -> dict[str, Assumption]:
        sensor = self._sensor
        parts = []
        if sensor.step:
            parts.append(f"half a step of an encoder with {math.tau / sensor.step:.0f} steps")
        if sensor.noise > sensor.step / 20:
            parts.append(f"four times a noise of {sensor.noise:.2g} rad")
        of_error = " and ".join(parts) or "an encoder that shows neither steps nor noise"
        worst = "the worst residual in {} windows, with a safety factor"
        if bounds.position_error > 1.05 * sensor.bound:
            of_error = f"{worst.format('short')}; {sensor.bound:.2g} rad of it is {of_error}"
        friction = max(self._account.loop.fit.friction, 0.0)
        of_disturbance = f"{worst.format('long')}; dry friction is {friction:.3g} N·m of it"
        return {
            "position_error": Assumption(shortened(bounds.position_error), "measured", of_error),
            "disturbance": Assumption(shortened(bounds.disturbance), "estimated", of_disturbance),
        }

    def _from_store(self, data: Dataset) -> None:
        """The store of an experiment remembers what its positions showed. Any other has only its tuples."""
        scope = self.scope
        memo = json.loads(self.recording.memo or "{}")
        if "smooth" in memo and tuple(memo["stops"] or ()) == (scope.stops or ()):
            self._recall(memo, from_tuples.within(data, scope, SmoothModel(*memo["smooth"]).upright))
            return
        self.design.comparison = from_tuples.comparison(data, scope)
        found = from_tuples.estimate(data, scope, self._gravity)
        measured = _assumptions(memo.get("assumptions", memo))
        self._adopt(replace(found, assumptions=found.assumptions | measured), {})

    def _recall(self, memo: Mapping[str, Any], data: Dataset | None) -> None:
        """Take the estimate that a memo holds. ``data`` are only for the report's picture."""
        measured = _assumptions(memo["assumptions"])
        limit = (measured | dict(self.given))["torque_limit"].value
        found = SmoothModel(*memo["smooth"]).estimate(memo["reach"], limit, self._gravity)
        as_noted = {
            name: memo[name] for name in ("friction", "findings", "left_out", "objection", "encoder_error")
        }
        found = replace(found, data=data or found.data, box=np.array(memo["box"]), **as_noted)
        self._adopt(replace(found, assumptions=measured | found.assumptions), memo.get("wide", {}))

    def _adopt(self, found: Estimate, wide: Mapping[str, Any]) -> None:
        """Make this the estimate, and assume what the data do not show."""
        rate = self.settings.rate
        half_step = f"half a step of an encoder with {_ASSUMED_STEPS} steps"
        known = {
            "torque_limit": Assumption(
                np.abs(found.data.inputs).max(), "assumed", "the greatest recorded torque"
            ),
            "rate": Assumption(rate, "assumed", "the default"),
            "position_error": Assumption(math.pi / _ASSUMED_STEPS, "assumed", half_step),
            "delay_min": Assumption(0.0, "assumed", "tuples do not show the delay"),
            "delay_max": Assumption(0.5 / rate, "assumed", "half a period; tuples do not show the delay"),
            **found.assumptions,
        }
        self.estimate = found
        self.design.assumptions = with_given(known, self.given)
        further_out = with_given(known | _assumptions(wide.get("assumptions", {})), self.given)
        self.wide = replace(found, box=np.array(wide.get("box", found.box)), assumptions=further_out)
        model = found.model
        self.design.findings += [
            f"θ = 0 is at {found.zero:.4f} rad in the data. They fit a pendulum of {model.mass:.4g} kg at "
            f"{model.length:.4g} m under a gravity of {model.gravity:.3g} m/s², with a viscous friction of "
            f"{model.damping:.3g} N·m·s/rad and a dry one of {found.friction:.3g} N·m. "
            f"They reach {self.wide.box[0]:.2f} rad from the middle, and {self.wide.box[1]:.2f} rad/s.",
            *found.findings,
        ]
        if found.left_out:
            self.design.findings += [
                "These stretches were left out, as they miss the fit by far more than all others. "
                "A push or a stall does that.",
                Table(("Stretch", "Worst residual"), found.left_out),
            ]


def _assumptions(noted: Mapping[str, Any]) -> dict[str, Assumption]:
    return {name: Assumption(*each) for name, each in noted.items()}


class _Account:
    """One way to account for a record: a fit to its corrected positions, and the bounds that this leaves.

    Attributes:
        is_early: Which samples are not held out.
        near: The usable samples within the ``scope``.
        wide: Those out to the angle that the motor can hold.
        disturbed: Those that are left out, as of a push.
        bounds: Those that the early samples within the scope demand.
        data: The wide motion, to look at.
    """

    def __init__(
        self,
        loop: LoopFit,
        taps: Array,
        scope: Scope,
        is_early: Mask,
        sensor: SensorError,
        limit: float,
        timing_of: Callable[[Driver, float], Timing],
    ) -> None:
        self.loop = loop
        self.is_early = is_early
        self._scope = scope
        self._limit = limit
        record = loop.record
        fit = loop.fit
        held_angle = math.asin(min(fit.gain * limit / max(fit.stiffness, 1e-9), 1.0))
        wide_scope = Scope(scope.stops, np.clip(held_angle, NEAR, _FURTHEST))
        wide = timely(record) & wide_scope.covers(record.angles, fit.upright)
        near = wide & scope.covers(record.angles, fit.upright)
        smooth, nonlinearity = SmoothModel.of(fit, limit)
        self.smooth = smooth if scope.stops else smooth._replace(fitted=NEAR)

        error = min(2 * fit.errors["later"] / fit.gain, _DELAY_ERROR * record.period)
        is_timely = record.ages <= timing_of(loop.driver, error).age_max
        jitter = SAFETY_FACTOR * math.sqrt(3) * loop.jitter(near & is_timely)
        timing = timing_of(loop.driver, error + jitter)
        how = "the best fit, with two standard errors"
        if jitter:
            how += f" and a jitter of ±{1e3 * jitter:.2f} ms"
        self.assumptions = timing_assumptions(timing, record, how)
        if taps.any():
            how = f"a step to the limit moves the encoder {limit * np.abs(np.cumsum(taps)).max():.2g} rad off"
            self.assumptions["deflection"] = Assumption(taps.tolist(), "measured", how)

        self._residuals = WindowResiduals(record, self.smooth, *onsets(record, timing))
        friction = max(fit.friction, fit.friction + fit.torque("load") * limit, 0.0) * fit.gain
        disturbance = nonlinearity + (friction + _LEAST_DISTURBANCE * loop.omega**2) / self.smooth.gain
        floor = Bounds(max(sensor.bound, _LEAST_ERROR) / SAFETY_FACTOR, disturbance)
        self.disturbed = self._residuals.disturbed(near, floor)
        self.near = near & ~self.disturbed
        self.wide = wide & ~self.disturbed
        error, disturbance = self.estimated(self.near, floor)
        self.bounds = Bounds(1.01 * error, disturbance)  # Rounding must not refute an exact half step.
        self.data = self._tuples(self.wide)

    def estimated(self, usable: Mask, floor: Bounds) -> Bounds:
        """Return the bounds that the early ones of these samples demand, with the safety factor."""
        return self._residuals.least_bounds(usable & self.is_early, floor).times(SAFETY_FACTOR)

    def _tuples(self, usable: Mask) -> Dataset:
        loop = self.loop
        data = loop.record.tuples(usable, loop.omega, loop.delays)
        angles, speeds = data.states.T
        states = np.column_stack((self._scope.theta(angles, self.smooth.upright), speeds))
        return Dataset(states, data.inputs, data.derivatives)

    def box(self, usable: Mask) -> list[float]:
        """Return how far these samples reach on both sides: from the middle, and in speed."""
        theta, speed = self._tuples(usable).states.T
        return [
            self._scope.reach(theta.min(), theta.max(), self.smooth.upright),
            min(-speed.min(), speed.max()),
        ]

    def validated(self, usable: Mask, bounds: Bounds, monitor: Any) -> tuple[Bounds, float]:
        """Return bounds that hold on the held-out samples too, and the factor by which they grew."""
        record = self.loop.record
        smooth = self.smooth
        centred = replace(record, angles=self._scope.theta(record.angles, smooth.upright))
        held_out = usable & ~self.is_early & record.is_whole
        bounds, growth = validated(bounds, centred, held_out, monitor, _WIDENING, _MOST_WIDENING)
        # The monitor lets more pass than the windows do, so they see that part too, with half of the factor.
        half = math.sqrt(SAFETY_FACTOR)
        error, disturbance = self._residuals.least_bounds(usable, bounds.times(1 / half)).times(half)
        if stops := self._scope.stops:  # Beyond the data, the gain may change by half as much again.
            theta = self.data.states[:, 0]
            change = smooth.gains(np.subtract(stops, smooth.upright)) - smooth.gains(
                np.quantile(theta, (0, 1))
            )
            disturbance += self._limit * np.abs(change).max() / smooth.gain / 2
        return Bounds(error, disturbance), growth


class _JointMonitor:
    """See :class:`ReplayedMonitor`."""

    def __init__(
        self, settings: GuaranteeSettings, models: LocalModels, bounds: Bounds, limit: float
    ) -> None:
        error, disturbance = bounds
        self._estimator = Estimator(replace(settings, position_error=(error,), disturbance=(disturbance,)))
        self._estimator.adopt(models, (np.array([-limit]), np.array([limit])))
        self.restart = self._estimator.restart

    def cycle(self, t: float, angles: float, command: float, age: float) -> int | None:
        agrees = self._estimator.observe(t, np.array((angles, 0.0)), [math.nan], age)
        self._estimator.sent(np.array([command]), age)
        return None if agrees else 0


def _fit_in_words(fit: JointFit, limit: float) -> str:
    """Say how good the fit is, and name each flaw that stands out."""
    flaws = (  # The term, its factor to a torque, and its words.
        ("offset", math.copysign(1, fit.terms["offset"]), f"an offset of {fit.torque('offset'):.2g} N·m"),
        ("load", limit, "{:.2g} N·m more friction at the limit"),
        ("sag", limit**3, "{:.2g} N·m less torque at the limit than its slope promises"),
        ("dead", 1.0, "a dead band of {:.2g} N·m"),
        ("friction", -1.0, "a dry friction of −{:.2g} N·m, which is not physical"),
        ("damping", -1.0, "a viscous friction of −{:.2g} N·m·s/rad, which is not physical"),
    )
    seen = [
        words.format(factor * fit.torque(name))
        for name, factor, words in flaws
        if factor * fit.torque(name)
        > max(_SURE * abs(factor) * fit.errors[name] / fit.gain, _NOTABLE * limit)
    ]
    explained = f"The fit explains {fit.explained:.1%} of the accelerations' variance"
    return f"{explained}, and finds {', '.join(seen)}." if seen else f"{explained}."
