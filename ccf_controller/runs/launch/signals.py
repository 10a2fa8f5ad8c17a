"""Make every process end with the launch: when that is killed, and on a Ctrl-C in the midst of the start."""

from __future__ import annotations

import contextlib
import os
import re
import shlex
import signal
from typing import Any

from launch.event_handlers import OnProcessStart, OnShutdown

from ..start import parent_death


def parent_death_prefix(context: Any, executable: str) -> str:
    """Return a prefix that ends a process with the launch. It replaces the user's, so it includes that."""
    table = context.launch_configurations
    wanted = re.match(table.get("launch-prefix-filter", ""), executable)
    return f"{shlex.join(parent_death.prefix())} {table.get('launch-prefix', '') if wanted else ''}"


def stop_on_shutdown(context: Any, node: Any) -> None:
    """The launch system counts on the terminal's SIGINT, which a node that is just being started misses."""

    def stop(_: Any, context: Any) -> None:
        pid = (node.process_details or {}).get("pid")
        if context.is_shutdown and pid and node.return_code is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)

    context.register_event_handler(OnProcessStart(target_action=node, on_start=stop))
    context.register_event_handler(OnShutdown(on_shutdown=stop))


def hold_interrupts() -> None:
    """Raise no KeyboardInterrupt: one that hits the start of a process makes the launch lose it, and hang.

    The launch system still learns of Ctrl-C, through its wake-up descriptor.
    """
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _held)


def release_interrupts() -> None:
    """Undo :func:`hold_interrupts`."""
    if signal.getsignal(signal.SIGINT) is _held:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _held(*_: Any) -> None:
    """Unlike SIG_IGN, a handler still writes to the wake-up descriptor."""
