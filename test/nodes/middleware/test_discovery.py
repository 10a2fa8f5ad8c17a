"""A simulation stays on this host. These tests look at what the nodes are given, and name no other host."""

import os

import pytest
from support.pendulum import CCF, ROOT

from ccf_controller.nodes.middleware.discovery import confine_to_host

PEERS = {
    "ROS2_EASY_MODE": "127.0.0.1",
    "ROS_DISCOVERY_SERVER": "127.0.0.1:11811",
    "ROS_STATIC_PEERS": "127.0.0.1",
    "CYCLONEDDS_URI": "mine.xml",
    "FASTDDS_ENVIRONMENT_FILE": "mine.json",
    "FASTDDS_DEFAULT_PROFILES_FILE": "mine.xml",
    "FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml",
}


@pytest.mark.parametrize(
    ("chosen", "used"),
    [
        ("rmw_cyclonedds_cpp", "rmw_cyclonedds_cpp"),
        ("rmw_fastrtps_dynamic_cpp", "rmw_fastrtps_dynamic_cpp"),
        ("rmw_zenoh_cpp", "rmw_fastrtps_cpp"),
        ("rmw_connextdds", "rmw_fastrtps_cpp"),
    ],
)
def test_only_a_middleware_that_obeys_the_range_is_kept(chosen, used):
    environment = {**PEERS, "RMW_IMPLEMENTATION": chosen, "ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "0"}
    assert confine_to_host(environment) == ("" if used == chosen else chosen)
    assert environment["RMW_IMPLEMENTATION"] == used
    assert not PEERS.keys() & environment.keys()
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert environment["ROS_LOCALHOST_ONLY"] == "1"


def test_every_node_of_a_simulation_gets_the_profile_for_this_host(start, tmp_path):
    for name in ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml"):
        (tmp_path / name).write_text("Fast DDS complains if it reads this.")
    shell = {**os.environ, **PEERS, "RMW_IMPLEMENTATION": "rmw_zenoh_cpp"}
    del shell["SKIP_DEFAULT_XML_FILE"]
    run = start([*CCF, "run", "stability", "-p", "duration:=0"], env=shell, cwd=tmp_path)
    run.says("engaged")
    assert run.output.count("rmw_zenoh_cpp cannot be kept on this host") == 1
    assert "XML" not in run.output
    for kind in ("controller", "logger", "sim_pendulum"):
        given = run.child(kind).environ()
        assert given["RMW_IMPLEMENTATION"] == "rmw_fastrtps_cpp"
        kept = [given[name] for name in PEERS if name in given]
        assert kept == [str(ROOT / "config" / "fastdds_udp_localhost.xml")]
