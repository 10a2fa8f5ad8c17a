"""What a visitor may ask of a simulation, checked."""

from __future__ import annotations

import json
from typing import NamedTuple

from ...core.errors import InputError

SHARES = ("push", "desire")
PLAIN = ("release", "reset", "robust", "nominal")


class Order(NamedTuple):
    """For a push or a desired torque, ``share`` of the torque limit goes to the joint at index ``joint``."""

    action: str
    joint: int = 0
    share: float = 0.0


def parse_order(text: str, joints: int) -> Order:
    """Return the order in a message from the page."""
    try:
        order = Order(**json.loads(text))
    except (ValueError, TypeError):
        raise InputError("an order is a JSON object with action, and perhaps joint and share") from None
    if order.action not in (*SHARES, *PLAIN):
        raise InputError(f"action must be one of {', '.join((*SHARES, *PLAIN))}, got {order.action!r}")
    if type(order.joint) is not int or not 0 <= order.joint < joints:
        raise InputError(f"joint must be an index below {joints}, got {order.joint!r}")
    if type(order.share) not in (int, float) or not -1 <= order.share <= 1:
        raise InputError(f"share must be from -1 to 1, got {order.share!r}")
    return order
