"""The nodes keep off shared memory, unless the user has configured Fast DDS."""

import os

import psutil
import pytest
from support.pendulum import CCF
from support.rig import without_shared_memory

from ccf_controller.core.errors import InputError


def test_no_node_of_a_run_opens_a_shared_memory_port(start, tmp_path):
    run = start([*CCF, "run", "stability", "--out", tmp_path, "-p", "duration:=0"])
    run.says("engaged")
    nodes = [run.child(kind) for kind in ("controller", "logger", "sim_pendulum")]
    assert not [m.path for node in nodes for m in node.memory_maps() if m.path.startswith("/dev/shm/fast")]
    # Fast DDS listens for discovery by multicast on 7400 + 250·domain, a multiple of 50.
    ours = {node.pid for node in nodes}
    ports = [socket.laddr.port for socket in psutil.net_connections("udp") if socket.pid in ours]
    assert ports
    assert not [port for port in ports if port < 32768 and port % 250 == 7400 % 250]


@pytest.mark.parametrize(
    "environment",
    [
        {"FASTDDS_DEFAULT_PROFILES_FILE": "mine.xml"},
        {"FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"},
        {"FASTDDS_BUILTIN_TRANSPORTS": "DEFAULT"},
        {"ROS_DISCOVERY_SERVER": "127.0.0.1:11811"},
        {"ROS2_EASY_MODE": "127.0.0.1"},
        {"FASTDDS_ENVIRONMENT_FILE": "mine.json"},
        {"ROS_LOCALHOST_ONLY": "1"},
        {"ROS_AUTOMATIC_DISCOVERY_RANGE": "OFF"},
        {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": "127.0.0.2"},
    ],
    ids=str,
)
def test_the_users_configuration_stands(environment):
    assert without_shared_memory({})
    assert not without_shared_memory(environment)


def test_a_middleware_that_is_not_installed_is_named():
    with pytest.raises(InputError, match="rmw_none cannot be loaded"):
        without_shared_memory({**os.environ, "RMW_IMPLEMENTATION": "rmw_none"})
