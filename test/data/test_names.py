"""The names that logs of arms give their columns and topics."""

import numpy as np
import pytest
from rig import same_tuples
from user import AWKWARD, User, text_of

from ccf_controller.data.store import Store

JOINTS = ("elbow", "hip", "wrist_2")


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


def named(user, *patterns, extra=()):
    names = ["t", *(pattern.format(joint) for pattern in patterns for joint in JOINTS), *extra]
    rows = [row + ",0.5" * len(extra) for row in text_of("joint_prefix.csv").split()[1:]]
    return user.saves("\n".join([",".join(names), *rows]))


def joints_of(user):
    with Store.open(user.store) as store:
        return tuple(store.joints)


def test_a_joints_name_may_precede_the_role(user):
    data = user.imports("joint_prefix.csv")
    assert joints_of(user) == ("arm_1_joint", "arm_2_joint", "arm_3_joint")
    assert data.states[0, 3:] == pytest.approx([0.2, 0.4, 0.6], rel=0.01)
    assert user.imports("joint_prefix.csv", "--joint arm_2_joint").states[0, 1] == pytest.approx(
        0.4, rel=0.01
    )


@pytest.mark.parametrize(
    "patterns",
    [
        ("{}_position", "{}_velocity", "{}_effort"),
        ("position_{}", "velocity_{}", "effort_{}"),
        ("{}.pos", "{}.vel", "{}.effort"),
        ("{} Position [rad]", "{} Speed (rad/s)", "{} Effort [Nm]"),
        ("actual_pos_{}_rad", "actual_vel_{}", "measured_{}_effort"),
        ("{}_q", "{}_dq", "{}_effort"),
    ],
)
def test_other_spellings_give_the_same_tuples(user, patterns):
    expected = user.imports("joint_prefix.csv")
    extra = ["target_hip_position", "hip_position_error", "tcp_position_x", "hip_torque_limit"]
    assert same_tuples(user.imports(named(user, *patterns, extra=extra)), expected)
    assert joints_of(user) == JOINTS


def test_a_unit_beside_the_joints_name_is_never_a_part_of_it(user):
    degrees = user.imports(named(user, "position_{}_deg", "velocity_{}_dps", "{}_effort"))
    assert np.degrees(degrees.states[0, 3:]) == pytest.approx([0.2, 0.4, 0.6], rel=0.02)
    assert "no position column" in user.refusal(named(user, "position_{}_ticks", "{}_vel", "{}_effort"))


def test_one_flag_names_a_role_for_all_joints(user):
    expected = user.imports("joint_prefix.csv")
    path = named(user, "{}_enc", "{}_tacho", "{}_effort_out")
    flags = "--column position=*_enc --column velocity=*_tacho --column torque=*_effort_out"
    assert same_tuples(user.imports(path, flags), expected)
    assert joints_of(user) == JOINTS


def test_a_matrix_stands_for_its_columns(user):
    data = user.imports("plural_names.npz")
    assert (len(data), data.states.shape[1], data.inputs.shape[1]) == (399, 6, 3)
    assert same_tuples(user.imports("plural_names.npz", "--column position=positions"), data)
    arrays = dict(np.load(AWKWARD / "plural_names.npz"))
    path = user.folder / "a.npz"
    np.savez(
        path,
        t=arrays["times"],
        a=np.degrees(arrays["positions"]),
        b=arrays["velocities"],
        c=arrays["torques"],
    )
    flags = "--column position=a[deg] --column velocity=b --column torque=c"
    assert same_tuples(user.imports(path, flags), data, 1e-6)


def test_the_topic_called_joint_states_is_taken(user):
    data = user.imports("two_state_topics.bag")
    assert "states from /joint_states" in user.text
    assert "not read: '/plan/joint_states'" in user.text
    assert same_tuples(user.imports("two_state_topics.bag", "--state-topic /joint_states"), data)
    header = (
        "__time,/joint_states/a/position,/joint_states/a/velocity,/joint_states/a/effort,/plan/a/position"
    )
    rows = [f"{row},0.1" for row in text_of("clean.csv").split()[1:]]
    assert user.imports(user.saves("\n".join([header, *rows]))).states[0, 1] == pytest.approx(0.3, rel=0.01)


def test_one_column_is_called_that(user):
    assert "one column only" in user.refusal("one_column.txt")
