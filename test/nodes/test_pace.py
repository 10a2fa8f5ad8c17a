"""What makes 1 kHz cheap costs neither a tuple nor the watchdog's timeout."""

import math
import platform
import re
import signal
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from support.rig import Float64MultiArray, JointState, node_command, wait_for

import ccf_controller as ccf
from ccf_controller.data.stream import TupleStream


def test_the_logger_stores_every_tuple_of_a_burst_at_1_khz(driver, start, tmp_path):
    driver.sending = False
    logger = start(node_command("logger", store=tmp_path / "log.db", window=0.01, velocity_error=0.0))
    commands = driver.node.create_publisher(Float64MultiArray, "effort_controller/commands", 1)
    wait_for(lambda: driver.states.get_subscription_count() and commands.get_subscription_count() > 1, "it")
    time.sleep(1.0)  # The logger's side of the match can come later than ours.
    every_sample, begin = TupleStream(1, window=0.01, velocity_noise=0.0), time.time()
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
    expected, stored = every_sample.flush(final=True), ccf.load_dataset(tmp_path / "log.db")
    assert len(expected) > 250
    np.testing.assert_allclose(stored.states, expected.states, atol=1e-9)


def test_the_watchdog_keeps_its_timeout_at_1_khz(make_driver, controller_node, start):
    driver = make_driver(rate=1000)
    start(node_command("watchdog", watchdog_timeout=0.5))
    controller = controller_node(rate=1000, await_watchdog=True)
    wait_for(lambda: sum(any(torque) for _, torque in driver.commands) > 1000, "a thousand torques")
    controller.popen.send_signal(signal.SIGKILL)
    driver.sees(0)
    times, torques = zip(*driver.commands)
    last = max(k for k, torque in enumerate(torques) if any(torque))
    assert 0.25 < times[last + 1] - times[last] < 0.5


def test_the_controllers_threads_have_short_time_slices_but_for_the_timers(driver, controller_node):
    def slice_of(thread):
        path = Path(f"/proc/{thread}/sched")
        found = path.exists() and re.search(r"se\.slice\s*:\s*(\d+)", path.read_text())
        return int(found[1]) if found else None

    version = tuple(map(int, re.findall(r"\d+", platform.release())[:2]))
    if version < (6, 12) or slice_of("self") is None:
        pytest.skip("this kernel has no time slices of a thread's own, or does not show them")
    controller = controller_node()
    controller.says("engaged")
    threads = {
        Path(f"/proc/{thread.id}/comm").read_text() + str(thread.id): slice_of(thread.id)
        for thread in psutil.Process(controller.popen.pid).threads()
    }
    assert len(threads) > 3 and min(threads.values()) < slice_of("self")
    assert all((length == slice_of("self")) == name.startswith("dds.ev") for name, length in threads.items())
