"""``python -m ccf_controller.nodes.page PORT`` opens the page in a desktop's browser, once it is served."""

import os
import socket
import sys
import time
import webbrowser

from .port import HOST


def open_when_served(port: int, patience: float = 120.0) -> None:
    """Wait for a server on ``port``. Without a desktop do nothing: a text browser would take the terminal."""
    if not any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")):
        return
    give_up = time.monotonic() + patience
    while time.monotonic() < give_up:
        with socket.socket() as probe:
            if probe.connect_ex((HOST, port)) == 0:
                webbrowser.open(f"http://{HOST}:{port}/")
                return
        time.sleep(0.3)


if __name__ == "__main__":
    open_when_served(int(sys.argv[1]))
