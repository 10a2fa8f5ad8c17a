"""The logger node beside a driver whose effort is not in the unit of its commands."""

import time

import numpy as np
import pytest
from data.rig import efforts, simulate, true_errors
from support.rig import Float64MultiArray, JointState, node_command, wait_for

import ccf_controller as ccf


@pytest.mark.parametrize("gain", [0.6, 1.6, -1])
def test_the_store_holds_the_commands(driver, start, tmp_path, gain):
    driver.sending = False
    log = simulate(3)
    logger = start(node_command("logger", store=tmp_path / "log.db"))
    commands = driver.node.create_publisher(Float64MultiArray, "effort_controller/commands", 10)
    wait_for(lambda: driver.states.get_subscription_count() and commands.get_subscription_count() > 1, "it")
    time.sleep(1.0)  # The logger's side of the match can come later than ours.
    for (t, angle, speed, torque), effort in zip(log.tolist(), (gain * efforts(log)).tolist()):
        message = JointState(name=["pendulum_joint"], position=[angle], velocity=[speed], effort=[effort])
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(1e9 * (100 + t)), 10**9)
        command = Float64MultiArray(data=[torque])
        driver.states.publish(message)
        commands.publish(command)
        time.sleep(0.01)
    logger.says("so the commands are stored, and not the effort")
    logger.press_ctrl_c()
    assert logger.wait() == 0
    said = float(logger.output.partition("the effort of pendulum_joint is ")[2].split()[0])
    data = ccf.load_dataset(tmp_path / "log.db")
    assert said == pytest.approx(gain, rel=0.03)
    assert len(data) > 250
    assert np.all(true_errors(data) <= data.noise)
