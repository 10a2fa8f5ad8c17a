"""Start a command so that it gets SIGTERM when its parent ends, however that happens.

This file runs as a script, on the standard library alone: ``python parent_death.py PARENT_PID COMMAND...``.
"""

import ctypes
import os
import signal
import sys

_PR_SET_PDEATHSIG = 1


def prefix() -> list[str]:
    """Return the words to put before a command that this process is about to start from its main thread."""
    return [sys.executable, "-I", "-S", __file__, str(os.getpid())] if sys.platform == "linux" else []


def _become(parent: int, command: list[str]) -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM), 0, 0, 0)
    if os.getppid() != parent:  # It has ended already.
        sys.exit(1)
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these, and the command would inherit it.
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvp(command[0], command)
    except OSError as error:
        sys.exit(f"cannot start {command[0]}: {error.strerror}")


if __name__ == "__main__":
    _become(int(sys.argv[1]), sys.argv[2:])
