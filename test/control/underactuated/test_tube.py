"""Each term of the proof, against a truth that takes the liberties that the assumptions leave it.

A bound is never passed, and is nearly reached with one source of error at a time, so that no term hides
behind another.
"""

import itertools
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from carried_plants import Equations
from scipy.linalg import expm
from scipy.spatial import HalfspaceIntersection
from support.pendulum import ROOT

from ccf_controller.control.guarantee.timing import Timing, solve_time
from ccf_controller.control.underactuated.estimator import DEBT, SHARE, BackupObserver, HeldCommand
from ccf_controller.control.underactuated.model import CarriedPole
from ccf_controller.control.underactuated.shield import _INSCRIBED, NO_FACES, PoleShield, _directions
from ccf_controller.control.underactuated.tube import Backup, Flow, Modes, NoProof, Tube, remainder_bound
from ccf_controller.control.underactuated.upright import Upright
from ccf_controller.rigs import kind_of
from ccf_controller.runs.settings.scenario import resolve
from ccf_controller.runtime.pole_filter import CarriedPoleFilter

KINDS = ("cart", "rotary")
SMALL = 0.01  # Scales all errors and the box, so that the remainder takes no share of a bound.
INPUT_TERMS = ("the forces on the driven joint", "the forces on the pole", "the errors of the positions")


def stored(kind, scale=1.0, sources=(1, 1, 1, 1), **changes):
    """Return the settings and the tube of a stored file, with a share of each of its four errors."""
    config = ROOT / "test" / "released" / "carried" / kind / "shield.yaml"
    settings = replace(resolve("hardware", {"config": str(config)}), **changes)
    limit = scale * settings.torque_limit[0]
    model = CarriedPole(*settings.dynamics)._replace(offset=0.01 * limit)
    errors = scale * np.maximum(sources, 1e-6) * (*settings.disturbance, *settings.position_error)
    backup = Backup.from_numbers(settings.backup)
    upright = Upright(model, limit, errors[:2].tolist(), errors[2:].tolist())
    return settings, Tube(
        upright, Timing.from_settings(settings), backup._replace(box=scale * backup.box), NO_FACES
    )


def loop_of(tube):
    """Return the backup's loop in other coordinates than the tube's: the plant, its estimate, and c.

    Its inputs are both forces, both errors of the positions, the onsets' impulse, and the debt.
    """
    A = tube.A
    B = tube.B
    K = tube.backup.gains
    L = tube.backup.observer
    law = np.concatenate((np.zeros(4), K, [1.0]))
    matrix = np.zeros((9, 9))
    matrix[:8, :8] = np.kron(np.eye(2), A)
    matrix[:8] += np.outer(np.tile(B, 2), law)
    matrix[4:8] += L @ (np.eye(2, 9) - np.eye(2, 9, 4))
    matrix[8, 8] = -tube.backup.fade
    inputs = np.zeros((9, 6))
    inputs[:4, :2] = tube.upright.forcing
    inputs[4:8, 2:4] = L
    inputs[:4, 4] = inputs[:4, 5] = inputs[4:8, 5] = A @ B
    direct = np.zeros((6, 6))
    direct[:4, 4] = direct[:4, 5] = B
    direct[5] = law @ inputs
    return matrix, inputs, np.vstack((np.eye(4, 9), law, law @ matrix)), direct


def responses(matrix, columns, step, count):
    found = [columns]
    flow = expm(matrix * step)
    for _ in range(count - 1):
        found.append(flow @ found[-1])
    return np.array(found)


class Bench:
    """The filter on the nonlinear equations. With no share of the room, the backup controller alone acts."""

    def __init__(self, settings, tube, share=0.0):
        self.tube = tube
        self.filter = CarriedPoleFilter(settings, False)
        self.filter.adopt(SimpleNamespace(task=SimpleNamespace(shield=PoleShield(tube, share))))
        self.equations = Equations(tube.upright.model)
        self.bounds = 0.9999 * np.array([*tube.upright.disturbance, *tube.upright.position_error])
        self.x = [0.0] * 4
        self.t = 0.0
        self.u = tube.upright.model.offset

    def cycle(self, signs):
        errors = (signs * self.bounds).tolist()
        measured = np.array([self.x[0] + errors[2], self.x[1] + errors[3], 0.0, 0.0])
        assert self.filter.observe(self.t, measured, [], 0.0)
        decision = self.filter.solve(measured, np.zeros(1)) if self.filter.is_ready else None
        u = decision.input[0] if decision else self.u
        self.filter.sent(np.array([u]), 0.0)
        delay = self.tube.timing.delay_max
        period = 1 / self.tube.timing.rate
        for seconds, command in ((delay, self.u), (period - delay, u)):
            self.x = self.equations.advance(self.x, seconds, command + errors[0], errors[1])
        self.t += period
        self.u = u
        return decision is not None and decision.status == "certified"

    def worst_case(self, output):
        """Drive the errors as the impulse responses say, and return how far that output got."""
        matrix, inputs, outputs, _ = loop_of(self.tube)
        period = 1 / self.tube.timing.rate
        count = round(12 / math.sqrt(self.tube.upright.model.gravity) / period)
        impulses = outputs[output] @ responses(
            matrix, expm(matrix * period / 2) @ inputs[:, :4], period, count
        )
        assert any(self.cycle(np.zeros(4)) for _ in range(1000))
        furthest = 0.0
        for signs in np.sign(impulses[::-1]):
            assert self.cycle(signs)
            furthest = max(furthest, abs(self.x[output]))
        return furthest


@pytest.mark.slow
@pytest.mark.parametrize("source", range(4))
@pytest.mark.parametrize(("kind", "output"), [("cart", 0), ("cart", 3), ("rotary", 1), ("rotary", 2)])
def test_the_worst_sequence_of_one_error_comes_near_to_its_term(kind, output, source):
    settings, tube = stored(kind, SMALL, np.maximum(np.eye(4)[source], 0.02))
    furthest = Bench(settings, tube).worst_case(output)
    term = sum(tube.terms[name][-1, output] for name in INPUT_TERMS)
    assert 0.7 * term < furthest < tube.limits[output] - tube.room[-1, output]
    assert furthest < 1.25 * term  # The hold adds the rest.


@pytest.mark.slow
@pytest.mark.parametrize("output", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_the_worst_sequence_of_all_errors_stays_in_the_tube(kind, output):
    settings, tube = stored(kind)
    width = tube.limits[output] - tube.room[:, output].min()
    assert 0.2 * width < Bench(settings, tube).worst_case(output) < width


@pytest.mark.parametrize("kind", KINDS)
def test_each_term_is_the_integral_of_its_responses(kind):
    _, tube = stored(kind, delay_max=0.0023, delay_min=0.002)
    matrix, inputs, outputs, direct = loop_of(tube)
    step = 4e-4
    sizes = np.abs(outputs @ responses(matrix, expm(matrix * step / 2) @ inputs, step, 20_000))
    bounds = np.array([*tube.disturbances[:2], *tube.reading, tube.disturbances[2], tube.debt])
    exact = (step * sizes.cumsum(axis=0) + np.abs(direct)) * bounds
    exact[:, 4, 5] += tube.repayment
    ends = np.minimum(np.append(tube.times[1:], 8.0) / step, len(exact)).astype(int) - 1
    for name, channels in zip((*INPUT_TERMS, "the delay and the hold"), ([0, 4], [1], [2, 3], [5])):
        needed = exact[ends][:, :, channels].sum(axis=2)
        assert np.all(needed[2:] <= tube.terms[name][2:]), name
        assert np.all(needed[-1] >= 0.85 * tube.terms[name][-1]), name
    assert tube.room == pytest.approx(tube.limits - np.sum(list(tube.terms.values()), axis=0))


def test_a_response_is_covered_beyond_the_last_instant():
    modes = Modes(np.array([[-2.0]]))
    values, missed = modes.response(np.eye(1), np.eye(1))
    assert missed[-1, 0, 0] == pytest.approx(values[-1, 0, 0] / 2)
    ringing = Modes(np.array([[-1.0, 30.0], [-30.0, -1.0]]))
    assert ringing.gains(np.eye(1, 2), np.eye(2, 1))[-1, 0, 0] > 2 / math.pi


@pytest.mark.parametrize("kind", KINDS)
def test_the_error_at_the_start_is_that_of_the_worst_past_and_the_transient(kind):
    _, tube = stored(kind)
    matrix, _, outputs, _ = loop_of(tube)
    inputs = np.column_stack((tube.upright.forcing, -tube.backup.observer)) * (*tube.forces, *tube.reading)
    step = 5e-4
    past = responses(tube.error_matrix, expm(tube.error_matrix * step / 2) @ inputs, step, 2000)
    for instant in (0, 5, 15, 30):
        rows = (outputs @ expm(matrix * tube.times[instant]))[:, :4]
        needed = step * np.abs(rows @ past).sum(axis=(0, 2))
        needed += np.abs(rows @ tube.observer.basis) @ tube.transient
        term = tube.terms["the observer's error at the start"][instant]
        assert np.all(needed <= term + 1e-12)
        assert np.all(needed >= 0.9 * term - 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_a_plan_on_the_boundary_stays_within_its_room_between_the_instants(kind):
    _, tube = stored(kind)
    matrix, _, outputs, _ = loop_of(tube)
    nominal = np.vstack((np.eye(4, 5), np.eye(5)))
    starts = np.random.default_rng(0).normal(size=(5, 300)) * tube.limits[:5, None]
    starts /= np.abs(tube.rows @ starts / tube.room[:, :, None]).max(axis=(0, 1))
    at_instants = np.abs(tube.rows @ starts)
    middles = (tube.times[1:] + tube.times[:-1]) / 2
    between = np.abs([outputs @ expm(matrix * t) @ nominal @ starts for t in middles])
    overshoot = (between - np.maximum(at_instants[1:], at_instants[:-1])).max(axis=2)
    term = tube.terms["the motion between the instants"]
    assert np.all(overshoot <= np.minimum(term[1:], term[:-1]))
    assert overshoot.max() > 0


@pytest.mark.parametrize(
    "box", [(1, 0.2, 0, 0, 0), (1, 0.05, 8, 0, 0), (1, 0.05, 0, 9, 0), (1, 0.1, 4, 3, 1)]
)
@pytest.mark.parametrize("kind", KINDS)
def test_the_remainder_is_bounded_in_the_box_and_nearly_reached(kind, box):
    model = stored(kind)[1].upright.model._replace(offset=0.0)
    limit = 8 * abs(model.free_inertia * model.gravity / model.lever) * box[4]
    upright = Upright(model, limit, (0.0, 0.0), (0.0, 0.0))
    box = np.array([*box[:4], limit, 0.0])
    extra_gravity, bounds = remainder_bound(upright, box)
    seen = []
    for shares in itertools.product((-1, -0.5, 0, 0.5, 1), repeat=5):
        *x, u = shares * box[:5]
        linear = upright.with_gravity(extra_gravity) @ x + upright.forcing[:, 0] * u
        seen.append(np.abs(upright.mass @ (Equations(model).slope(x, u, 0.0) - linear)[2:]))
    assert np.all(np.max(seen, axis=0) <= bounds)
    assert np.all(np.max(seen, axis=0) >= 0.25 * bounds)


def test_a_box_far_from_upright_has_no_bound():
    with pytest.raises(NoProof, match="too far from upright"):
        remainder_bound(stored("cart")[1].upright, np.ones(6))


TIMINGS = {
    "constant": {"delay_min": 0.002, "delay_max": 0.002},
    "never known": {"delay_min": 0.002, "delay_max": 0.006},
    "known once sent": {"delay_min": 0.002, "delay_max": 0.006, "drive_delay": (0.002, 0.002)},
    "ticks": {
        "delay_min": 0.002,
        "delay_max": 0.006,
        "age_max": 0.004,
        "drive_tick": (0.002, 0.0014, 0.0026),
    },
}


@pytest.mark.parametrize("timing", TIMINGS)
def test_held_commands_follow_any_law_of_the_stated_rate(timing):
    """The law rises or falls at its greatest rate, and the timing goes to its ends."""
    _, tube = stored("cart", **TIMINGS[timing])
    unsure = tube.timing.open_jitter
    narrowing = unsure - tube.timing.jitter
    observer = BackupObserver(tube)
    random = np.random.default_rng(0)
    slew = tube.limits[5]
    observer.commands = [HeldCommand(-1.0, 0.0)]
    t = law = debt = backlog = 0.0
    seen = []
    for _ in range(3000):
        observer.t = t
        observer.retire(t)
        observer.state[DEBT] = debt
        observer.state[SHARE] = law - observer.law[DEBT] * debt
        last = observer.commands[-1]
        planned = max(t + random.choice((0.002, tube.latest - unsure)) + unsure / 2, last.onset)
        u = observer.repaying_command(planned)
        onset = max(planned + random.choice((-0.5, 0.5)) * narrowing, last.onset)
        observer.commands.append(HeldCommand(onset, u))
        backlog += abs(u - last.value)
        gap = random.choice((0.2, 1.0)) * (tube.horizon - tube.latest)
        times = np.linspace(t, t + gap, 9)
        rate = random.choice((-slew, slew), p=(0.2, 0.8))
        steps = np.diff([0.0, *(value for _, value in observer.commands)])
        onsets = np.maximum([begin for begin, _ in observer.commands], t)
        debts = (
            debt
            + np.maximum(times[:, None] - onsets, 0) @ steps
            - (times - t) * (law + rate * (times - t) / 2)
        )
        seen.append((np.abs(debts).max(), abs(u - law), abs(u - last.value), backlog))
        backlog = max(backlog - tube.variation * gap, 0.0)
        t = t + gap
        law = law + rate * gap
        debt = debts[-1]
    shares = np.max(seen, axis=0) / (tube.debt, tube.repayment, tube.step, tube.burst)
    assert np.all(shares <= 1 + 1e-9)
    assert np.all(shares > (0.4, 0.3, 0.2, 0.1))


@pytest.mark.parametrize("timing", TIMINGS)
def test_the_debt_has_room_for_the_longest_hold_after_the_greatest_step(timing):
    _, tube = stored("cart", **TIMINGS[timing])
    jitter = tube.timing.jitter
    of_the_law = tube.limits[5] * tube.horizon**2 / 2
    overlapping = tube.variation * (tube.latest - tube.timing.delay_min)
    assert tube.debt >= of_the_law + tube.step * (tube.timing.open_jitter - jitter) / 2 - 1e-12
    assert tube.disturbances[0] >= tube.forces[0] + tube.variation * jitter / 2 - 1e-12
    assert tube.disturbances[2] >= (tube.burst + overlapping) * jitter / 2 - 1e-12


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_sent_command_is_taken_to_begin_near_its_plan_and_near_its_true_start(timing):
    """The first is what the bounds on the commands assume, and the second what the observer's do."""
    _, tube = stored("cart", **TIMINGS[timing])
    timing = tube.timing
    observer = BackupObserver(tube)
    deciding = solve_time(timing.rate)
    for t, (age, spent) in enumerate(itertools.product(np.linspace(0, timing.age_max, 21), (0, deciding))):
        planned = t + np.mean(timing.onset(age, min(age + deciding, timing.age_max)))
        sent = min(age + spent, timing.age_max)
        window = t + np.array(timing.onset(sent, sent))
        observer.sent(t, 0.0, *window, planned)
        taken = observer.commands[-1].onset
        assert abs(taken - planned) <= (timing.open_jitter - timing.jitter) / 2 + 1e-9
        assert np.abs(window - taken).max() <= timing.jitter / 2 + 1e-9


class Observed:
    """The observer beside the linear model, which no command drives unless a test sends one."""

    def __init__(self, tube, start=(0.0,) * 4):
        self.tube = tube
        self.observer = BackupObserver(tube)
        self.x = np.array(start)
        self.observer.sent(-1.0, 0.0, -1.0, -1.0, -1.0)
        self.observer.start(0.0, self.x[:2], [*start[:2], 0.0, 0.0], np.abs(start).tolist())

    def move(self, seconds, forces):
        augmented = np.pad(
            np.column_stack((self.tube.A, self.tube.upright.forcing @ forces)), ((0, 1), (0, 0))
        )
        self.x = (expm(augmented * seconds) @ np.append(self.x, 1.0))[:4]

    def measure(self, gap, forces, noise=0.0):
        """Return the greatest share of its bound that an error of the estimate has."""
        self.observer.advance(self.observer.t + gap, self.x[:2] + noise, forces)
        return (np.abs(self.x - self.observer.state[:4]) / self.observer.bounds()[0]).max()


@pytest.mark.parametrize("kind", KINDS)
def test_the_transient_covers_an_error_at_the_start_and_then_settles(kind):
    _, tube = stored(kind, SMALL)
    bench = Observed(tube, (0.0, 0.0, 0.05, -0.1))
    assert not bench.observer.is_settled
    shares = []
    for _ in range(250):
        bench.move(0.004, (0.0, 0.0))
        shares.append(bench.measure(0.004, tube.forces))
    assert 0.2 < max(shares) <= 1
    assert bench.observer.is_settled


@pytest.mark.parametrize("factor", [1, 30])
@pytest.mark.parametrize("row", [0, 1])
def test_the_error_bound_covers_a_force_within_the_box_or_beyond(row, factor):
    _, tube = stored("cart", SMALL, (1 - row, row, 0, 0))
    bench = Observed(tube)
    forces = factor * tube.forces * np.eye(2)[row]
    shares = []
    for gap in np.random.default_rng(0).uniform(0.001, 0.01, 100):
        bench.move(gap, forces)
        shares.append(bench.measure(gap, forces))
    assert 0.4 < max(shares) <= 1


@pytest.mark.parametrize("is_late", [False, True])
def test_the_error_bound_covers_the_interpolation_over_a_long_gap(is_late):
    _, tube = stored("cart", SMALL, (1, 0, 0, 0))
    gap = 0.15 if is_late else tube.horizon - tube.timing.delay_min
    bench = Observed(tube)
    bench.move(gap / 2, tube.forces)
    halfway = bench.x[:2]
    bench.move(gap / 2, tube.forces)
    off_chord = np.abs(halfway - bench.x[:2] / 2)
    bound = tube.reading_error(gap, np.zeros(4), tube.disturbances)
    assert np.all(off_chord <= (bound if is_late else tube.reading))
    assert np.all(off_chord >= 0.4 * bound)
    assert bench.measure(gap, tube.forces) <= 1
    assert bench.observer.is_settled is not is_late


def test_the_error_bound_covers_a_command_whose_start_is_unknown():
    _, tube = stored("cart", SMALL)
    bench = Observed(tube)
    bench.observer.sent(0.0, 5.0, 0.002, 0.012, 0.007)
    shares = []
    for k in range(40):
        bench.move(0.002, (5.0 if k else 0.0, 0.0))
        if k == 0:
            continue
        shares.append(bench.measure(0.004 if k == 1 else 0.002, tube.forces))
    assert 0.3 < max(shares) <= 1


@pytest.mark.parametrize("source", ["motion", "command", "error", "force", "onset"])
def test_the_direct_check_covers_all_that_moves_the_state(source):
    _, tube = stored("cart", 1.0, (source == "force", 0, 0, 0))
    tube = Tube(
        tube.upright, tube.timing, tube.backup._replace(box=tube.limits * (1, 0.01, 1, 1, 1, 1)), NO_FACES
    )
    bench = Observed(tube, (0.0, 0.0, 0.3 * (source in ("motion", "error")), 0.0))
    if source == "motion":
        bench.observer.start(0.0, np.zeros(2), bench.x.tolist(), [0.0] * 4)
    push = 2.0 * (source == "command")
    unsure = 0.01 * (source == "onset")
    margins = bench.observer.margins_until([HeldCommand(0.0, push)], 0.1, unsure)
    bench.x += unsure * tube.B
    bench.move(0.1, (push + tube.forces[0], 0.0))
    used = np.abs(bench.x) / tube.limits[:4]
    assert np.all(used <= 1 - margins)
    assert np.max(used / (1 - margins)) > 0.15


def test_the_observer_settles_at_rest_unless_the_joint_responds_within_a_period():
    _, tube = stored("cart")
    assert BackupObserver(tube).settles_at_rest()
    tube.upright = Upright(tube.upright.model._replace(damping=200.0), 15.0, (0.5, 0.02), (1e-4, 1e-3))
    assert not BackupObserver(tube).settles_at_rest()


def test_the_direct_check_refuses_a_command_beyond_the_box():
    _, tube = stored("rotary")
    assert Observed(tube).observer.margins_until([HeldCommand(0.0, 1.01 * tube.limits[4])], 1e-5).max() < 0


@pytest.mark.parametrize("seconds", [0.0, 1e-4, 0.013, 0.4])
def test_the_flow_is_the_matrix_exponential(seconds):
    matrix = loop_of(stored("rotary")[1])[0]
    assert Flow(matrix)(seconds) == pytest.approx(expm(matrix * seconds), rel=1e-7, abs=1e-7)


def test_the_faces_of_a_released_region_lie_inside_its_ellipsoid():
    faces = np.vstack((_directions(), -_directions())) / _INSCRIBED
    corners = HalfspaceIntersection(np.column_stack((faces, -np.ones(len(faces)))), np.zeros(4)).intersections
    assert np.linalg.norm(corners, axis=1).max() == pytest.approx(1)


def test_the_certificate_is_the_box_and_its_outlines_nest():
    settings, tube = stored("cart")
    (shield,) = kind_of(settings).task().certificates
    assert shield.value(tube.limits[:4] * (0.2, -1, 0.5, 0)) == pytest.approx(0)
    assert shield.value(np.zeros(4)) == -1
    outlines = shield.outlines([0, 2])
    shares = np.abs(outlines["safe"]).max(axis=0) / outlines["region"].max(axis=0)
    assert np.all((shares > 0.5) & (shares < 1))


def settled_filter(**changes):
    """Return a filter with a full share of the room, which has certified a rig at rest."""
    settings, tube = stored("cart", **changes)
    bench = Bench(settings, tube, share=1.0)
    assert any(bench.cycle(np.zeros(4)) for _ in range(1000))
    return bench


def test_a_plan_starts_at_its_command_with_a_debt_that_the_earlier_commands_repay():
    bench = settled_filter()
    bench.filter.observe(bench.t, np.array(bench.x), [], 0.0)
    decision = bench.filter.solve(np.array(bench.x), np.array([15.0]))
    bench.filter.sent(decision.input, 0.0)
    observer = bench.filter._observer
    earlier, latest = observer.commands[-2:]
    assert observer.law @ observer.state == pytest.approx(latest.value)
    assert observer.state[DEBT] == pytest.approx((latest.value - earlier.value) * (latest.onset - bench.t))
    p, angle, speed, rate = observer.state[:4] - bench.tube.B * observer.state[DEBT]
    share, set_point = observer.state[SHARE:]
    nominal = bench.tube.rows @ (p - set_point, angle, speed, rate, share) + bench.tube.resting * set_point
    assert np.abs(nominal / bench.tube.room).max() == pytest.approx(1 - decision.margin)
    assert 0 < decision.margin < 0.02


@pytest.mark.parametrize("bound", ["debt", "step"])
def test_a_policy_gets_no_step_beyond_the_bounds_on_the_commands(bound):
    bench = settled_filter(delay_max=0.0021, delay_min=0.002)
    tube = bench.tube
    setattr(tube, bound, {"debt": 1.0 * 0.00205, "step": 1.0 + bench.filter._observer.steps}[bound])
    bench.filter._observer.steps += tube.variation / tube.timing.rate
    bench.filter.observe(bench.t, np.array(bench.x), [], 0.0)
    decision = bench.filter.solve(np.array(bench.x), np.array([15.0]))
    assert decision.input[0] - bench.u == pytest.approx(1.0, rel=0.01)
    assert "greatest step" in decision.reason


def test_a_plan_ends_with_its_horizon():
    bench = settled_filter()
    bench.filter.observe(bench.t, np.array(bench.x), [], 0.0)
    bench.filter.sent(bench.filter.solve(np.array(bench.x), np.array([15.0])).input, 0.0)
    bench.filter.observe(bench.t + 1e-9, np.array(bench.x), [], 0.0)
    assert bench.filter.last_command_holds(0.99 * bench.tube.horizon)
    assert not bench.filter.last_command_holds(0.1)


def test_a_command_that_is_sent_later_than_it_was_planned_for_is_checked_again():
    bench = settled_filter()
    bench.filter.observe(bench.t, np.array(bench.x), [], 0.0)
    decision = bench.filter.solve(np.array(bench.x), np.array([0.2]))
    assert bench.filter.late_command_holds(decision, 0.02)
    assert not bench.filter.late_command_holds(decision, 0.3)


def test_an_estimate_that_is_no_number_certifies_nothing():
    bench = settled_filter()
    bench.filter.observe(bench.t, np.array(bench.x), [], 0.0)
    bench.filter._observer.state[2] = math.nan
    decision = bench.filter.solve(np.array(bench.x), np.array([0.2]))
    assert decision.status == "invalid"
    assert decision.input.tolist() == [0.0]


def test_the_interpolation_covers_the_kink_of_an_uncertain_start():
    _, tube = stored("cart", SMALL, (0, 0, 0, 0))
    gap = 0.005
    impulse = 0.01
    off_chord = np.abs(tube.B[2:]) * impulse * gap / 4
    assert np.all(off_chord <= tube.reading_error(gap, np.zeros(4), np.array([0.0, 0.0, impulse])))


@pytest.mark.parametrize("kind", KINDS)
def test_the_tube_allows_for_the_error_of_an_observer_that_has_just_settled(kind):
    _, tube = stored(kind)
    bench = Observed(tube, (0.0, 0.0, 0.05, -0.1))
    while not bench.observer.is_settled:
        bench.move(0.001, (0.0, 0.0))
        bench.measure(0.001, tube.forces)
    assert np.all(bench.observer.bounds()[0] <= tube.error)


def test_the_observers_error_is_covered_between_the_instants_too():
    _, tube = stored("cart", sources=(1, 1, 1000, 1000))
    matrix, _, outputs, _ = loop_of(tube)
    ends = np.array([outputs @ expm(matrix * t)[:, :4] for t in tube.times])
    middles = np.array([outputs @ expm(matrix * t)[:, :4] for t in (tube.times[1:] + tube.times[:-1]) / 2])
    off_chord = np.abs(middles - (ends[1:] + ends[:-1]) / 2) @ tube.error
    assert np.all(off_chord <= tube.terms["the motion between the instants"][:-1])
