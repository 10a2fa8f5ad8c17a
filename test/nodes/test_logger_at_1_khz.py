"""What makes 1 kHz cheap costs the logger no tuple."""

import math
import time

import numpy as np
from support.rig import Float64MultiArray, JointState, node_command, wait_for

import ccf_controller as ccf
from ccf_controller.data.stream import TupleStream


def test_the_logger_stores_every_tuple_of_a_burst_at_1_khz(driver, start, tmp_path):
    driver.sending = False
    logger = start(node_command("logger", store=tmp_path / "log.db", window=0.01, velocity_error=0.0))
    commands = driver.node.create_publisher(Float64MultiArray, "effort_controller/commands", 1)
    wait_for(lambda: driver.states.get_subscription_count() and commands.get_subscription_count() > 1, "it")
    time.sleep(1.0)  # The logger's side of the match can come later than ours.
    every_sample = TupleStream(1, window=0.01, velocity_noise=0.0)
    begin = time.time()
    for k in range(3000):
        time.sleep(max(begin + k / 1000 - time.time(), 0))
        fields = [[0.3 * math.sin(k / 500)], [0.6 * math.cos(k / 500)], [1 + math.sin(k / 500)]]
        message = JointState(name=["pendulum_joint"], **dict(zip(("position", "velocity", "effort"), fields)))
        message.header.stamp.sec, message.header.stamp.nanosec = divmod((10**5 + k) * 10**6, 10**9)
        driver.states.publish(message)
        every_sample.add_state(100 + k / 1000, 100 + k / 1000, *fields)
    logger.says("taking the torque from: effort")
    logger.press_ctrl_c()
    assert logger.wait() == 0
    expected = every_sample.flush(final=True)
    stored = ccf.load_dataset(tmp_path / "log.db")
    assert len(expected) > 250
    np.testing.assert_allclose(stored.states, expected.states, atol=1e-9)
