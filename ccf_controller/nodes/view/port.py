"""The page's port, which is open to this computer alone."""

from __future__ import annotations

import errno
import os
import socket

from ...core.errors import InputError

HOST = "127.0.0.1"


def listening_socket(port: int) -> socket.socket:
    """Return a socket that listens on ``port``, or on any free one if that is 0."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        cause = (
            "is in use, perhaps by another run"
            if error.errno == errno.EADDRINUSE
            else f"cannot be opened ({os.strerror(error.errno or 0)})"
        )
        raise InputError(
            f"port {port} of {HOST} {cause}: choose another with view_port:=PORT, or any with view_port:=0"
        ) from None
