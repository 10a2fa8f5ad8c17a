"""Wrong units are caught, no flag is ignored, and no row goes uncounted."""

import io
import math
import sys

import numpy as np
import pytest
from rig import csv_text, same_tuples
from user import AWKWARD, User, is_true, text_of

from ccf_controller.cli.main import main

SERVO = "--column 'position=Present Position' --column 'torque=Present Current' --column velocity=none"
LOG = np.loadtxt(AWKWARD / "zero_effort_other_name.csv", delimiter=",", skiprows=1)[:, [0, 1, 2, 4]]


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


def test_a_position_that_never_moves(user):
    assert "position never changes" in user.refusal("setpoints_only.csv")
    user.imports(user.saves(csv_text(np.hstack((LOG, 0 * LOG[:, :2], LOG[:, 3:])), "t,q1,qd1,u1,q2,qd2,u2")))
    assert "the position of joint_2 never changes" in user.text


@pytest.mark.parametrize("flags", ["", "--no-wrap", "--angle-offset 3.14159265"])
def test_encoder_counts_are_refused(user, flags):
    assert "encoder counts" in user.refusal("servo_ticks.csv", f"{SERVO} {flags}")


@pytest.mark.parametrize("counts", [np.round(LOG[:, 1] * 10), LOG[:, 1] * 651.9], ids=["coarse", "filtered"])
def test_other_encoder_counts_are_refused(user, counts):
    log = user.saves(csv_text(np.column_stack((LOG[:, 0], counts, LOG[:, 3])), "t,q,u"))
    assert "encoder counts" in user.refusal(log)


def test_a_joint_that_rests_where_its_angle_wraps_is_no_encoder_count(user):
    angle = math.pi + np.random.default_rng(0).uniform(-1e-3, 1e-3, len(LOG))
    log = np.column_stack((LOG[:, 0], (angle + math.pi) % math.tau - math.pi, 1e-3 * LOG[:, 3]))
    assert len(user.imports(user.saves(csv_text(log, "t,q,u")))) > 380


def test_scales_convert_counts_and_gears(user):
    data = user.imports("servo_ticks.csv", f"{SERVO} --scale position=6.2831853/4096 --scale torque=0.005")
    assert len(data) == 392
    assert is_true(data)
    geared = user.saves(csv_text(LOG * [1000, -6, -6, -1 / 6] + [0, -6, 0, 0]))
    flags = "--scale time=1e-3 --scale position=-1/6 --scale velocity=-1/6 --scale torque=-6 --angle-offset 1"
    assert same_tuples(user.imports(geared, flags), user.imports(user.saves(csv_text(LOG), "b.csv")), 1e-6)


def test_a_bag_and_ready_tuples_take_a_scale(user):
    data = user.imports("bag_late_commands")
    assert user.run("export", user.store, "--out", user.folder / "a.csv") == 0
    for source in ("bag_late_commands", user.folder / "a.csv"):
        assert user.imports(source, "--scale torque=2").inputs == pytest.approx(2 * data.inputs)


def test_a_current_without_a_unit_is_pointed_out(user):
    user.imports("servo_ticks.csv", f"{SERVO} --scale position=0.001533981")
    assert "'Present Current' is taken as N·m" in user.text


def test_a_stated_unit_gets_no_warning(user):
    user.imports("many_turns_with_unit.csv")
    assert "degrees" not in user.text


def test_a_log_without_times(user):
    assert "--rate HZ" in user.refusal("no_time_100hz.csv")
    data = user.imports("no_time_100hz.csv", "--rate 100")
    assert len(data) == 392
    assert is_true(data)
    assert user.run("import", AWKWARD / "no_time_100hz.csv", "--rate", 99, "--out", user.store) == 0
    assert "in the store already" in user.text
    unset = user.saves(csv_text(LOG * [0, 1, 1, 1]))
    assert "--column time=none --rate HZ" in user.refusal(unset)
    assert is_true(user.imports(unset, "--column time=none --rate 100"))


@pytest.mark.parametrize(("factor", "unit"), [(1e3, "ms"), (1e6, "us"), (1e9, "ns")])
def test_the_likely_unit_of_time_is_named(user, factor, unit):
    assert f"time=NAME[{unit}]" in user.refusal(user.saves(csv_text(LOG * [factor, 1, 1, 1])))


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("nan_rows.csv", "--rate 100"),
        ("nan_rows.csv", "--state-topic /joint_states"),
        ("nan_rows.csv", "--command-topic /commands"),
        ("nan_rows.csv", "--column acceleration=velocity"),
        ("no_time_100hz.csv", "--scale velocity=2 --rate 100"),
        ("no_time_100hz.csv", "--scale time=2 --rate 100"),
        ("free_swing.csv", "--scale torque=2 --column torque=none"),
        ("free_swing.csv", "--torque-source command --column torque=none"),
        ("bag_late_commands", "--rate 100"),
        ("bag_late_commands", "--column position=angle"),
        ("bag_late_commands", "--column torque=drive"),
        ("tuples", "--window 0.05"),
        ("tuples", "--velocity-noise 0.05"),
        ("tuples", "--torque-delay 0"),
        ("tuples", "--scale position=2"),
    ],
)
def test_a_flag_without_effect_is_refused(user, name, flags):
    if name == "tuples":
        name = user.saves(csv_text(LOG, "theta,theta_dot,torque,theta_ddot"))
    message = user.refusal(name, flags)
    assert flags.split()[0] in message
    assert "would have no effect" in message


def test_a_flag_may_be_for_one_of_several_sources(user):
    sources = AWKWARD / "no_time_100hz.csv", AWKWARD / "nan_rows.csv"
    assert user.run("import", *sources, "--rate", 100, "--out", user.folder / "a.db") == 0
    assert user.text.count("--rate has no effect here") == 1


@pytest.mark.parametrize(
    "flag", ["torque", "mass=2", "torque=0", "torque=0,25", "torque=1/0", "torque=x", "torque=1,2", "time=-1"]
)
def test_a_bad_scale_is_named(user, flag):
    assert "--scale" in user.refusal("nan_rows.csv", f"--scale {flag}")


def test_every_row_is_used_or_counted(user):
    assert len(user.imports("bag_late_commands")) == 79
    assert "160 rows at 100 Hz; intervals without torque: 80" in user.text
    user.imports("nan_rows.csv")
    assert "400 rows at 100 Hz; rows with missing values: 47" in user.text
    header, _, rows = csv_text(LOG).partition("\n")
    user.imports(user.saves(header + "\n" + "".join(f"{k / 100 - 5},,,\n" for k in range(500)) + rows))
    assert "900 rows at 100 Hz; rows with missing values: 500" in user.text
    user.imports(user.saves(f"{header}\nboot,0.1\n7,0.1\n{rows}"))
    assert "partial rows before the first whole one: 2" in user.text
    log = user.saves(text_of("plotjuggler_two_joints.csv").replace("1700000000.000200", ""))
    assert len(user.imports(log, "--joint arm --command-topic /motor_effort")) == 248
    assert "rows with missing values: 1" in user.text
    log = user.saves(text_of("plotjuggler_two_joints.csv") + "1700000003,,,,,,,,\n")
    user.imports(log, "--joint arm --command-topic /motor_effort")
    assert "such as those of other topics: 1" in user.text


@pytest.mark.parametrize(("encoding", "unit"), [("ascii", "rad/s^2"), ("cp1252", "rad/s²")])
def test_a_terminal_without_greek(tmp_path, monkeypatch, encoding, unit):
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["data", "import", str(AWKWARD / "log.mat"), "--out", str(tmp_path / "倒.db")]) == 0
    with pytest.raises(SystemExit):
        main(["data", "import", "--help"])
    terminal.flush()
    text = terminal.buffer.getvalue().decode(encoding)
    assert unit in text
    assert "?.db" in text
    assert "theta" in text
