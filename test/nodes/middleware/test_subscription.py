"""How long a message has waited, whatever the middleware says of its arrival."""

import os
import time

import pytest
from support.pendulum import TORQUE, trajectory
from support.rig import wait_for

from ccf_controller.nodes.middleware.subscription import known_wait

STALLING_LAW = """
import pathlib, time
def law(x):
    while x[0] == 0.75 and not pathlib.Path(__file__).with_name("go on").exists():
        pathlib.Path(__file__).with_name("stalled").touch()
        time.sleep(0.01)
    return [0.0]
"""


def test_an_arrival_that_is_not_given_shows_no_wait():
    assert known_wait({"received_timestamp": 0}) == 0
    assert known_wait({"received_timestamp": time.time_ns() - 2 * 10**9}) >= 1.999


@pytest.mark.parametrize("public", [False, True], ids=["wait set", "public executor"])
def test_states_that_queued_during_a_stall_start_no_cycle(driver, controller_node, tmp_path, public):
    (tmp_path / "stalling.py").write_text(STALLING_LAW)
    node = controller_node(
        desired="stalling:law",
        check_stamps=False,
        trajectory=tmp_path / "trajectory.csv",
        env={**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ["PYTHONPATH"]])},
        public_rclpy=public,
    )
    driver.sees(TORQUE)
    driver.state = (0.75, 0.1)
    wait_for((tmp_path / "stalled").exists, "the stall")
    queued = []
    driver.state = (0.7, 0.1)
    driver.after = queued.append
    wait_for(lambda: len(queued) > 5, "a backlog")
    driver.sending = False
    time.sleep(1.1)  # Past state_timeout.
    (tmp_path / "go on").touch()
    driver.reads("the state has stopped")
    driver.state = (0.8, 0.1)
    driver.sending = True
    driver.sees(TORQUE)
    node.press_ctrl_c()
    assert node.wait() == 0
    assert set(trajectory(tmp_path)["theta"].round(6)) == {0.8, 0.75}
