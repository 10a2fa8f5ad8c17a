"""What a user may ask of a simulation, checked."""

from __future__ import annotations

import json
import reprlib
from typing import NamedTuple

from ...core.errors import InputError

SHARES = ("push", "desire")
PLAIN = ("release", "reset", "robust", "nominal")


class UserCommand(NamedTuple):
    """For a push or a desired torque, ``share`` of the torque limit goes to the joint at index ``joint``."""

    action: str
    joint: int = 0
    share: float = 0.0


def parse_command(text: str, joints: int) -> UserCommand:
    """Return the command in a message from the page."""
    try:
        command = UserCommand(**json.loads(text))
    except (ValueError, TypeError, RecursionError):
        raise InputError("a command is a JSON object with action, and perhaps joint and share") from None
    if command.action not in (*SHARES, *PLAIN):
        raise InputError(
            f"action must be one of {', '.join((*SHARES, *PLAIN))}, got {reprlib.repr(command.action)}"
        )
    if type(command.joint) is not int or not 0 <= command.joint < joints:
        raise InputError(f"joint must be an index below {joints}, got {reprlib.repr(command.joint)}")
    if type(command.share) not in (int, float) or not -1 <= command.share <= 1:
        raise InputError(f"share must be from -1 to 1, got {reprlib.repr(command.share)}")
    return command
