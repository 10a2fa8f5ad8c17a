"""Each bound of the proof against a truth that takes all the liberties that the assumptions leave it."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from support.pendulum import ROOT

from ccf_controller.control.guarantee.timing import HOLD, Timing
from ccf_controller.control.task import Task
from ccf_controller.control.underactuated.decrease import greatest
from ccf_controller.control.underactuated.estimator import MomentumEstimator
from ccf_controller.control.underactuated.region import Prover
from ccf_controller.control.underactuated.remainder import remainder_over
from ccf_controller.control.underactuated.safety_filter import PoleFilter
from ccf_controller.control.underactuated.shield import Shield
from ccf_controller.control.underactuated.upright import NO_CAP, Upright
from ccf_controller.runs.settings.scenario import resolve

KINDS = ("cart", "rotary")
ROUNDING = 1e-7


def stored(kind):
    settings = resolve("hardware", {"config": str(ROOT / "test/released/carried" / kind / "rig.yaml")})
    return Shield.checked(settings, Task.from_settings(settings)), Timing.from_settings(settings)


class Truth:
    """The model itself. Each error sits at one end of its bound, and changes ends now and then."""

    def __init__(self, upright, timing, start, seed):
        self.upright, self.timing, self.random = upright, timing, np.random.default_rng(seed)
        self.x, self.t, self.u, self.number, self.queue = np.array(start, float), 0.0, 0.0, -1, []
        self.signs, self.count = self.random.choice((-1.0, 1.0), 5), 0

    def read(self):
        self.signs[self.random.random(5) < (0.06, 0.06, 0.01, 0.01, 0.01)] *= -1
        return (self.x[:2] + self.signs[:2] * self.upright.position_error).tolist()

    def slope(self, x):
        first, second = self.signs[2:4] * self.upright.disturbance
        return np.array((*x[2:], *self.upright.model.accelerations(x, self.u + first, second)))

    def period(self, u, seconds=None):
        """Yield the number of the acting command, x and ẋ, at the ends of every smooth piece."""
        is_early = (u - (self.queue[-1][1] if self.queue else self.u)) * self.signs[4] > 0
        self.queue.append(
            (self.t + (self.timing.delay_min if is_early else self.timing.delay_max), u, self.count)
        )
        end, self.count = (
            self.t + (seconds or self.random.choice((0.95, 1.0, 1.05)) / self.timing.rate),
            self.count + 1,
        )
        while self.t < end:
            while self.queue and self.queue[0][0] <= self.t:
                _, self.u, self.number = self.queue.pop(0)
            until = min(self.queue[0][0] if self.queue else end, end)
            h, x, a = until - self.t, self.x, self.slope(self.x)
            yield self.number, x, a
            c = self.slope(x + h / 2 * (b := self.slope(x + h / 2 * a)))
            self.x, self.t = x + h / 6 * (a + 2 * b + 2 * c + self.slope(x + h * c)), until
            yield self.number, self.x, self.slope(self.x)


def forces_of(upright, x, slope, u):
    """Return w, as what the linear model lacks."""
    return upright.mass @ (slope - upright.A @ x)[2:] - (u - upright.model.offset, 0.0)


# With one source of error at a time, no term hides behind another's slack.
SOURCES = {
    "all": (1, 1, 1e-4),
    "disturbance": (1e-4, 8, 0),
    "encoders": (1, 1e-3, 0),
    "onsets": (1e-4, 1e-3, 4e-4),
    "remainder": (1e-4, 1e-3, 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("kind", KINDS)
def test_the_estimate_the_envelope_and_the_forecast_hold_the_truth(kind, source):
    ((upright, decrease, level, _), timing), (error, force, jitter) = stored(kind), SOURCES[source]
    model = upright.model._replace(offset=0.02 * upright.limit, spring=0.05 * upright.limit)
    model = model._replace(damping=10 * model.damping, pole_damping=0.5)
    bounds = np.multiply(force, upright.disturbance), np.multiply(error, upright.position_error)
    upright, timing = (
        Upright(model, upright.limit, *bounds),
        replace(timing, delay_max=timing.delay_min + jitter),
    )
    estimator, truth = (
        MomentumEstimator(upright, decrease.gains, timing.rate),
        Truth(upright, timing, [0] * 4, 1),
    )
    shield, rows, forecasts = PoleFilter(estimator, decrease, level, None), decrease.rows(upright), {}
    momenta, span = np.linalg.inv(upright.from_momenta), timing.delay_max + HOLD / timing.rate
    momenta, tightest = np.vstack((momenta, upright.momenta(decrease.gains)[2] @ momenta[2:])), 0.0
    for k in range(700):
        assert estimator.observe(truth.t, *truth.read(), span)
        is_near = truth.x @ decrease.P @ truth.x < 0.4
        u = truth.random.choice((-1, 1)) * upright.limit if is_near else decrease.gains @ truth.x
        u, envelope, now = float(np.clip(u, -upright.limit, upright.limit)), estimator.envelope, truth.t
        if envelope:
            shares = np.abs(momenta @ truth.x - estimator.centre) / estimator.radius
            assert shares.max() <= 1 + 1e-4 and np.all(
                np.abs(truth.x - estimator.state) <= np.multiply(estimator.state_radius, 1 + 1e-4)
            )
            shield.open(now, timing.delay_min, timing.delay_max, False)
            forecasts[k], tightest = np.transpose(shield.intervals(u)), max(tightest, shares[2:].max())
            value = shield.greatest_value(span)
        estimator.sent(u, now + timing.delay_min, now + timing.delay_max)
        for number, x, slope in truth.period(u):
            if envelope:
                assert np.all(np.abs(slope) <= envelope.speeds + envelope.accelerations)
                assert np.all(np.abs(forces_of(upright, x, slope, truth.u)) <= envelope.forces)
                assert x @ decrease.P @ x <= value
            if number in forecasts:
                assert np.all(np.abs(rows @ x - forecasts[number][0]) <= forecasts[number][1] + ROUNDING)
    assert len(forecasts) > 690 and tightest > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_in_the_region_every_cycle_is_certified_and_true(kind):
    """The truth is lifted to the edge of the region by commands of the test's own, and then let go."""
    (upright, decrease, level, proof), timing = stored(kind)
    P, span, edge = decrease.P, timing.delay_max + HOLD / timing.rate, 0.0
    estimator, truth = (
        MomentumEstimator(upright, decrease.gains, timing.rate),
        Truth(upright, timing, [0] * 4, 2),
    )
    shield, margins, push = PoleFilter(estimator, decrease, level, proof), {}, P @ upright.forcing[:, 0]
    for k in range(2000):
        assert estimator.observe(truth.t, *truth.read(), span, proof.forces if k else NO_CAP)
        u, outward = 0.0, math.copysign(upright.limit, truth.x @ push)
        if k > 0.2 * timing.rate:
            shield.open(truth.t, timing.delay_min, timing.delay_max, True)
            (_, _, (law, doubt)), decision = shield.intervals(shield.backup), shield.solve(outward)
            assert np.all(np.less_equal(estimator.radius, proof.radius))
            assert abs(shield.backup - upright.model.offset - law) + doubt <= proof.miss
            assert abs(shield.backup) <= proof.command and shield.margin(shield.backup) >= 0
            ahead = truth.x + span * (upright.A @ truth.x + upright.forcing[:, 0] * outward)
            u = outward if k % 200 < 100 and ahead @ P @ ahead < 0.85 else float(decision.input[0])
            margins[k] = shield.margin(u)
            assert decision.status == "certified"
        elif estimator.envelope:
            u = float(decrease.gains @ truth.x)
        estimator.sent(u, truth.t + timing.delay_min, truth.t + timing.delay_max)
        for number, x, slope in truth.period(u):
            edge = max(edge, x @ P @ x)
            assert np.all(np.abs(forces_of(upright, x, slope, truth.u)) <= proof.forces)
            assert -2 * x @ P @ slope - decrease.rate * (x @ P @ x - level) >= margins.get(number, -math.inf)
    assert 0.7 < edge <= 1


@pytest.mark.parametrize("kind", KINDS)
def test_under_the_backup_law_v_falls_everywhere_in_the_region(kind):
    (upright, decrease, _, proof), _ = stored(kind)
    random, P, worst, level = np.random.default_rng(0), decrease.P, -math.inf, proof.level
    points = random.normal(size=(1500, 4))
    points *= random.random((1500, 1)) ** 0.2 / np.linalg.norm(points, axis=1, keepdims=True)
    for x in points @ np.linalg.inv(np.linalg.cholesky(P)):
        signs = np.sign(x @ P @ upright.forcing)
        force = upright.model.offset + decrease.gains @ x + signs[0] * (proof.miss + upright.disturbance[0])
        slope = np.array((*x[2:], *upright.model.accelerations(x, force, signs[1] * upright.disturbance[1])))
        lacking = forces_of(upright, x, slope, force - signs[0] * upright.disturbance[0]) - (
            0,
            decrease.lean * x[1],
        )
        assert np.all(np.abs(lacking) <= proof.near_law)
        worst = max(worst, 2 * x @ P @ slope + decrease.rate * (x @ P @ x - level))
    assert -0.5 * decrease.rate * level < worst <= 0


def placed(upright, decrease, timing, x, doubt, span):
    """Return an estimator at time 0, whose estimate is ``x`` with its momenta known to ``doubt``."""
    estimator, momenta = (
        MomentumEstimator(upright, decrease.gains, timing.rate),
        upright.momenta(decrease.gains),
    )
    estimator.observe(0.0, *x[:2], span)
    pi = np.linalg.solve(upright.from_momenta, x)[2:]
    estimator.centre, estimator.radius = [*x[:2], *(momenta @ pi)], [0, 0, *(np.abs(momenta) @ doubt)]
    estimator.state, estimator.state_radius = list(x), np.abs(upright.from_momenta[:, 2:]) @ doubt
    estimator.envelope = upright.envelope(np.abs(x) + estimator.state_radius, span)
    return estimator


@pytest.mark.parametrize(("doubt", "jitter", "force"), [(0.1, 0, 0), (0, 1e-3, 0), (0, 0, 1)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_forecast_and_the_margin_hold_at_the_corners_of_one_doubt(kind, doubt, jitter, force):
    (upright, decrease, level, _), timing = stored(kind)
    upright = Upright(
        upright.model, upright.limit / 50, force * np.array(upright.disturbance) * (0, 20), (0, 0)
    )
    timing, P = replace(timing, delay_min=0.002, delay_max=0.002 + jitter), decrease.P
    doubts, span = doubt * np.abs(upright.mass[:, 0]), timing.delay_max + HOLD / timing.rate
    for signs in itertools.product((-1.0, 1.0), repeat=3):
        start = np.array([0.0, 0.0, 0.1, -0.1]) * force
        estimator = placed(upright, decrease, timing, start, doubts, span)
        estimator.sent(earlier := signs[2] * upright.limit, 0.0, jitter)
        shield = PoleFilter(estimator, decrease, level, None)
        shield.open(0.0, timing.delay_min, timing.delay_max, False)
        (centres, radii), margin = np.transpose(shield.intervals(earlier)), shield.margin(earlier)
        truth = Truth(upright, timing, start + upright.from_momenta[:, 2:] @ (signs[:2] * doubts), 0)
        truth.signs[2:4], truth.queue = signs[:2], [(jitter * (signs[0] > 0), earlier, -1)]
        for number, x, slope in truth.period(earlier, span):
            if number == 0:
                assert np.all(np.abs(decrease.rows(upright) @ x - centres) <= radii + ROUNDING)
                assert -2 * x @ P @ slope - decrease.rate * (x @ P @ x - level) >= margin


@pytest.mark.parametrize("lean", [0.0, 8.0])
def test_the_remainder_over_an_ellipsoid_is_bounded_and_nearly_reached(lean):
    (upright, decrease, _, _), _ = stored("rotary")
    shape, points = np.linalg.inv(decrease.P), np.random.default_rng(0).normal(size=(4000, 4))
    points = points / np.linalg.norm(points, axis=1, keepdims=True) @ np.linalg.cholesky(shape).T
    slack = upright.limit * np.abs(upright.forcing[2:, 0])
    seen = [
        np.subtract(upright.remainder(x, u), (0, lean * x[1]))
        for x in points
        for u in (-upright.limit, upright.limit)
    ]
    shares = np.abs(seen).max(axis=0) / remainder_over(upright.model, shape, upright.A[2:], slack, lean)
    assert np.all(shares > 0.6) and np.all(shares <= 1)


def test_the_remainder_is_what_the_linear_model_lacks_to_the_third_order():
    (upright, _, _, _), _ = stored("rotary")
    x, u = np.array([0.3, 0.02, 0.7, -0.5]), 0.03
    slope = np.array((*x[2:], *upright.model.accelerations(x, u)))
    assert upright.remainder(x, u - upright.model.offset) == pytest.approx(
        forces_of(upright, x, slope, u), rel=0.01
    )


def test_the_greatest_of_a_concave_term():
    for multiplier, centre, radius, low, width in np.random.default_rng(0).uniform(
        (0.1, -2, 0, -2, 0), 2, (50, 5)
    ):
        sigma, w = np.meshgrid(np.linspace(centre - radius, centre + radius, 400), (low, low + width))
        found = greatest(multiplier, centre, radius, low, low + width)
        assert 0 <= found - (2 * sigma * w - multiplier * sigma**2).max() + 1e-12 < 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_the_matrix_inequality_fails_for_a_faster_rate_or_greater_multipliers(kind):
    (upright, decrease, _, proof), timing = stored(kind)
    assert decrease.holds_for(upright) and not decrease._replace(rate=1.05 * decrease.rate).holds_for(upright)
    assert not decrease._replace(multipliers=np.multiply(1.05, decrease.multipliers)).holds_for(upright)
    unsteady = Prover(upright, replace(timing, delay_max=timing.delay_max + 2e-4)).prove(decrease)
    assert unsteady.level > 1.2 * proof.level


def test_a_margin_that_is_no_number_certifies_nothing():
    (upright, decrease, level, _), timing = stored("cart")
    estimator, span = MomentumEstimator(upright, decrease.gains, timing.rate), 3 / timing.rate
    for k in range(100):
        estimator.observe(t := k / timing.rate, 0.0, 0.0, span, NO_CAP)
        estimator.sent(upright.model.offset, t + timing.delay_min, t + timing.delay_max)
    shield = PoleFilter(estimator, decrease, level, None)
    shield.open(t, timing.delay_min, timing.delay_max, False)
    assert math.isfinite(shield.solve(1.0).margin)
    shield.open(t, math.nan, timing.delay_max, False)
    decision = shield.solve(1.0)
    assert decision.status.value == "invalid" and decision.input.tolist() == [0.0]
