"""The simulator_node executable."""

import os
import signal
import sys


def main() -> int:
    """Run the simulator until SIGINT or SIGTERM."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import rclpy
    from rclpy.exceptions import ParameterException
    from rclpy.signals import SignalHandlerOptions

    from .node import SimulatorNode

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = SimulatorNode()
        node.run(lambda: bool(signals))
        node.destroy_node()
    except (ValueError, ImportError, AttributeError, ParameterException) as error:
        print(f"simulator: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main())
