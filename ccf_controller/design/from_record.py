"""The first three steps of a design of one joint: fit, bound and validate."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..control.compiler import compilation, is_available
from ..control.guarantee.estimator import Estimator
from ..control.guarantee.local_models import LocalModels
from ..core.arrays import Array, shortened
from ..core.dataset import Dataset
from ..core.errors import CcfError
from ..core.settings import GuaranteeSettings
from ..data.samples import runs_of
from . import from_tuples
from .bounds import Bounds, TimedSteps, WindowResiduals, validated
from .fit import JointFit, Missing
from .identification import LoopFit
from .model import NEAR, Scope, SmoothModel
from .record import Mask, SensorError, Span, peak
from .result import Assumption, Assumptions, Comparison, Estimate, Table, estimated
from .timing import onsets, settings_with, stamp_scatter, timely, timing_assumptions, with_given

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


_Memo = dict[str, Any]
"""What a record has shown, as plain data. Stores keep it, so its keys must stay."""


class JointEstimation(TimedSteps):
    """After its three steps, ``estimate`` holds all that a proof needs.

    There is none while ``design.assumptions`` is empty.

    Attributes:
        estimate: Between the stops, or near upright. Its ``assumptions`` are those of the design.
        limit: The torque limit of an experiment, in N·m.
        sensor: What its encoder showed of itself.
        is_early: Which of its samples are not held out.
        wide: The same model, out to the angle that the motor can hold, as far as the data go, with the
            bounds that hold out there.
    """

    estimate: Estimate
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
        self.design.comparison = Comparison(record.t, record.angles)
        moving = record.without_rest()
        stops = self.scope.stops
        rate = self.settings.rate
        shown = moving if stops else record  # Between stops, a joint is held from the start.
        self.sensor = SensorError.of(shown, shown.angles, begins_at_rest=not stops)
        self.limit = self.given["torque_limit"].value
        self._scatter = stamp_scatter(moving, rate)
        self._record = moving.resampled(rate, self._scatter) if self._scatter else moving
        self._whole = LoopFit(self._record, self.scope.centre, self.limit, rate)
        self.design.comparison = self._whole.comparison

    def bound(self) -> None:
        if self.recording.failure:
            raise Missing(self.recording.failure)
        with compilation.on_stderr() as progress:  # This process may have put it off.
            compilation.load(progress=progress)
        if not is_available():
            raise CcfError("a design needs the compiled solver, and so a numba that works")
        if data := self.recording.data:
            self._from_store(data)
        else:
            self._account = self._best_account()

    def validate(self) -> None:
        if self.recording.record:
            self.design.memo = json.dumps(self._memo())
            self._recall(json.loads(self.design.memo), self._account.states)
        if objection := self.estimate.objection:
            raise Missing(objection)

    def _best_account(self) -> _Account:
        """Bound the errors with a correction for the encoder's deflection, and without."""
        loop = self._whole
        self._lead = shortened(np.clip(-loop.driver.delay, 0.0, _MOST_LEAD / self.settings.rate))
        loop.driver = loop.driver.later(self._lead)
        record = self._record.corrected(self._lead)
        near = timely(record) & self.scope.covers(record.angles, loop.fit.upright)
        self.is_early = np.cumsum(near) <= (1 - _HELD_OUT) * near.sum()
        known = near & self.is_early
        for _ in range(2):  # Each is fitted better once the other is known.
            taps = loop.deflection(record, known)
            loop = loop.refitted(record.less(record.filtered(taps)), known)
        bending = _Account(self, loop)
        if taps.any():
            furthest = self.limit * peak(taps.cumsum())
            how = f"a step to the limit moves the encoder {furthest:.2g} rad off"
            bending.assumptions["deflection"] = Assumption(taps.tolist(), "measured", how)
        try:
            rigid = _Account(self, loop.refitted(record, known))
        except Missing:
            return bending
        ahead = record.period + max(loop.driver.delay, 0.0)
        if bending.bounds.cost(loop.fit.gain, ahead) < _WORTH * rigid.bounds.cost(loop.fit.gain, ahead):
            return bending
        return rigid

    def _memo(self) -> _Memo:
        """Validate the bounds, and return all that the record has shown, as plain data."""
        account = self._account
        assumptions = {name: self.given[name] for name in ("torque_limit", "rate")} | account.assumptions
        if self._scatter or self._lead:
            how = (
                f"the positions are {1e3 * self._lead:.2g} ms ahead of their stamps, "
                f"which scatter by {1e3 * self._scatter:.2g} ms about a constant sample period"
            )
            errors = self._lead - self._scatter, self._lead + self._scatter
            assumptions["stamp_error"] = Assumption(errors, "measured", how)
        stops = self.scope.stops
        reach = np.ptp(stops) / 2 if stops else peak(account.states[:, 0])
        found = account.smooth.estimate(reach, self.limit, self._gravity)
        models = LocalModels(found.model, found.kept, found.uncertainty, must_prove=True)
        settings = settings_with(self.settings, with_given(assumptions, self.given))
        settings = replace(settings, guarantee="continuous", wrap_angles=not stops, velocity_error=-1.0)

        bounds, growth = account.validated(account.near, account.bounds, settings, models)
        objection = "the runtime monitor refutes bounds of twice what the rest of the record demands"
        t = self._record.t
        memo = {
            "smooth": account.smooth,
            "reach": reach,
            "box": account.box(account.near),
            "encoder_error": self.sensor.bound,
            "stops": stops,
            "friction": account.fit.friction,
            "assumptions": {**assumptions, **self._described(bounds)},
            "findings": [
                _fit_in_words(account.fit, self.limit),
                "The controller's tuples are those of the fit's smooth part. "
                "All else is within position_error and disturbance. "
                "The runtime monitor was replayed over the last "
                f"{np.sum(account.near & ~self.is_early):,} cycles, which these bounds were estimated "
                f"without; they were widened by {growth - 1:.0%} until it refuted none.",
            ],
            "left_out": [
                (f"{t[start]:.1f} to {t[stop - 1]:.1f} s", "three times the usual worst")
                for start, stop in runs_of(account.disturbed)
            ],
            "objection": f"{objection}, so the rig may have changed" if growth >= _MOST_WIDENING else "",
        }
        if np.any(account.wide != account.near):
            least = account.demanded(account.wide, bounds.times(1 / SAFETY_FACTOR))
            wide, growth = account.validated(account.wide, least, settings, models)
            if growth < _MOST_WIDENING:
                memo["wide"] = {"box": account.box(account.wide), "assumptions": self._described(wide)}
        return memo

    def _described(self, bounds: Bounds) -> Assumptions:
        sensor = self.sensor
        parts = []
        if sensor.step:
            parts.append(f"half a step of an encoder with {math.tau / sensor.step:.0f} steps")
        if sensor.noise > sensor.step / 20:
            parts.append(f"four times a noise of {sensor.noise:.2g} rad")
        of_error = " and ".join(parts) or "an encoder that shows neither steps nor noise"
        if bounds.position_error > 1.05 * sensor.bound:
            of_error = (
                "the worst residual in short windows, with a safety factor; "
                f"{sensor.bound:.2g} rad of it is {of_error}"
            )
        of_disturbance = (
            "the worst residual in long windows, with a safety factor; "
            f"dry friction is {self._account.fit.friction:.3g} N·m of it"
        )
        return {
            "position_error": Assumption(shortened(bounds.position_error), "measured", of_error),
            "disturbance": estimated(bounds.disturbance, of_disturbance),
        }

    def _from_store(self, data: Dataset) -> None:
        """The store of an experiment remembers what its positions showed. Any other has only its tuples."""
        scope = self.scope
        memo = json.loads(self.recording.memo or "{}")
        if "smooth" in memo and tuple(memo["stops"] or ()) == (scope.stops or ()):
            zero = SmoothModel(*memo["smooth"]).upright
            self._recall(memo, scope.states(data.states[scope.covers(data.states[:, 0], zero)], zero))
            return
        self.design.comparison = from_tuples.comparison(data, scope)
        found = from_tuples.estimate(data, scope, self._gravity)
        self._adopt(found, {**found.assumptions, **_assumptions(memo.get("assumptions", memo))}, {})

    def _recall(self, memo: _Memo, states: Array) -> None:
        """Take the estimate that a memo holds. The ``states`` are only for the report's picture."""
        measured = _assumptions(memo["assumptions"])
        limit = self.given.get("torque_limit", measured["torque_limit"]).value
        found = SmoothModel(*memo["smooth"]).estimate(memo["reach"], limit, self._gravity)
        names = "box", "friction", "findings", "left_out", "objection", "encoder_error"
        found = replace(found, states=states, **{name: memo[name] for name in names})
        self._adopt(found, {**measured, **found.assumptions}, memo.get("wide", {}))

    def _adopt(self, found: Estimate, shown: Assumptions, wide: _Memo) -> None:
        """Make this the estimate, and assume what the data have not ``shown``."""
        rate = self.settings.rate
        half_step = f"half a step of an encoder with {_ASSUMED_STEPS} steps"
        known = {
            "torque_limit": shown["torque_limit"],
            "rate": Assumption(rate, "assumed", "the default"),
            "position_error": Assumption(math.pi / _ASSUMED_STEPS, "assumed", half_step),
            "delay_min": Assumption(0.0, "assumed", "tuples do not show the delay"),
            "delay_max": Assumption(0.5 / rate, "assumed", "half a period; tuples do not show the delay"),
            **shown,
        }
        self.design.assumptions = with_given(known, self.given)
        self.estimate = replace(found, assumptions=self.design.assumptions)
        known.update(_assumptions(wide.get("assumptions", {})))
        self.wide = replace(found, box=wide.get("box", found.box), assumptions=with_given(known, self.given))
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


def _assumptions(noted: _Memo) -> Assumptions:
    return {name: Assumption(*each) for name, each in noted.items()}


class _Account:
    """One way to account for a record: a fit to its corrected positions, and the bounds that this leaves.

    Attributes:
        near: The usable samples within the scope.
        wide: Those out to the angle that the motor can hold.
        disturbed: Those that are left out, as of a push.
        bounds: Those that the early samples within the scope demand.
        states: Those of the wide motion.
    """

    def __init__(self, steps: JointEstimation, loop: LoopFit) -> None:
        self._loop = loop
        self._is_early = steps.is_early
        self._scope = scope = steps.scope
        self._limit = limit = steps.limit
        self.fit = fit = loop.fit
        record = loop.record
        held_angle = math.asin(min(fit.gain * limit / max(fit.stiffness, 1e-9), 1.0))
        wide_scope = Scope(scope.stops, np.clip(held_angle, NEAR, _FURTHEST))
        wide = timely(record) & wide_scope.covers(record.angles, fit.upright)
        near = wide & scope.covers(record.angles, fit.upright)
        smooth, nonlinearity = SmoothModel.of(fit, limit)
        self.smooth = smooth if scope.stops else smooth._replace(fitted=NEAR)

        timing_within = partial(loop.driver.timing, record, steps.settings.rate, is_frugal=steps.is_frugal)
        error = min(2 * fit.errors["later"] / fit.gain, _DELAY_ERROR * record.period)
        is_timely = record.ages <= timing_within(error).age_max
        jitter = SAFETY_FACTOR * math.sqrt(3) * loop.jitter(near & is_timely)
        timing = timing_within(error + jitter)
        how = "the best fit, with two standard errors"
        if jitter:
            how += f" and a jitter of ±{1e3 * jitter:.2f} ms"
        self.assumptions = timing_assumptions(timing, record, how)

        self._residuals = WindowResiduals(record, self.smooth, *onsets(record, timing))
        friction = max(fit.friction, fit.torque("friction") + fit.torque("load") * limit) * fit.gain
        disturbance = nonlinearity + (friction + _LEAST_DISTURBANCE * loop.omega**2) / smooth.gain
        floor = Bounds(max(steps.sensor.bound, _LEAST_ERROR) / SAFETY_FACTOR, disturbance)
        self.disturbed = self._residuals.disturbed(near, floor)
        self.near = near & ~self.disturbed
        self.wide = wide & ~self.disturbed
        error, disturbance = self.demanded(self.near, floor)
        self.bounds = Bounds(1.01 * error, disturbance)  # Rounding must not refute an exact half step.
        self.states = self._states(self.wide)

    def demanded(self, usable: Mask, floor: Bounds) -> Bounds:
        """Return the bounds that the early ones of these samples demand, with the safety factor."""
        return self._residuals.least_bounds(usable & self._is_early, floor).times(SAFETY_FACTOR)

    def _states(self, usable: Mask) -> Array:
        loop = self._loop
        return self._scope.states(loop.record.states(usable, loop.omega), self.fit.upright)

    def box(self, usable: Mask) -> Span:
        """Return how far these samples reach on both sides: from the middle, and in speed."""
        theta, speed = self._states(usable).T
        return self._scope.reach(theta.min(), theta.max(), self.fit.upright), min(-speed.min(), speed.max())

    def validated(
        self, usable: Mask, bounds: Bounds, settings: GuaranteeSettings, models: LocalModels
    ) -> tuple[Bounds, float]:
        """Return bounds that hold on the held-out samples too, and the factor by which they grew."""
        smooth = self.smooth
        record = self._loop.record
        centred = replace(record, angles=self._scope.theta(record.angles, smooth.upright))
        held_out = usable & ~self._is_early & record.is_whole
        limits = np.array([self._limit])
        half = math.sqrt(SAFETY_FACTOR)

        def refutes(bounds: Bounds) -> bool:
            """The held-out part must pass with half of the safety factor to spare."""
            error, disturbance = bounds.times(1 / half)
            monitor = Estimator(replace(settings, position_error=(error,), disturbance=(disturbance,)))
            monitor.adopt(models, (-limits, limits))
            for is_usable, t, angle, torque, age in centred.cycles(held_out):
                if not is_usable:
                    monitor.restart()
                elif monitor.observe(t, np.array([angle, 0.0]), [math.nan], age):
                    monitor.sent(np.array([torque]), age)
                else:
                    return True
            return False

        bounds, growth = validated(bounds, refutes, _WIDENING, _MOST_WIDENING)
        # The monitor lets more pass than the windows do, so they see that part too, with half of the factor.
        error, disturbance = self._residuals.least_bounds(usable, bounds.times(1 / half)).times(half)
        if stops := self._scope.stops:  # Beyond the data, the gain may change by half as much again.
            at_stops = smooth.gains(np.subtract(stops, smooth.upright))
            at_ends = smooth.gains(np.quantile(self.states[:, 0], (0, 1)))
            disturbance += self._limit * peak(at_stops - at_ends) / smooth.gain / 2
        return Bounds(error, disturbance), growth


def _fit_in_words(fit: JointFit, limit: float) -> str:
    """Say how good the fit is, and name each flaw that stands out."""
    flaws = (  # The term, its factor to a torque, and its words.
        ("offset", 1.0, "an offset of {:.2g} N·m"),
        ("offset", -1.0, "an offset of -{:.2g} N·m"),
        ("load", limit, "{:.2g} N·m more friction at the limit"),
        ("sag", limit**3, "{:.2g} N·m less torque at the limit than its slope promises"),
        ("dead", 1.0, "a dead band of {:.2g} N·m"),
        ("friction", -1.0, "a dry friction of −{:.2g} N·m, which is not physical"),
        ("damping", -1.0, "a viscous friction of −{:.2g} N·m·s/rad, which is not physical"),
    )
    seen = []
    for name, factor, words in flaws:
        size = factor * fit.torque(name)
        if size > max(_SURE * abs(factor) * fit.errors[name] / fit.gain, _NOTABLE * limit):
            seen.append(words.format(size))
    explained = f"The fit explains {fit.explained:.1%} of the accelerations' variance"
    return f"{explained}, and finds {', '.join(seen)}." if seen else f"{explained}."
