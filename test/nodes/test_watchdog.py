"""The watchdog, as the driver sees it."""

import signal

import psutil
import pytest
from support.pendulum import TORQUE
from support.rig import DiagnosticStatus, node_command, wait_for


def test_no_torque_before_the_watchdog_is_connected(driver, controller_node, start):
    node = controller_node(await_watchdog=True)
    driver.reads("waiting for the watchdog")
    assert not any(data[0] for _, data in driver.commands)
    start(node_command("watchdog", watchdog_timeout=1.0))
    driver.sees(TORQUE)
    node.popen.kill()
    driver.sees_only(0)


def test_the_watchdog_zeroes_a_stuck_and_a_killed_controller(driver, hardware):
    run = hardware()
    driver.sees(TORQUE)
    run.child("controller").suspend()
    driver.sees_only(0)
    run.says("dead or stuck")
    run.child("controller").resume()
    driver.sees(TORQUE)
    family = run.children()
    run.child("controller").kill()
    driver.sees_only(0)
    assert run.wait() == 1
    assert "killed by signal 9" in run.output
    assert any(
        report.name == "ccf_watchdog" and report.level == DiagnosticStatus.ERROR for report in driver.reports
    )
    assert not psutil.wait_procs(family, timeout=10)[1]


def test_the_watchdog_repeats_its_zero_until_a_controller_is_back(driver, controller_node, start):
    watchdog = start(node_command("watchdog", watchdog_timeout=1.0))
    first = controller_node(await_watchdog=True)
    driver.sees(TORQUE)
    first.popen.kill()
    driver.sees(0)
    count = len(driver.commands)
    wait_for(lambda: len(driver.commands) > count + 11, "more zeros")
    assert not any(data[0] for _, data in driver.commands[count:])
    controller_node()
    wait_for(lambda: all(data[0] for _, data in driver.commands[-150:]), "the watchdog to fall silent")
    assert watchdog.output.count("dead or stuck") == 1


@pytest.mark.alone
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
