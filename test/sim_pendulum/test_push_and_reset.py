"""The simulator's record of the true motion, across a push and a reset."""

import numpy as np
import pytest
from support.pendulum import true_acceleration
from support.rig import Float64MultiArray, JointState, node_command, wait_for

from sim_pendulum.truth import Truth


@pytest.mark.slow
def test_the_truth_has_the_push_and_not_the_jump(start, make_driver, tmp_path):
    from std_srvs.srv import Trigger

    peer = make_driver(namespace="/pendulum_sim", states="unused")
    node = peer.node
    states = []
    path = tmp_path / "truth.bin"
    commands = node.create_publisher(Float64MultiArray, "effort_controller/commands", 1)
    pushes = node.create_publisher(Float64MultiArray, "simulator/push", 1)
    reset = node.create_client(Trigger, "simulator/reset")
    node.create_subscription(JointState, "joint_states", states.append, 1000)
    peer.after = lambda _: commands.publish(Float64MultiArray(data=[0.5]))
    simulator = start(node_command("simulator", truth_file=path, command_delay=0.025, mount_sign=-1.0))

    def moves_on():
        count = len(states)
        wait_for(lambda: sum(state.effort[0] == 0.5 for state in states[count:]) > 40, "motion")

    moves_on()
    wait_for(pushes.get_subscription_count, "the simulator")
    pushes.publish(Float64MultiArray(data=[float("nan")]))
    simulator.says("ignoring the push")
    pushes.publish(Float64MultiArray(data=[3.0]))
    simulator.says("pushed with 3")
    moves_on()
    assert reset.wait_for_service(30)
    wait_for(reset.call_async(Trigger.Request()).done, "the reset")
    count = len(states)
    wait_for(lambda: any(state.position[0] == -0.8 for state in states[count:]), "the initial state")
    moves_on()
    simulator.press_ctrl_c()
    assert simulator.wait() == 0

    truth = Truth.from_numbers(np.fromfile(path), 1)
    (jump,) = np.flatnonzero((truth.states[1:, 0] != truth.states[:-1, 1]).any(axis=1)) + 1
    assert truth.seconds[jump] == 0
    assert truth.states[jump, 0].tolist() == [0.8, 0.1]
    assert truth.time[jump] - truth.time[jump - 1] > 0.4
    assert np.nanmin(truth.issued[jump:]) >= truth.time[jump]
    moving = truth.seconds > 0
    theta = (truth.states[moving, 0, 0] + np.pi) % (2 * np.pi) - np.pi
    torque = truth.torque[moving, 0]
    pushed = ~np.isclose(truth.accelerations[moving, 0, 0], true_acceleration(theta, torque))
    assert truth.seconds[moving][pushed].sum() == pytest.approx(0.1)
    assert set(torque) == {0, -0.5}
    assert truth.accelerations[moving, 0, 0][pushed] == pytest.approx(
        true_acceleration(theta, torque - 3)[pushed]
    )
