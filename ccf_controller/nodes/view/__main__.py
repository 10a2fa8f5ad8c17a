"""``python -m ccf_controller.nodes.view PORT PID`` opens the page in a browser, once it is served."""

import contextlib
import os
import socket
import sys
import time
import webbrowser

from .protocol import HOST


def open_when_served(port: int, process: int) -> None:
    """Wait for a server on ``port``, as long as ``process`` lives.

    Without a desktop do nothing: a text browser would take the terminal.
    """
    if not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")):
        return
    with contextlib.suppress(ProcessLookupError):
        while not _is_served(port):
            os.kill(process, 0)  # No signal: it only asks whether the process is there.
            time.sleep(0.3)
        webbrowser.open(f"http://{HOST}:{port}/")


def _is_served(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


if __name__ == "__main__":
    open_when_served(int(sys.argv[1]), int(sys.argv[2]))
