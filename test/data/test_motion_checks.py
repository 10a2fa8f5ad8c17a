"""Velocities, positions and clocks are held against each other, on import and in the logger."""

import numpy as np
import pytest
from rig import csv_text, efforts, recording, simulate
from scipy.signal import lfilter
from test_tuple_builder import ENCODER, assert_sound, imported, streamed
from user import AWKWARD, User, text_of

from ccf_controller.core.settings import LoggerSettings
from ccf_controller.runtime.tuple_log import TupleLog


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


def filtered(values, lag, step=0.01):
    kept = lag / (lag + step)
    return lfilter([1 - kept], [1, -kept], values)


def test_a_filtered_velocity_gives_way_to_the_positions(user):
    data = user.imports("filtered_velocity.csv")
    assert "is up to 0.049" in user.text
    assert "ms late" in user.text
    assert "from the positions" in user.text
    assert len(data) > 1980
    assert (np.abs(data.derivatives[:, 1] + 2.25 * data.states[:, 0]) <= data.noise).all()
    assert np.abs(data.derivatives[:, 1] + 2.25 * data.states[:, 0]).max() < 0.001
    assert len(user.imports("filtered_velocity.csv", "--velocity-noise 0.001")) == len(data)
    assert "where 0.001 was stated" in user.text
    assert user.imports("filtered_velocity.csv", "--velocity-noise 0.05").noise.min() >= 1
    assert "off the slope" not in user.text


FAULTS = {
    "filtered by 5 ms": lambda v: filtered(v, 0.005),
    "filtered by 30 ms": lambda v: filtered(v, 0.03),
    "a row late": lambda v: np.append(v[0], v[:-1]),
    "5% too large": lambda v: 1.05 * v,
    "biased": lambda v: v + 0.02,
    "stuck for a while": lambda v: np.where(np.abs(np.arange(len(v)) - 300) < 20, v[280], v),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_no_fault_of_the_velocity_breaks_a_bound(fault):
    log = simulate(6)
    log[:, 2] = FAULTS[fault](log[:, 2])
    data, notes = imported(recording(log))
    live, stream = streamed(log, efforts(log))
    assert "off the slope of its positions" in notes
    assert stream.mismatch
    for each in (data, live):
        assert len(each) > 540
        assert_sound(each, 0.5)


def test_a_lag_shows_through_an_encoder_and_the_logger_says_so(tmp_path):
    rows = simulate(4, encoder=ENCODER, falling=True)
    rows[:, 2] = filtered(rows[:, 2], 0.02)
    log = TupleLog(LoggerSettings(store=str(tmp_path / "a.db")), "test")
    for row in rows.tolist():
        log.stream.add_state(row[0], row[0], row[1:2], row[2:3], [0.0])
        log.stream.add_command(row[0], row[3:])
    log.close()
    (warning,) = log.warnings
    assert float(warning.partition("as if it were ")[2].split()[0]) == pytest.approx(20, abs=3)


@pytest.mark.parametrize("jitter", [0.0, 0.002])
@pytest.mark.parametrize(
    "options", [{}, {"noise": 0.05}, {"encoder": 4 * ENCODER}, {"rate": 20}, {"falling": True}]
)
def test_a_true_velocity_is_not_blamed_for_noise_of_the_positions_or_the_stamps(options, jitter):
    log = simulate(8, **({"falling": True} if "rate" in options else {}) | options)
    log[:, 0] += np.random.default_rng(0).uniform(-jitter, jitter, len(log))
    notes = imported(recording(log))[1]
    assert "off the slope" not in notes
    assert "jumps" not in notes


def test_joined_rests_are_one_jump(user):
    data = user.imports("joined_runs.csv")
    assert "position jumps: 1\n" in user.text
    assert "shifted" not in user.text
    assert "found" not in user.text
    assert len(data) > 570
    assert np.abs(data.derivatives[:, 1]).max() < 0.05


@pytest.mark.parametrize("with_velocity", [True, False])
@pytest.mark.parametrize("kind", ["position", "velocity"])
def test_runs_that_are_joined_in_motion_give_only_true_tuples(kind, with_velocity):
    first = simulate(3, falling=True)[:60]
    # The same fall again: from a little further on, or backwards from where the first one ended.
    second = simulate(3, falling=True)[63:160] if kind == "position" else first[-2::-1] * [1, 1, -1, 1]
    log = np.vstack((first, second))
    log[:, 0] = np.arange(len(log)) / 100
    log[:, 2] *= 1 if with_velocity else np.nan
    data, notes = imported(recording(log))
    assert f"{kind} jumps: 1" in notes
    assert len(data) > len(log) - 35
    assert_sound(data)
    assert_sound(streamed(log, 0 * log[:, 0])[0])


@pytest.mark.parametrize(
    "clock",
    [
        "Time,header.stamp.secs,header.stamp.nsecs",
        "time,header_stamp_sec,header_stamp_nanosec",
        "timestamp,stamp_sec,stamp_nsec",
        "time,sec,nanosec",
        "t,msg.header.stamp.sec,msg.header.stamp.nanosec",
    ],
)
def test_stamps_are_taken_and_not_times_of_reception(user, clock):
    rows = text_of("receive_times.csv").partition("\n")[2]
    data = user.imports(user.saves(f"{clock},position_0,velocity_0,effort_0\n{rows}"))
    assert len(data) > 590
    assert np.abs(data.derivatives[:, 1]).max() == pytest.approx(4, abs=0.02)
    assert "gaps" not in user.text
    assert "uneven" not in user.text


@pytest.mark.parametrize(("name", "unit"), [("header.stamp", 1), ("header_stamp", 1e9), ("stamp", 1e3)])
def test_a_stamp_in_one_column(user, name, unit):
    log = np.loadtxt(AWKWARD / "receive_times.csv", delimiter=",", skiprows=1)
    log[:, 2] = unit * (log[:, 1] + 1e-9 * log[:, 2])
    data = user.imports(user.saves(csv_text(np.delete(log, 1, axis=1), f"time,{name},q,dq,tau")))
    assert np.abs(data.derivatives[:, 1]).max() == pytest.approx(4, abs=0.02)


def test_stamps_that_are_not_set_give_way_to_the_time_column(user):
    log = np.loadtxt(AWKWARD / "clean.csv", delimiter=",", skiprows=1)
    log = np.column_stack((np.zeros((len(log), 2)), log))
    assert len(user.imports(user.saves(csv_text(log, "sec,nanosec,time,q,dq,tau")))) == 499
    assert "the stamps do not advance" in user.text


def test_stated_units_are_believed(user):
    assert user.imports("fast_motor.csv").states[:, 1].max() == pytest.approx(209, abs=1.5)
    bare = user.saves("time,position,velocity,torque\n" + text_of("fast_motor.csv").partition("\n")[2])
    assert "--scale position=1" in user.refusal(bare)
    assert len(user.imports(bare, "--scale position=1")) == 299
