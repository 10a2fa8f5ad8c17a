"""The node executables. ``python -m ccf_controller.nodes controller`` is ``controller_node``."""

from __future__ import annotations

import os
import signal
import sys
import warnings
from functools import partial
from importlib import import_module

from ..core.errors import CcfError


def main(kind: str) -> int:
    """Run one node until it ends, or until SIGINT, SIGTERM or SIGHUP."""
    # rclpy's own handlers would shut the context down first, and the last zero could not be sent.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: signals.append(received))
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    warnings.formatwarning = lambda message, *_, **__: f"{kind}: warning: {message}\n"
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = getattr(import_module(f"{__package__}.{kind}"), f"{kind.title()}Node")()
        node.run(lambda: bool(signals))
        node.destroy_node()
    except CcfError as error:
        print(f"{kind}: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.shutdown()
    return 0


controller = partial(main, "controller")
logger = partial(main, "logger")
watchdog = partial(main, "watchdog")
recorder = partial(main, "recorder")

if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
