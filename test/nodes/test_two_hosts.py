"""Driver and controller in two network namespaces, joined by a veth pair and nothing else."""

import os
import shutil
import subprocess
import sys

import pytest
from support.pendulum import CCF, ROOT, TORQUE
from support.rig import node_command, wait_for

DRIVER = """
import time
from support.rig import Driver
driver, shown = Driver(), None
while True:
    time.sleep(0.01)
    if driver.commands and shown != (shown := round(driver.commands[-1][1][0], 3)):
        print("torque", shown, flush=True)
"""


def ip(line):
    subprocess.run(["ip", *line.split()], check=True, capture_output=True)


@pytest.fixture
def hosts():
    rig, desk = (f"ccf{os.getpid()}{side}" for side in "ab")
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", rig], capture_output=True).returncode:
        pytest.skip("making network namespaces needs root and iproute2")
    try:
        ip(f"netns add {desk}")
        ip(f"link add cable netns {rig} type veth peer name cable netns {desk}")
        for number, host in enumerate((rig, desk), 1):
            ip(f"-n {host} address add 10.77.0.{number}/24 dev cable")
            ip(f"-n {host} link set lo up")
            ip(f"-n {host} link set cable up")
        yield rig, desk
    finally:
        for host in (rig, desk):
            subprocess.run(["ip", "netns", "delete", host], capture_output=True)


def test_cutting_the_link(hosts, start, grid_store, tmp_path):
    rig, desk = hosts
    # Ordinary discovery, which can only reach the other namespace; and UDP, as the two share their memory.
    environment = {
        **os.environ,
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
    }
    environment.pop("ROS_LOCALHOST_ONLY", None)

    def on(host, command):
        return start(["ip", "netns", "exec", host, *command], env=environment, cwd=ROOT / "test")

    def standing(torque):
        wait_for(lambda: driver.output.endswith(f"torque {round(torque, 3)}\n"), f"a torque of {torque}")

    driver = on(rig, [sys.executable, "-c", DRIVER])
    watchdog = on(rig, node_command("watchdog", watchdog_timeout=0.5))
    run = on(
        desk,
        [*CCF, "run", "hardware", "--out", tmp_path, "-p", f"dataset:={grid_store}", "state_timeout:=0.5"],
    )
    standing(TORQUE)
    with pytest.raises(subprocess.TimeoutExpired):  # It keeps running, and the watchdog finds it meanwhile.
        run.wait(4)
    ip(f"-n {desk} link set cable down")
    run.says("the state has stopped")
    watchdog.says("sent zero torque")
    standing(0.0)
    ip(f"-n {desk} link set cable up")
    standing(TORQUE)
