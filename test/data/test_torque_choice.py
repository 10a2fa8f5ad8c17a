"""The stored torque is the one that acted, or the import says why it cannot tell."""

import numpy as np
import pytest
from rig import same_tuples
from user import AWKWARD, User, is_true, text_of

import ccf_controller as ccf
from ccf_controller.data.store import Store

PLOTJUGGLER = "plotjuggler_two_joints.csv"
COMMAND = "--column torque=/motor_effort/data.0"
FIRST_ONLY = "--column torque=torque_1 --column torque=none"


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


def renamed(user, name, header):
    return user.saves(header + "\n" + text_of(name).partition("\n")[2])


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("zero_effort_other_name.csv", "--torque-source command", ["no command column", "--column torque="]),
        (PLOTJUGGLER, "--torque-source command", ["no command column", "--column torque="]),
        ("zero_effort_other_name.csv", "", ["zero throughout", "('drive')", "--column torque="]),
        (PLOTJUGGLER, "", ["zero throughout", "('/motor_effort/data.0')", "--column torque="]),
        (PLOTJUGGLER, "--command-topic /motor_effort", [f"{COMMAND} --column torque=none"]),
        ("two_joints_one_torque.csv", "", [FIRST_ONLY]),
        ("two_joints_one_torque.csv", "--column torque=none", ["which joint", FIRST_ONLY]),
        (
            "two_joints_one_torque.csv",
            "--column torque=none --column torque=torque_1",
            ["belongs to joint '1'"],
        ),
        ("two_joints_one_torque.csv", "--column position=theta_2", ["belongs to joint '1'"]),
        ("bag_two_joints_one_command", "", ["--column torque=command --column torque=none"]),
        ("bag_two_joints_one_command", "--column torque=none", ["1 torque(s) for 2 joint(s)"]),
        ("bag_two_joints_one_command", "--column torque=u --column torque=none", ["not 'u'"]),
        ("bag_late_commands", "--torque-source effort --command-topic /effort_controller/commands", ["both"]),
        ("bag_free_swing_nan_effort", "--torque-source effort", ["is missing", "--column torque=none"]),
        ("bag_two_joints_one_command", "--column torque=effort --column torque=none", ["zero throughout"]),
        ("free_swing.csv", "", ["no torque column", "--column torque=none"]),
        ("current_amps.csv", "", ["'A'", "--scale torque="]),
        ("current_amps.csv", "--column 'torque=current [A]'", ["--scale torque="]),
        ("current_amps.csv", "--column 'torque=4[Nm]'", ["--scale torque="]),
    ],
)
def test_a_torque_in_doubt_is_refused(user, name, flags, words):
    message = user.refusal(name, flags)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("name", "flags", "count"),
    [
        ("zero_effort_other_name.csv", "--torque-source command --column torque=drive", 398),
        ("two_joints_named_drive.csv", "--joint 1 --column torque=drive", 398),
        (PLOTJUGGLER, f"--joint arm {COMMAND}", 248),
        (PLOTJUGGLER, "--joint arm --command-topic motor_effort --state-topic /joint_states", 248),
        ("current_amps.csv", "--scale torque=0.25", 398),
        ("current_amps.csv", "--column 'torque=current [A]' --scale torque=1/4", 398),
    ],
)
def test_flags_find_the_torque(user, name, flags, count):
    data = user.imports(name, flags)
    assert len(data) == count
    assert is_true(data)


def test_commands_do_not_pass_for_a_measured_torque(user):
    log = renamed(user, "nan_rows.csv", "time,position,velocity,cmd")
    assert "no measured torque" in user.refusal(log, "--torque-source effort")


def test_an_effort_that_is_silent_for_one_joint_is_refused(user):
    rows = [f"{row},{row.split(',')[-2]},0.5" for row in text_of("passive_joint_zero_torque.csv").split()[1:]]
    log = user.saves("\n".join(["t,q1,q2,qd1,qd2,effort1,effort2,cmd1,cmd2", *rows]))
    assert "joint 2 is zero throughout, but its commands" in user.refusal(log)
    assert user.imports(log, "--torque-source command").inputs[:, 1] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "flags", "driven"),
    [
        ("two_joints_one_torque.csv", FIRST_ONLY, 0),
        ("two_joints_named_drive.csv", "--joint 2,1 --column torque=NONE --column torque=drive", 1),
        (
            "two_joints_named_drive.csv",
            "--column position=theta_2 --column position=theta_1 --column torque=none --column torque=drive",
            1,
        ),
        (PLOTJUGGLER, f"{COMMAND} --column torque=none", 0),
        ("bag_two_joints_one_command", "--column torque=command --column torque=none", 0),
        (
            "bag_two_joints_one_command",
            "--joint pole,arm --column torque=none --column torque=/effort_controller/commands",
            1,
        ),
    ],
)
def test_an_undriven_joint_has_no_input(user, name, flags, driven):
    data = user.imports(name, flags)
    assert data.inputs.shape[1] == 1
    assert is_true(data, [0 if j == driven else None for j in range(2)])
    with Store.open(user.store) as store:
        assert store.driven == [driven]


@pytest.mark.parametrize("order", [1, -1])
def test_each_column_is_held_on_its_own(user, order):
    columns = [COMMAND, "--column torque=/joint_states/pole/effort"][::order]
    data = user.imports(PLOTJUGGLER, " ".join([*columns, "--joint", ",".join(["arm", "pole"][::order])]))
    assert len(data) == 248
    assert is_true(data, (0, 1))
    assert "the torque of pole is zero throughout" in user.text


class Furuta:
    def drift(self, x):
        return np.concatenate((x[2:], 19.62 * np.sin(x[:2]) - 0.2 * x[2:]))

    def actuation(self, x):
        return np.array([[0.0], [0.0], [4.0], [0.0]])


def test_such_a_store_is_ready_for_the_controller_and_for_inspection(user):
    data = user.imports("two_joints_one_torque.csv", FIRST_ONLY)
    bounds = ccf.Uncertainty(0.1, 0.1, rows=[2, 3])
    controller = ccf.RobustController(Furuta(), ccf.QuadraticCertificate(np.eye(4)), data, bounds)
    decision = controller.solve([0.5, 0.0, 1.0, 0.0], [0.0])
    assert decision.status == "certified"
    assert decision.input.shape == (1,)
    assert decision.input[0] < -2

    matrix = f"certificate_matrix:={np.eye(4).ravel().tolist()}"
    text = user.inspects("-p", f"model:={__name__}:Furuta", "-p", matrix, "-p", "torque_limit:=[5,1]")
    assert "not contradicted" in text
    assert "joint_2: θ" in text
    assert "rad/s, not driven;" in text
    assert "is certified at" in text
    assert "too little" not in text


def test_an_export_keeps_the_undriven_joint(user):
    data = user.imports("two_joints_one_torque.csv", FIRST_ONLY)
    assert user.run("export", user.store, "--out", user.folder / "a.csv") == 0
    assert same_tuples(user.imports(user.folder / "a.csv"), data)
    np.savez(user.folder / "a.npz", **vars(data))
    assert "--column torque=none" in user.refusal(user.folder / "a.npz")
    assert same_tuples(
        user.imports(user.folder / "a.npz", "--column torque=inputs --column torque=none"), data
    )


def test_a_store_with_an_undriven_joint_takes_no_torque_for_it(user):
    first = len(user.imports("two_joints_one_torque.csv", FIRST_ONLY))
    both = ["--column", "torque=none", "--column", "torque=drive"]
    assert user.run("import", AWKWARD / "two_joints_named_drive.csv", *both, "--out", user.store) == 2
    assert "holds as undriven" in user.text
    assert user.run("import", AWKWARD / "passive_joint_zero_torque.csv", "--out", user.store) == 0
    data = ccf.load_dataset(user.store)
    assert len(data) == first + 998
    assert is_true(data, (0, None))


@pytest.mark.parametrize(("name", "count"), [("free_swing.csv", 398), ("bag_free_swing_nan_effort", 148)])
def test_a_free_swing_imports_and_takes_driven_logs_later(user, name, count):
    data = user.imports(name, "--column torque=none")
    assert data.inputs.shape == (count, 1)
    assert not data.inputs.any()
    assert is_true(data)
    assert user.run("import", AWKWARD / "log.mat", "--out", user.store) == 0
    assert len(data := ccf.load_dataset(user.store)) == count + 398
    assert is_true(data)


def test_a_torque_that_is_set_aside_is_mentioned(user):
    assert not user.imports("nan_rows.csv", "--column torque=none").inputs.any()
    assert "but 'torque' reaches" in user.text
