"""What the setting ``rig`` stands for."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from ...core.errors import InputError


def rig_settings(name: str) -> dict[str, Any]:
    """Return the settings of the simulator, the torque limit and the rate of a rig; none without a name."""
    if not name:
        return {}
    from sim_pendulum.carried_poles import KINDS, carried_pole_named
    from sim_pendulum.rigs import rig_named  # A launch process needs numpy only for this.

    try:
        if name.partition(":")[0] in KINDS:
            return carried_pole_named(name).settings
        rig = rig_named(name)
    except ValueError as error:
        raise InputError(str(error)) from None
    physics = {field.name: getattr(rig.physics, field.name) for field in fields(rig.physics)}
    mount = {"mount_offset": (rig.offset,), "mount_sign": (rig.sign,)}
    return {**physics, **mount, "torque_limit": (rig.torque_limit,), "rate": rig.rate}
