"""What passes between the view node and a browser: the port, the updates, and the user's commands.

This needs neither ROS nor aiohttp, so a run can check its port before any node starts.
"""

from __future__ import annotations

import errno
import json
import os
import reprlib
import socket
import threading
from collections import deque
from typing import Any, NamedTuple

from ...core.errors import InputError

HOST = "127.0.0.1"
NO_AIOHTTP = 'view needs aiohttp, which is not installed: `pip install ".[view]"` or `make deps`'
_ACTIONS = ("push", "desire", "release", "reset", "robust", "nominal")
_KEPT = 600  # Entries that a new or slow browser can catch up on.


def listening_socket(port: int) -> socket.socket:
    """Return a socket that listens on ``port``, or on any free one if that is 0, for this computer alone."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = f"cannot be opened ({os.strerror(error.errno or 0)})"
        if error.errno == errno.EADDRINUSE:
            cause = "is in use, perhaps by another run"
        raise InputError(
            f"port {port} of {HOST} {cause}: choose another with view_port:=PORT, or any with view_port:=0"
        ) from None


class UserCommand(NamedTuple):
    """For a push or a desired torque, ``share`` of the torque limit goes to the joint at index ``joint``."""

    action: str
    joint: int = 0
    share: float = 0.0


def parse_command(text: str, joints: int) -> UserCommand:
    """Return the command in a message from the page."""
    try:
        action, joint, share = command = UserCommand(**json.loads(text))
    except (ValueError, TypeError, RecursionError):
        raise InputError("a command is a JSON object with action, and perhaps joint and share") from None
    if action not in _ACTIONS:
        raise InputError(f"action must be one of {', '.join(_ACTIONS)}, got {reprlib.repr(action)}")
    if type(joint) is not int or not 0 <= joint < joints:
        raise InputError(f"joint must be an index below {joints}, got {reprlib.repr(joint)}")
    if type(share) not in (int, float) or not -1 <= share <= 1:
        raise InputError(f"share must be from -1 to 1, got {reprlib.repr(share)}")
    return command


class Feed:
    """Numbered updates, which the node's thread writes and the server's reads.

    Of a series the latest entries are kept, and of anything else the last value alone.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._count = 0
        self._entries: dict[str, deque] = {}

    def append(self, name: str, entry: Any) -> None:
        """Add to a series."""
        self._add(name, entry, _KEPT)

    def put(self, name: str, value: Any) -> None:
        """Replace a single value."""
        self._add(name, value, 1)

    def _add(self, name: str, value: Any, kept: int) -> None:
        plain = json.loads(json.dumps(value), parse_constant=lambda _: None)  # JSON lacks NaN and infinity.
        with self._lock:
            self._count += 1
            self._entries.setdefault(name, deque(maxlen=kept)).append((self._count, plain))

    def since(self, seen: int) -> tuple[int, str]:
        """Return the newest number, and what came after ``seen`` as JSON; empty if nothing did."""
        updates = {}
        with self._lock:
            count = self._count
            for name, entries in self._entries.items():
                if new := [value for number, value in entries if number > seen]:
                    updates[name] = new[0] if entries.maxlen == 1 else new
        return count, json.dumps(updates, separators=(",", ":")) if updates else ""
