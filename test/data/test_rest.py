"""Logs that mostly rest, or move little: rest changes no fit and tightens no bound.

The plant is θ̈ = 40 sin θ − 0.3 θ̇ − 0.8 sign θ̇ + 5 u, which hangs at θ = π.
"""

import functools
import math
import re

import numpy as np
import pytest
from rig import recording
from test_tuple_builder import streamed
from user import User

from ccf_controller.core.dataset import Dataset, concatenate
from ccf_controller.core.model import Pendulum
from ccf_controller.core.settings import LoggerSettings
from ccf_controller.core.uncertainty import Uncertainty
from ccf_controller.data.conversion import tuples_of
from ccf_controller.data.effort import compare
from ccf_controller.data.readers.source import ImportOptions
from ccf_controller.data.samples import clean, sliding_max
from ccf_controller.data.store import Store
from ccf_controller.data.tuples import moving_tuples
from ccf_controller.design.from_tuples import estimate
from ccf_controller.design.inspection.bounds import suggest
from ccf_controller.design.inspection.fit import ModelFit
from ccf_controller.design.model import Scope
from ccf_controller.runtime.tuple_log import TupleLog

COUNT = math.tau / 4096
RATE = 100
CART = (
    "--joint cart,pole --column position=cart --column position=pole --column torque=u --column torque=none"
)
SENSORS = ("encoder", "flickering encoder", "potentiometer", "encoder and tachometer")


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


def swings(random, angle=math.pi, bias=0.0, size=2.0):
    """Return rows (θ, θ̇, u) of 6 s of random steps, and of the swing that follows until the joint sticks."""
    speed = 0.0
    rows = []
    while len(rows) < 6 * RATE or speed or abs(40 * math.sin(angle) + 5 * bias) > 0.8:
        if len(rows) % 20 == 0:
            torque = random.uniform(-size, size) if len(rows) < 6 * RATE else 0.0
        rows.append((angle, speed, torque))
        for _ in range(10):
            push = 40 * math.sin(angle) - 0.3 * speed + 5 * (torque + bias)
            if speed or abs(push) > 0.8:
                new = speed + 0.001 * (push - math.copysign(0.8, speed or push))
                new = 0.0 if new * speed < 0 else new
                angle += 0.001 * (speed + new) / 2
                speed = new
    return np.array([*rows, (angle, 0.0, 0.0)])


def measured(rows, sensor, random):
    """Return what a sensor reads of rows (θ, θ̇, u)."""
    angle, speed, torque = rows.T
    if sensor == "potentiometer":
        angle = angle + random.uniform(-COUNT, COUNT, len(rows))
    else:
        flicker = random.uniform(-0.3, 0.3, len(rows)) if sensor == "flickering encoder" else 0.0
        angle = COUNT * np.round(angle / COUNT + flicker)
    if sensor == "encoder and tachometer":  # Its ripple stops with the joint.
        speed = speed + (speed != 0) * random.uniform(-0.02, 0.02, len(rows))
    else:
        speed = np.nan * speed
    return np.column_stack((angle, speed, torque))


@functools.cache
def logs(seed, place):
    """Return a log of two swings, and the same with 20 to 60 s of rest at ``place``."""
    random = np.random.default_rng(seed)
    sensor = SENSORS[seed % len(SENSORS)]
    first = swings(random)
    second = swings(random, first[-1, 0])
    angle = {"before": math.pi, "between": first[-1, 0], "after": second[-1, 0]}[place]
    rest = np.tile((angle, 0.0, 0.0), (random.integers(20 * RATE, 60 * RATE), 1))
    parts = [measured(rows, sensor, random) for rows in (first, second)]
    longer = list(parts)
    longer.insert(("before", "between", "after").index(place), measured(rest, sensor, random))
    return timed(np.vstack(parts)), timed(np.vstack(longer))


def timed(rows):
    return np.column_stack((np.arange(len(rows)) / RATE, rows))


def imported(log):
    return tuples_of(recording(log, torque_exact=False), ImportOptions(), [])[0]


def logged(log):
    return streamed(log, np.append(np.nan, log[:-1, 3]), commands=False, every=1.0, torque_source="effort")[0]


def assert_the_same_fit(short, long):
    """The same means within a standard error of the gain, or a thousandth of gravity."""
    before = ModelFit(short)
    after = ModelFit(long)
    assert after.gain == pytest.approx(before.gain, abs=before.gain_error)
    assert after.gain_error == pytest.approx(before.gain_error, rel=0.15)
    assert after.gravity == pytest.approx(before.gravity, rel=1e-3)
    assert after.friction == pytest.approx(before.friction, abs=0.01)
    assert after.gain == pytest.approx(5, rel=0.02)
    assert after.gravity == pytest.approx(40, rel=0.02)


@pytest.mark.parametrize("place", ["before", "between", "after"])
@pytest.mark.parametrize("seed", range(4))
def test_rest_changes_no_fit_and_tightens_no_bound(seed, place):
    short, long = map(imported, logs(seed, place))
    assert_the_same_fit(short, long)
    assert long.noise.min() >= 0.97 * short.noise.min()
    assert np.median(long.noise[moving_tuples(long)]) >= 0.97 * np.median(short.noise)
    before, after = (
        suggest(Pendulum(), data, Uncertainty(0, 0, rows=[1])).uncertainty for data in (short, long)
    )
    assert after.noise >= 0.95 * before.noise
    assert after.lipschitz_f >= 0.95 * before.lipschitz_f


@pytest.mark.parametrize(("seed", "place"), [(0, "before"), (1, "between"), (2, "after"), (3, "between")])
def test_nor_does_it_in_the_logger(seed, place):
    short, long = map(logged, logs(seed, place))
    assert_the_same_fit(short, long)
    assert long.noise.min() >= 0.9 * short.noise.min()


def test_nor_does_it_in_a_design():
    short, long = (estimate(imported(log), Scope((2.0, 4.3)), 9.81) for log in logs(0, "between"))
    assert long.model.mass == pytest.approx(short.model.mass, rel=0.005)
    assert long.uncertainty.noise >= 0.97 * short.uncertainty.noise
    assert long.assumptions["disturbance"].value >= 0.97 * short.assumptions["disturbance"].value


def test_nor_does_it_hide_that_the_effort_is_the_command():
    log = timed(np.vstack((logs(0, "after")[1][:, 1:], np.tile(logs(0, "after")[1][-1, 1:], (30_000, 1)))))
    samples = clean(recording(log), True)
    effort = samples.torque() + np.random.default_rng(0).normal(0, 0.05, (len(log) - 1, 1))
    (fit,) = compare(samples, effort)
    assert fit.same
    assert fit.follows


def test_a_logger_that_has_seen_no_motion_stores_nothing_and_says_so(tmp_path):
    log = TupleLog(LoggerSettings(store=str(tmp_path / "a.db")), "test")
    for k in range(1, 1200):
        log.add_state(k / 100, k / 100, [3.14], [0.0], [0.0])
        log.add_command(k / 100, [0.0])
        if k % 25 == 0:
            log.flush()
    log.close()
    assert "no joint has moved yet" in log.warnings[0]
    with Store.open(tmp_path / "a.db") as store:
        assert len(store) == 0


def test_a_held_start_does_not_delay_the_first_tuples_of_a_fine_sensor(tmp_path):
    """A controller that learns as it goes needs them at once."""
    log = TupleLog(LoggerSettings(store=str(tmp_path / "a.db"), torque_source="effort"), "test")
    for k in range(1, 151):
        t = max(k / 100 - 1, 0.0)
        log.add_state(k / 100, k / 100, [t**3 / 6], [t**2 / 2], [max(t - 0.005, 0.0)])
        log.add_command(k / 100, [t + 0.005 * (k >= 100)])
        if k % 25 == 0:
            log.flush()
    with Store.open(tmp_path / "a.db") as store:
        assert len(store) > 20
    log.close()


def test_balancing_in_a_narrow_range_is_no_rest():
    phase = np.arange(1000)[:, None] / 5
    states = 0.008 * np.hstack((np.sin(phase), 20 * np.cos(phase)))
    derivatives = np.hstack((states[:, 1:], -400 * states[:, :1]))
    data = Dataset(states, -np.sin(phase), derivatives, np.full(1000, 5.0))
    assert len(moving_tuples(concatenate([imported(logs(0, "after")[0]), data]))) > 2500


def test_tuples_on_a_grid_are_not_taken_for_rest():
    angle, speed = np.meshgrid(np.linspace(-1, 1, 5), np.linspace(0.1, 1, 200), indexing="ij")
    states = np.column_stack((angle.ravel(), speed.ravel()))
    assert len(moving_tuples(Dataset(states, states[:, :1], states))) == 1000


@pytest.mark.parametrize("reach", [0, 1, 2, 5, 13, 40])
def test_the_sliding_maximum(reach):
    values = np.random.default_rng(reach).normal(size=(30, 2))
    expected = [values[max(k - reach, 0) : k + reach + 1].max(axis=0) for k in range(30)]
    assert np.array_equal(sliding_max(values, reach), expected)


def test_resting_tuples_keep_the_bound_of_the_encoder(user):
    data = user.imports("rest_1khz.npz", "--rate 1000")
    assert 0.9 < data.noise.min() < 1.1
    fit = ModelFit(data)
    assert fit.gravity == pytest.approx(40, rel=0.01)
    assert fit.gain == pytest.approx(5, rel=0.01)


@pytest.mark.slow
def test_a_minute_of_rest_does_not_hide_the_gain(user):
    user.imports("rest_60s.csv")
    text = user.inspects()
    gain, error = map(float, re.search(r"input gain (\S+) ± (\S+),", text).groups())
    assert gain == pytest.approx(4.99, abs=0.02)
    assert error < 0.03
    assert (user.report / "fitted.yaml").exists()
    assert "ccf data copy" not in text


def cart_errors(data):
    _, angle, speed, rate = data.states.T
    cart = 10 * data.inputs[:, 0] - 17 * speed
    pole = 36 * np.sin(angle) + 4 * cart * np.cos(angle) - 0.1 * rate
    return np.linalg.norm(data.derivatives[:, 2:] - np.column_stack((cart, pole)), axis=1)


def test_a_swing_up_without_a_delay_gets_no_shift(user):
    data = user.imports("shift_53.csv", CART)
    assert "shifted" not in user.text
    assert (cart_errors(data) <= data.noise).all()


def test_the_same_with_a_delay_gets_it(user):
    log = np.loadtxt(user.awkward / "shift_53.csv", delimiter=",", skiprows=1)
    log[:-1, 3] = log[1:, 3]
    np.savetxt(user.folder / "late.csv", log[:-1], delimiter=",", header="time,cart,pole,u", comments="")
    data = user.imports(user.folder / "late.csv", CART)
    assert "shifted by +20 ms" in user.text
    assert (cart_errors(data) <= data.noise).all()


@pytest.mark.parametrize(("bias", "size", "most"), [(0.0, 2.0, 0.1), (0.8, 2.0, 0.6), (0.8, 0.7, 1.5)])
@pytest.mark.parametrize("seed", range(2))
def test_the_advised_offset_is_within_its_uncertainty(seed, bias, size, most):
    random = np.random.default_rng(seed)
    log = timed(measured(swings(random, bias=bias, size=size), "encoder", random))
    log[:, 1] += 2.72
    advice = ModelFit(imported(log)).offset_advice
    offset, error = map(float, re.search(r"(\S+) ± (\S+) rad", advice).groups())
    assert abs(offset - 2.72) <= error < most


def test_a_zero_that_is_off_by_less_than_a_right_angle_is_named_too():
    short, _ = logs(0, "after")
    assert not ModelFit(imported(short)).offset_advice
    assert "at 0.60 ±" in ModelFit(imported(short + [0, 0.6, 0, 0])).offset_advice
