"""Every tuple's true error lies within its bound, on import and in the logger's stream."""

import math

import numpy as np
import pytest
from rig import efforts, recording, simulate, true_errors

from ccf_controller.core.dataset import concatenate
from ccf_controller.core.errors import InputError
from ccf_controller.data import conversion
from ccf_controller.data.conversion import tuples_of
from ccf_controller.data.readers.source import ImportOptions
from ccf_controller.data.stream import TupleStream

ENCODER = math.tau / 4096
# The log, and the most that the median bound may be.
LOGS = {
    "clean": ({}, 0.01),
    "noisy": ({"noise": 0.02}, 0.6),
    "encoder": ({"encoder": ENCODER}, 0.2),
    "smooth": ({"steps": 0.0}, 0.01),
    "smooth and noisy": ({"steps": 0.0, "noise": 0.02}, 0.6),
    "falling": ({"falling": True}, 0.2),
    "falling and noisy": ({"falling": True, "noise": 0.02}, 1.0),
    "fast": ({"rate": 500, "noise": 0.02, "encoder": ENCODER}, 0.7),
    "very noisy": ({"noise": 0.2}, 0.6),
}


def imported(source, **options):
    notes = []
    return tuples_of(source, ImportOptions(**options), notes)[0], "\n".join(notes)


def streamed(log, effort, commands=True, every=0.25, **options):
    stream = TupleStream(1, **options)
    parts = []
    period = round(every / (log[1, 0] - log[0, 0]))
    for k, (t, angle, speed, torque) in enumerate(log.tolist()):
        stream.add_state(1.8e9 + t, 50 + 2 * t, [angle], [speed], [effort[k]])
        if commands:
            stream.add_command(50.001 + 2 * t, [torque])
        if k % period == 0:
            parts.append(stream.flush())
    parts = [part for part in (*parts, stream.flush(final=True)) if part is not None]
    return concatenate(parts) if parts else None, stream


def assert_sound(dataset, most=math.inf):
    assert (true_errors(dataset) <= dataset.noise).all()
    assert np.median(dataset.noise) <= most


@pytest.mark.parametrize("name", LOGS)
def test_bounds_hold_and_are_tight(name):
    options, most = LOGS[name]
    log = simulate(12, **options)
    for dataset in (imported(recording(log))[0], streamed(log, efforts(log))[0]):
        assert 1180 <= len(dataset) <= 1200
        assert np.abs(dataset.states[:, 0]).max() <= math.pi
        assert_sound(dataset, most)


@pytest.mark.parametrize("name", LOGS)
def test_bounds_hold_without_velocity_and_on_commands(name):
    log = simulate(6, **LOGS[name][0])
    assert_sound(streamed(log, np.zeros(len(log)))[0])
    log[:, 2] = np.nan
    dataset, notes = imported(recording(log))
    assert "velocity estimated from the positions" in notes
    assert_sound(dataset, 1.5)


def test_given_noise_and_window_set_the_guaranteed_part():
    dataset, _ = imported(recording(simulate(5, noise=0.02)), velocity_noise=0.02, window=0.05)
    assert 0.8 <= dataset.noise.min() < 0.81
    assert_sound(dataset, 0.85)


def test_stream_and_import_give_the_same_tuples():
    log = simulate(5, noise=0.02)
    whole, _ = imported(recording(log), velocity_noise=0.02, window=0.1)
    parts, _ = streamed(log, efforts(log), velocity_noise=0.02, window=0.1)
    assert np.allclose(whole.derivatives, parts.derivatives, atol=1e-4)
    assert np.allclose(whole.inputs, parts.inputs, atol=1e-4)


def test_long_logs_lose_nothing_between_chunks(monkeypatch):
    log = simulate(4, rate=500)
    whole, _ = imported(recording(log), window=0.1, torque_delay=0.0)
    monkeypatch.setattr(conversion, "_CHUNK", 333)
    pieces, _ = imported(recording(log), window=0.1, torque_delay=0.0)
    assert np.allclose(whole.derivatives, pieces.derivatives)


@pytest.mark.parametrize("rows", [-1, 1, 2])
def test_shifted_torque_is_found(rows):
    log = simulate(10, noise=0.02)
    log[:, 3] = np.roll(log[:, 3], -rows)
    dataset, notes = imported(recording(log[3:-3], torque_exact=False))
    assert f"({rows:+d} rows) (found in the data)" in notes
    assert_sound(dataset, 0.6)
    found, _ = imported(recording(log[3:-3], torque_exact=False), window=0.1)
    given, _ = imported(recording(log[3:-3]), torque_delay=rows / 100, window=0.1)
    assert np.allclose(found.inputs, given.inputs, rtol=0, atol=1e-6)
    assert np.allclose(found.derivatives, given.derivatives, rtol=0, atol=1e-6)
    assert (found.noise >= given.noise - 1e-6).all()  # A delay that is found has an uncertainty.


def test_irregular_rows_are_counted_and_no_window_spans_a_gap():
    log = simulate(10, noise=0.02)
    log[100, 2] = np.nan
    log[150, 1] = 1.7e308
    log[170, 3] = -1e300
    log[700:, 0] -= 5.0
    log = np.vstack((log[:200], log[199:300], log[301:400], log[450:]))
    dataset, notes = imported(recording(log))
    for count in (
        "missing values: 2",
        "repeated stamps: 1",
        "backward stamps: 1",
        "gaps: 1",
        "uneven steps: 3",
    ):
        assert count in notes
    assert 880 < len(dataset) < 945
    assert_sound(dataset, 0.6)


def test_reset_without_a_pause_is_a_gap():
    log = np.vstack((simulate(8), simulate(3)))
    log[:, 0] = np.arange(len(log)) / 100
    dataset, notes = imported(recording(log))
    assert "position jumps: 1" in notes
    assert_sound(dataset)


def test_stream_picks_its_torque_source():
    log = simulate(2)
    zeros = np.zeros(len(log))
    missing = np.full(len(log), np.nan)
    assert streamed(log, efforts(log))[1].torque_source == "effort"
    assert streamed(log, zeros)[1].torque_source == streamed(log, missing)[1].torque_source == "command"
    dataset, stream = streamed(log, zeros, commands=False)
    assert (dataset, stream.torque_source) == (None, "auto")


def swinging_under(commands):
    """A log of a free swing, with ``commands`` beside it that the motor never carried out."""
    log = simulate(len(commands) / 100, falling=True, encoder=ENCODER, noise=0.02)
    log[:, 3] = commands
    return log


@pytest.mark.parametrize("source", ["auto", "command"])
@pytest.mark.parametrize("effort", [0.0, math.nan])
@pytest.mark.parametrize("joint", ["still", "swinging"])
def test_commands_to_a_motor_that_is_off_are_not_stored(joint, effort, source):
    log = swinging_under(simulate(5)[:, 3])
    if joint == "still":
        log[:, 1:] = 0.3, 0.0, 5.0
    dataset, stream = streamed(log, np.full(len(log), effort), torque_source=source)
    assert dataset is None
    assert stream.unanswered == [0]


def test_a_motor_that_goes_off_and_on_leaves_only_true_tuples():
    on = simulate(4, noise=0.02)
    off = swinging_under(simulate(3, seed=1)[:, 3])
    log = np.vstack((on, off, on))
    log[:, 0] = np.arange(len(log)) / 100 + np.repeat([0, 0.1, 0.2], [len(on), len(off), len(on)])
    dataset, stream = streamed(log, np.zeros(len(log)))
    assert len(dataset) > 450
    assert not stream.unanswered
    assert_sound(dataset)


def test_an_effort_that_comes_to_life_is_taken_after_all():
    log = simulate(7)
    dataset, stream = streamed(log, np.where(log[:, 0] < 2, 0.0, efforts(log)))
    assert stream.torque_source == "effort"
    assert len(dataset) > 500
    assert_sound(dataset)


def test_late_and_lost_states_give_no_false_tuple():
    log = simulate(8)
    random = np.random.default_rng(0)
    order = np.argsort(np.arange(len(log)) + 2.5 * (random.random(len(log)) < 0.1), kind="stable")
    order = order[random.random(len(log)) > 0.05]
    dataset = streamed(log[order], efforts(log)[order], commands=False)[0]
    assert len(dataset) > 400
    assert_sound(dataset)


def test_stream_lags_little_and_stays_small():
    log = simulate(15, noise=0.02)
    stream = TupleStream(1)
    count = 0
    for k, (row, effort) in enumerate(zip(log.tolist(), efforts(log))):
        stream.add_state(row[0], row[0], row[1:2], row[2:3], [effort])
        stream.add_command(row[0], row[3:])
        assert k - count <= 50
        if k % 25 == 0:
            count += len(stream.flush() or ())
    assert len(stream._states) + len(stream._commands) < 1000


def test_stream_survives_rows_that_say_nothing():
    stream = TupleStream(2)
    assert stream.flush() is None
    for k in range(100):
        stream.add_state(1.0, k, [0.0, math.nan if k % 2 else math.inf], [0.0, 0.0], [1.0, 1.0])
    assert stream.flush(final=True) is None
    with pytest.raises(InputError, match="each of 2 joint"):
        stream.add_command(0.0, [1.0])
