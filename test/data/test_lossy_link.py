"""The logger and the driver hear different commands, and the tuples are true all the same."""

from pathlib import Path

import numpy as np
import pytest
from rig import efforts, recording, simulate
from test_tuple_builder import assert_sound

from ccf_controller.core.dataset import concatenate
from ccf_controller.data.calibration import torque_timing
from ccf_controller.data.samples import clean
from ccf_controller.data.stream import TupleStream

LOG = simulate(8)


def heard(log, effort, commands, late=None, **options):
    """Stream a log with its own effort and commands. NaN is a command that the logger does not hear."""
    stream = TupleStream(1, **options)
    parts = []
    for k, (t, angle, speed, _) in enumerate(log.tolist()):
        stream.add_state(t + 1, t + 1, [angle], [speed], [effort[k]])
        for command in np.atleast_1d(commands[k]):
            if not np.isnan(command):
                stream.add_command(t + 1.001 + (0 if late is None else late[k]), [command])
        if k % 25 == 0:
            parts.append(stream.flush())
    return concatenate([part for part in (*parts, stream.flush(final=True)) if part is not None]), stream


def test_a_driver_that_loses_a_run_of_commands_is_believed_by_its_echo():
    commands = list(LOG[:, 3])
    for k in range(200, 800, 100):  # The driver gets only the first of each burst.
        commands[k] = LOG[k, 3] + np.arange(7)
    data, stream = heard(LOG, efforts(LOG), commands)
    assert stream.torque_source == "effort"
    assert len(data) > 780
    assert_sound(data)


def test_commands_that_only_the_driver_heard_are_left_out():
    commands = LOG[:, 3].copy()
    commands[500:530] = np.nan
    commands[499] = 0.0
    data, stream = heard(LOG, efforts(LOG), commands)
    assert stream.torque_source == "effort"
    assert not stream.choice.disagreements
    assert 740 < len(data) < 780
    assert_sound(data)


def test_a_driver_that_limits_its_commands_is_no_echo():
    commands = np.where((LOG[:, 0] > 4) & (LOG[:, 0] % 1 < 0.3), 2 * LOG[:, 3], LOG[:, 3])
    stream = heard(LOG, efforts(LOG), commands)[1]
    assert stream.torque_source == "command"
    assert stream.choice.disagreements


@pytest.mark.parametrize("gain", [1.0, 1.6])
def test_samples_in_which_the_driver_stops_reporting_its_effort_are_left_out(gain):
    held = np.column_stack((8 + np.arange(600) / 100, np.full(600, 0.25), np.zeros((600, 2))))
    log = np.vstack((LOG, held))
    effort = np.append(gain * efforts(LOG), np.full(len(held), np.nan))
    data, stream = heard(log, effort, log[:, 3])
    assert stream.unreported
    assert 700 < len(data) < 800
    assert_sound(data)
    assert len(heard(log, effort, log[:, 3], torque_source="command")[0]) > 1100


def test_no_delay_is_found_from_steps_that_all_lie_beside_gaps():
    log = np.loadtxt(Path(__file__).with_name("steps_beside_gaps.csv"), delimiter=",")
    assert torque_timing(clean(recording(log), True)).delay == 0


def test_the_gain_is_remembered_while_the_torque_only_holds_a_load():
    calm = simulate(14, steps=0.0)[300:]
    log = np.vstack((simulate(4), calm))
    late = np.append(np.zeros(400), np.full(len(calm), 0.002))
    log[400:, 0] += 1.1
    data, stream = heard(log, np.zeros(len(log)), log[:, 3], late)
    assert stream.torque_source == "command"
    assert len(data) > 1300
    assert_sound(data)


def test_a_state_that_is_held_before_the_first_torque_does_not_discredit_the_velocity():
    held = np.column_stack((np.arange(-100, 0) / 100, np.tile([0.1, 0.1, np.nan], (100, 1))))
    log = np.vstack((held, LOG))
    data, stream = heard(log, efforts(log), log[:, 3])
    assert not stream.mismatch
    assert len(data) > 780
    assert_sound(data)
