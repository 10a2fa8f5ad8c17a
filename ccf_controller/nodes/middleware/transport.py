"""The Fast DDS configuration that the nodes run under.

Fast DDS checks the health of another process's shared-memory port when it first sends there. If that process
is idle, the check sleeps for a third of a second, up to three times, while it holds the lock for all sending.
A program that merely joins the graph can so stall the control loop. UDP has no such check.
"""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

from ...core.errors import InputError
from ...core.files import config_folder

_PROFILES = {"libfastdds": "FASTDDS_DEFAULT_PROFILES_FILE", "libfastrtps": "FASTRTPS_DEFAULT_PROFILES_FILE"}
_USERS_CHOICES = (
    *_PROFILES.values(),
    "FASTDDS_BUILTIN_TRANSPORTS",
    "FASTDDS_ENVIRONMENT_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS2_EASY_MODE",
)
_DEFAULT_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")


def without_shared_memory(environment: dict[str, str]) -> dict[str, str]:
    """Return the variables to add, for Fast DDS on UDP alone. A configuration of the user's own stands."""
    reach = environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "")
    ours = (environment.get(name, "").endswith("fastdds_udp.xml") for name in _PROFILES.values())
    if (
        (any(map(environment.get, _USERS_CHOICES)) and not any(ours))
        or (environment.get("SKIP_DEFAULT_XML_FILE") != "1" and any(map(os.path.exists, _DEFAULT_FILES)))
        or environment.get("ROS_LOCALHOST_ONLY") == "1"
        or not (variable := _profile_variable_under(environment))
    ):
        return {}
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


def loaded_middleware() -> str:
    """Return the name of the middleware that this process's environment selects."""
    from rclpy.utilities import get_rmw_implementation_identifier

    return get_rmw_implementation_identifier()


def _profile_variable_under(environment: dict[str, str]) -> str:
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
    """Return the name that the Fast DDS in use reads, which changed with that of its library."""
    maps = Path("/proc/self/maps")
    if not loaded_middleware().startswith("rmw_fastrtps") or not maps.exists():
        return ""
    loaded = maps.read_text(errors="replace")
    return next((variable for library, variable in _PROFILES.items() if f"/{library}" in loaded), "")


if __name__ == "__main__":
    print(_profile_variable())
