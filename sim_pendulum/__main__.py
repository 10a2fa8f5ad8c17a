"""The simulator_node executable."""

import os
import re
import signal
import sys
from itertools import pairwise
from pathlib import Path

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def main() -> int:
    """Run the simulator until SIGINT or SIGTERM."""
    signals: list[int] = []
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda received, _: signals.append(received))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import rclpy
    from rclpy.exceptions import ParameterException

    from .node import SimulatorNode

    try:
        _start_ros()
        node = SimulatorNode()
        node.run(lambda: bool(signals))
        node.destroy_node()
    except (ValueError, OSError, ImportError, AttributeError, ParameterException) as error:
        print(f"simulator: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
        for number in _STOP_SIGNALS:  # The exit removes our handlers, and a second signal would then kill.
            signal.signal(number, signal.SIG_IGN)
    return 0


def _start_ros() -> None:
    """Start rclpy, or say in one line what is wrong with the arguments or a parameter file."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    for flag, path in pairwise(sys.argv):
        if flag != "--params-file" or not os.path.isfile(path):
            continue
        for number, line in enumerate(Path(path).read_text("utf-8", "replace").split("\n"), 1):
            if re.match("[^#'\"]*\u00a0", line):  # rcl would take it for part of a name.
                raise ValueError(f"{path}: line {number} has a non-breaking space (U+00A0): type a plain one")
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        cause = " ".join(re.sub(r", at \S+:\d+", "", str(error)).split())
        raise ValueError(f"ROS cannot start with these arguments: {cause}") from None


if __name__ == "__main__":
    sys.exit(main())
