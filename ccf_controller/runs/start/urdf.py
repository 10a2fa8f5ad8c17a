"""The pendulum's URDF, fitted to the way that a driver reports its joint."""

from __future__ import annotations

import math
from xml.etree import ElementTree

from ...core.errors import InputError
from ...core.files import config_folder
from ...core.settings import JointSettings


def robot_description(settings: JointSettings) -> str:
    """Return the URDF with the first joint's name, offset and sign, so that θ = 0 is shown upright."""
    path = config_folder() / f"{settings.kind}.urdf"
    if not path.exists():
        raise InputError(f"rviz has no model of kind {settings.kind}: use view:=true")
    robot = ElementTree.parse(path).getroot()
    for control in robot.findall("ros2_control"):
        robot.remove(control)
    (joint,) = robot.findall("joint")
    sign = settings.angle_sign[0]
    offset = settings.angle_offset[0]
    joint.set("name", settings.joint_names[0])
    joint.findall("origin")[0].set("rpy", f"0 {math.pi - sign * offset} 0")  # The rod hangs at zero.
    joint.findall("axis")[0].set("xyz", f"0 {sign:g} 0")
    return ElementTree.tostring(robot, encoding="unicode")
