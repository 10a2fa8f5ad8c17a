"""Keeping a simulation's discovery on this host, whatever the shell has configured. Needs no ROS."""

from __future__ import annotations

from collections.abc import MutableMapping

FAST_DDS = "rmw_fastrtps_cpp"
# Only these obey ROS's discovery range. Zenoh ignores it, and its router passes on whatever it gets.
_CONFINABLE = ("rmw_fastrtps", "rmw_cyclonedds")
# Each of these can name a peer or a server elsewhere, and the range does not overrule that.
_NAMING_PEERS = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTDDS_ENVIRONMENT_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS2_EASY_MODE",
    "ROS_DISCOVERY_SERVER",
    "ROS_STATIC_PEERS",
)


def confine_to_host(environment: MutableMapping[str, str]) -> str:
    """Change ``environment``. Return the middleware that had to give way to Fast DDS, if any."""
    for name in _NAMING_PEERS:
        environment.pop(name, None)
    environment["SKIP_DEFAULT_XML_FILE"] = "1"  # Fast DDS would read a profile in the current folder.
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    chosen = environment.get("RMW_IMPLEMENTATION") or FAST_DDS
    if chosen.startswith(_CONFINABLE):
        return ""
    environment["RMW_IMPLEMENTATION"] = FAST_DDS
    return chosen
