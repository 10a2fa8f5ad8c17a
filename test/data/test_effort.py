"""No number in the effort field reaches a store unless it is the command."""

import numpy as np
import pytest
from rig import csv_text, efforts, simulate, true_errors
from scipy.signal import lfilter
from test_bag_import import LOG as BAG_LOG
from test_bag_import import load, messages, record
from test_tuple_builder import assert_sound, streamed, swinging_under
from user import User

from ccf_controller.cli.main import main
from ccf_controller.core.errors import InputError
from ccf_controller.core.settings import LoggerSettings
from ccf_controller.data.store import load_dataset
from ccf_controller.data.stream import TupleStream
from ccf_controller.runtime.tuple_log import TupleLog

LOG = simulate(6)
HEADER = "time,position,velocity,effort,tau_cmd"


def noise(sd, log=LOG):
    return np.random.default_rng(1).normal(0, sd, len(log))


# What the driver reports, and what is said of it.
WRONG = {
    "0.6": (lambda log: 0.6 * efforts(log), "is 0.6 times its commands"),
    "1.6": (lambda log: 1.6 * efforts(log), "is 1.6 times its commands"),
    "-1": (lambda log: -efforts(log), "is -1 times its commands"),
    "raw units": (lambda log: np.round(370 * efforts(log)), "is 370 times its commands"),
    "offset": (lambda log: efforts(log) + 0.8, "is 1 times its commands, plus 0.8"),
    "late, filtered and noisy": (
        lambda log: lfilter([0, 0, 0.3], [1, -0.5], log[:, 3]) + noise(0.02, log),
        "times its commands",
    ),
    "wrench": (lambda log: -4.9 * np.sin(log[:, 1]) + 0.3 * log[:, 2], "away from its commands"),
}


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


def table(user, effort, header=HEADER, log=LOG):
    return user.saves(csv_text(np.column_stack((log[:, :3], effort, log[:, 3])), header))


@pytest.mark.parametrize("source", ["auto", "effort"])
@pytest.mark.parametrize("name", WRONG)
def test_the_logger_stores_the_commands_from_the_first_tuple_on(name, source, tmp_path):
    effort, words = WRONG[name]
    log = TupleLog(LoggerSettings(store=str(tmp_path / "a.db"), torque_source=source), "test")
    for k, (row, reported) in enumerate(zip(LOG.tolist(), effort(LOG))):
        log.stream.add_state(row[0], row[0], row[1:2], row[2:3], [reported])
        log.stream.add_command(row[0], row[3:])
        if k % 25 == 0:
            log.flush()
    log.close()
    data = load_dataset(tmp_path / "a.db")
    assert len(data) > 490
    assert abs(data.states[0, 0] - LOG[0, 1]) < 0.01
    assert_sound(data, 0.5)
    (warning,) = log.warnings
    assert warning.startswith("the effort of pendulum_joint")
    assert words in warning


@pytest.mark.parametrize("gain", [0.6, 1.6, -1])
def test_a_simulated_run_stores_true_tuples_whatever_its_effort(gain, tmp_path, monkeypatch):
    add_state = TupleStream.add_state
    monkeypatch.setattr(
        TupleStream, "add_state", lambda *given: add_state(*given[:-1], [gain * each for each in given[-1]])
    )
    assert (
        main(["simulate", "collect", "--out", str(tmp_path), "-p", "duration:=4", "command_delay:=0.013"])
        == 0
    )
    data = load_dataset(tmp_path / "dataset.db")
    assert len(data) > 380
    assert_sound(data, 0.5)


def test_effort_without_any_commands_is_stored_at_the_end_and_the_wait_is_said(tmp_path):
    log = TupleLog(LoggerSettings(store=str(tmp_path / "a.db")), "test")
    rows = simulate(11)
    for k, (row, effort) in enumerate(zip(rows.tolist(), efforts(rows))):
        log.stream.add_state(row[0], row[0], row[1:2], row[2:3], [effort])
        if k % 25 == 0:
            log.flush()
    assert "torque_source:=effort stores at once" in log.warnings[0]
    log.close()
    assert len(load_dataset(tmp_path / "a.db")) > 1080


@pytest.mark.parametrize("gain", [0.97, 0.995, 1.02])
def test_a_small_error_is_not_stored_either(gain):
    data, stream = streamed(LOG, gain * efforts(LOG))
    assert stream.torque_source == "command"
    assert not stream.choice.disagreements
    assert len(data) > 570
    assert_sound(data)


def test_a_command_that_was_held_up_widens_the_bounds_around_it(user):
    log = LOG.copy()
    log[[200, 330, 331, 480], 3] = LOG[[199, 329, 329, 479], 3]
    effort = 0.6 * efforts(LOG)
    for data in (streamed(log, effort)[0], user.imports(table(user, effort, log=log))):
        assert len(data) > 580
        assert_sound(data, 0.2)


@pytest.mark.parametrize(("gain", "stored"), [(1.0, True), (0.999, False), (-1.0, False)])
def test_only_an_effort_that_echoes_the_commands_is_stored_at_the_first_flush(gain, stored):
    stream = TupleStream(1)
    late = np.random.default_rng(0).uniform(0, 0.008, 25)
    for row, effort, delay in zip(LOG.tolist(), gain * efforts(LOG), late):
        stream.add_state(row[0], row[0], row[1:2], row[2:3], [effort])
        stream.add_command(row[0] + delay, row[3:])
    assert (stream.flush() is not None) == stored


def test_delay_lag_and_noise_are_no_disagreement():
    effort = lfilter([0, 0, 0.6], [1, -0.4], LOG[:, 3]) + noise(0.1)
    stream = streamed(LOG, effort)[1]
    assert stream.torque_source == "effort"
    assert not stream.choice.disagreements


def test_a_unit_that_changes_on_the_way_is_noticed():
    data, stream = streamed(LOG, efforts(LOG) * np.where(LOG[:, 0] < 3.1, 1, 0.6))
    assert stream.choice.disagreements
    assert len(data) > 570
    assert_sound(data)


@pytest.mark.parametrize(("gain", "least"), [(1.0, 580), (0.6, 280)])
def test_effort_from_before_the_first_command_waits_for_the_verdict(gain, least):
    stream = TupleStream(1)
    parts = []
    for k, (row, effort) in enumerate(zip(LOG.tolist(), gain * efforts(LOG))):
        stream.add_state(row[0], row[0], row[1:2], row[2:3], [effort])
        if k >= 300:
            stream.add_command(row[0], row[3:])
        if k % 25 == 0 and (part := stream.flush()):
            assert k > 300
            parts.append(part)
    parts.append(stream.flush(final=True))
    assert least < sum(map(len, parts)) < least + 25
    for part in parts:
        assert_sound(part)


def test_zero_commands_are_not_stored_while_something_else_drives_the_joint(tmp_path):
    log = TupleLog(LoggerSettings(store=str(tmp_path / "a.db")), "test")
    rows = simulate(11)
    for k, (row, effort) in enumerate(zip(rows.tolist(), efforts(rows))):
        log.stream.add_state(row[0], row[0], row[1:2], row[2:3], [effort])
        log.stream.add_command(row[0], [0.0])
        if k % 25 == 0:
            log.flush()
    log.close()
    assert "nothing is stored yet" in log.warnings[0]
    with pytest.raises(InputError, match="holds no tuples"):
        load_dataset(tmp_path / "a.db")


@pytest.mark.parametrize("gain", [1.0, 0.6])
def test_a_short_trip_of_the_motor_leaves_only_true_tuples(gain, user):
    on = simulate(3, noise=0.02)
    off = swinging_under(np.full(40, 4.0))
    log = np.vstack((on, off, on))
    log[:, 0] = np.arange(len(log)) / 100 + np.repeat([0, 0.1, 0.2], [len(on), len(off), len(on)])
    effort = gain * efforts(log) + noise(0.01, log)
    effort[300:341] = noise(0.01, log)[300:341]
    data, stream = streamed(log, effort)
    assert stream.lapsed
    for each in (data, user.imports(table(user, effort, log=log))):
        assert len(each) > 520
        assert_sound(each)
    assert "rows count as missing" in user.text


@pytest.mark.parametrize("name", WRONG)
def test_import_takes_the_commands_and_says_why(name, user, tmp_path):
    effort, words = WRONG[name]
    data = user.imports(table(user, effort(LOG)))
    assert words in user.text
    assert "torque from 'tau_cmd'" in user.text
    assert len(data) > 580
    assert_sound(data, 0.5)
    source = load(record(tmp_path / "bag", messages(effort(BAG_LOG))))
    notes = "\n".join(source.notes)
    assert "the effort of pole" in notes
    assert "from the effort field" not in notes
    assert len(source.dataset) > 280
    assert_sound(source.dataset)


def test_import_keeps_an_effort_that_agrees_once_it_is_scaled(user):
    assert_sound(user.imports(table(user, efforts(LOG))), 0.5)
    assert "the effort agrees with the commands in 'tau_cmd'" in user.text
    amperes = table(user, 4 * efforts(LOG))
    assert_sound(user.imports(amperes, "--scale torque=0.25"), 0.5)
    assert "may be meant for either" in user.refusal(amperes, "--scale torque=0.5")


def test_import_warns_of_an_effort_that_is_insisted_on(user):
    data = user.imports(table(user, 0.6 * efforts(LOG)), "--torque-source effort")
    assert "WARNING: the effort of the joint is 0.6 times" in user.text
    assert np.median(true_errors(data)) > 1


def test_import_refuses_commands_that_may_not_have_been_the_torque(user):
    assert "not clear that those commands acted" in user.refusal(table(user, noise(0.01)))
    setpoints = LOG.copy()
    setpoints[:, 3] = LOG[:, 1]
    path = table(user, efforts(LOG), "time,position,velocity,effort,cmd", setpoints)
    assert "does not say that they are torques: choose with --torque-source" in user.refusal(path)
