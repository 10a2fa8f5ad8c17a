"""The node executables. ``python -m ccf_controller.nodes controller`` is ``controller_node``."""

from __future__ import annotations

import gc
import os
import pkgutil
import re
import signal
import sys
import warnings
from functools import cache, partial
from itertools import pairwise
from pathlib import Path

from ..core.declaration import refuse_odd_spaces
from ..core.errors import CcfError, InputError
from .middleware.discovery import without_shared_memory
from .middleware.scheduling import request_short_time_slice

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_NODE_CLASSES = {
    "controller": "controller:ControllerNode",
    "logger": "logger:LoggerNode",
    "watchdog": "watchdog:WatchdogNode",
    "recorder": "recorder:RecorderNode",
    "view": "view.node:ViewNode",
}


def main(kind: str) -> int:
    """Run one node until it ends, or until SIGINT, SIGTERM or SIGHUP."""
    # rclpy's own handlers would shut the context down first, and the last zero could not be sent.
    signals: list[int] = []
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda received, _: signals.append(received))
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    warnings.showwarning = lambda message, *_, **__: _print_once(f"{kind}: warning: {message}")
    if kind == "controller":
        request_short_time_slice()  # Threads inherit it, and the first ones start as rclpy is imported.
    import rclpy

    try:
        _start_ros()
        node = pkgutil.resolve_name(f"{__package__}.{_NODE_CLASSES[kind]}")()
        node.run(lambda: bool(signals))
        node.destroy_node()
    except CcfError as error:
        print(f"{kind}: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
        for number in _STOP_SIGNALS:  # The exit removes our handlers, and a second signal would then kill.
            signal.signal(number, signal.SIG_IGN)
    gc.freeze()  # Or the interpreter's exit would search everything that was imported for garbage.
    return 0


@cache
def _print_once(text: str) -> None:
    """Every change of a parameter checks the settings again, and would repeat their warnings."""
    print(text, file=sys.stderr)


def _start_ros() -> None:
    """Start rclpy, or say in one line what is wrong with the arguments or a parameter file."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    for flag, path in pairwise(sys.argv):
        # rcl would take a non-breaking space for part of a name, and the setting would keep its default.
        if flag == "--params-file" and os.path.isfile(path):
            try:
                refuse_odd_spaces(Path(path).read_text("utf-8-sig", "replace"))
            except (InputError, OSError) as error:
                raise InputError(f"{path}: {error}") from None
    os.environ.update(without_shared_memory(os.environ))
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = " ".join(re.sub(r", at \S+:\d+", "", str(error)).split())
        raise InputError(f"ROS cannot start with these arguments: {cause}") from None


controller = partial(main, "controller")
logger = partial(main, "logger")
watchdog = partial(main, "watchdog")
recorder = partial(main, "recorder")
view = partial(main, "view")

if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
