"""Which states start a cycle. The messages here are plain objects; no node runs."""

import numpy as np
import pytest

from ccf_controller.core.settings import FaultSettings
from ccf_controller.nodes.middleware.joint_states import JointPicker, JointReading
from ccf_controller.runtime.measurement import BadState, MeasuredState, StateStream


def feed(times, position=lambda t: 0.1, velocity=(0.0,), stamped=True, arrivals=None):
    settings = FaultSettings(check_stamps=arrivals is None)
    stream = StateStream(settings, 0.01, MeasuredState(0.01, [True]))
    picker = JointPicker(settings)
    cycles = []
    for t, arrival in zip(100 + np.asarray(times), 100 + np.asarray(times if arrivals is None else arrivals)):
        stamp = round(t * 1e9) if stamped else 0
        message = JointReading(stamp, ["pendulum_joint"], [position(t - 100)], velocity, [])
        assert picker.finds(message)
        stream.accept(picker.measurement(message, arrival, arrival))
        if (x := stream.take_due()) is not None:
            cycles.append(x)
    return stream, np.array(cycles)


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("rate", [100, 130, 500, 1000])
def test_any_state_rate_gives_the_control_rate(rate, stamped):
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, 10 * rate)
    stream, cycles = feed((np.arange(10 * rate) + jitter) / rate, stamped=stamped)
    assert len(cycles) in (1000, 1001)
    assert stream.missed == 0


def test_lost_states_count_as_missed_cycles():
    stream, cycles = feed(np.delete(np.arange(100), [10, 50, 51]) / 100)
    assert len(cycles) == 97
    assert stream.missed == 3


def test_a_velocity_estimate_survives_a_wrapping_encoder():
    _, cycles = feed(np.arange(1000) / 500, lambda t: (3 + 2 * t + np.pi) % (2 * np.pi) - np.pi, velocity=())
    np.testing.assert_allclose(cycles[:, 1], 2, atol=1e-6)


def test_one_joint_may_do_without_a_velocity_but_none_may_lose_its_own():
    measured = MeasuredState(0.01, [False, False])
    assert measured.state(0.0, [0.0, 0.0], [5.0, np.nan]) is None
    assert measured.state(0.01, [0.0, 0.02], [5.0, np.nan]) == pytest.approx([0, 0.02, 5, 2])
    for velocities in ([np.nan, np.nan], [np.nan, 1.0], [5.0, np.inf]):
        with pytest.raises(BadState, match="velocity is not finite"):
            measured.state(0.02, [0.0, 0.04], velocities)


def test_the_default_timeout_acts_within_50_ms():
    stream, _ = feed([0.0])
    assert 0.02 < stream.time_left(100.0) < 0.045


def test_late_states_are_dropped_and_the_cycles_go_on():
    arrivals = np.arange(1000) / 500
    order = np.argsort(np.arange(1000) + 1.5 * (np.arange(1000) % 4 == 1))
    stream, cycles = feed(arrivals[order], lambda t: 0.5 * t, velocity=(), arrivals=arrivals)
    assert len(cycles) in (199, 200)
    assert (stream.late, stream.clock_jumps) == (250, 0)
    np.testing.assert_allclose(cycles[:, 1], 0.5, atol=1e-6)


@pytest.mark.parametrize("jump", [-50, -0.2, 1000])
def test_a_clock_that_jumps_costs_two_cycles_at_most(jump):
    arrivals = np.arange(100) / 100
    stream, cycles = feed(arrivals + jump * (arrivals >= 0.5), arrivals=arrivals)
    assert len(cycles) >= 98
    assert stream.clock_jumps == 1
    assert stream.elapsed == pytest.approx(0.99)


def test_states_that_start_no_cycle_do_not_put_off_the_timeout():
    arrivals = np.arange(100) / 100
    stream, cycles = feed(np.minimum(arrivals, 0.2) + 1e-6 * arrivals, arrivals=arrivals)
    assert len(cycles) == 21
    assert stream.time_left(100.99) < -0.7
