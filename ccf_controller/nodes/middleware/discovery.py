"""How the nodes find and reach each other: over UDP alone, and for a simulation only on this host.

Fast DDS checks the health of another process's shared-memory port when it first sends there. If that process
is idle, the check sleeps for a third of a second, up to three times, while it holds the lock for all sending.
A program that merely joins the graph can so stall the control loop. UDP has no such check.
"""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Mapping, MutableMapping
from pathlib import Path

from ...core.errors import InputError
from ...core.files import config_folder

_Environment = Mapping[str, str]

FAST_DDS = "rmw_fastrtps_cpp"
# Only these obey ROS's discovery range. Zenoh ignores it, and its router passes on whatever it gets.
_CONFINABLE = ("rmw_fastrtps", "rmw_cyclonedds")
# The variable that names a profile changed with the name of the library.
_PROFILES = {"libfastdds": "FASTDDS_DEFAULT_PROFILES_FILE", "libfastrtps": "FASTRTPS_DEFAULT_PROFILES_FILE"}
_FAST_DDS_SETUP = (*_PROFILES.values(), "FASTDDS_ENVIRONMENT_FILE", "ROS_DISCOVERY_SERVER", "ROS2_EASY_MODE")
_DEFAULT_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")


def confine_to_host(environment: MutableMapping[str, str]) -> str:
    """Change ``environment``. Return the middleware that had to give way to Fast DDS, if any."""
    # Each of these can name a peer or a server elsewhere, and the range does not overrule that.
    for name in (*_FAST_DDS_SETUP, "CYCLONEDDS_URI", "ROS_STATIC_PEERS"):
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


def without_shared_memory(environment: _Environment) -> dict[str, str]:
    """Return the variables to add, for Fast DDS on UDP alone. A configuration of the user's own stands."""
    variable = "" if _is_configured_by_user(environment) else _profile_variable_under(environment)
    if not variable:
        return {}
    reach = environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "")
    if reach in ("", "SUBNET", "SYSTEM_DEFAULT") or environment.get("ROS_DISTRO") == "humble":
        return {variable: str(config_folder() / "fastdds_udp.xml")}
    if reach != "LOCALHOST" or environment.get("ROS_STATIC_PEERS"):
        return {}
    # LOCALHOST makes ROS add shared memory to any profile, so this profile takes over its job.
    # Were it not read, NONE would leave no transport at all, rather than one that multicasts.
    return {
        variable: str(config_folder() / "fastdds_udp_localhost.xml"),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "FASTDDS_BUILTIN_TRANSPORTS": "NONE",
    }


def _is_configured_by_user(environment: _Environment) -> bool:
    if environment.get("ROS_LOCALHOST_ONLY") == "1":
        return True
    if environment.get("SKIP_DEFAULT_XML_FILE") != "1" and any(map(os.path.exists, _DEFAULT_FILES)):
        return True
    if any(environment.get(name, "").endswith("fastdds_udp.xml") for name in _PROFILES.values()):
        return False  # That profile is ours.
    return any(map(environment.get, (*_FAST_DDS_SETUP, "FASTDDS_BUILTIN_TRANSPORTS")))


def loaded_middleware() -> str:
    """Return the name of the middleware that this process's environment selects."""
    from rclpy.utilities import get_rmw_implementation_identifier

    return get_rmw_implementation_identifier()


def _profile_variable_under(environment: _Environment) -> str:
    """A process can load only one middleware, so another is asked in a process of its own."""
    wanted = environment.get("RMW_IMPLEMENTATION")
    if not wanted or wanted == (os.environ.get("RMW_IMPLEMENTATION") or loaded_middleware()):
        return _profile_variable()
    answer = subprocess.run(
        [sys.executable, "-m", __name__], env=environment, capture_output=True, text=True, check=False
    )
    if answer.returncode:
        raise InputError(f"the middleware {wanted} cannot be loaded: is it installed?")
    return answer.stdout.strip()


def _profile_variable() -> str:
    """Return the variable from which Fast DDS reads a profile; nothing under another middleware."""
    maps = Path("/proc/self/maps")
    if not loaded_middleware().startswith("rmw_fastrtps") or not maps.exists():
        return ""
    loaded = maps.read_text(encoding="utf-8", errors="replace")
    return next((variable for library, variable in _PROFILES.items() if f"/{library}" in loaded), "")


if __name__ == "__main__":
    print(_profile_variable())
