"""Telling Linux which threads should run first, in ways that need no privileges.

From Linux 6.12 a thread may choose its time slice, and one that wakes interrupts one with a longer slice.
Their shares of the processor stay the same. Older kernels ignore the choice.
"""

from __future__ import annotations

import contextlib
import os
import platform
import struct
import sys
from ctypes import CDLL, c_long
from pathlib import Path

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # The C library has no wrapper before glibc 2.41.
_SHORT = 400_000  # ns
_LONG = 10_000_000  # ns
_DEFAULT = 0  # The kernel's own choice, which is from 0.7 to 3 ms, by the number of cores.


def request_short_time_slice() -> None:
    """Let this thread, and those that it starts, interrupt ordinary ones as soon as they wake."""
    _request(_SHORT)


def reset_dds_timer_slice() -> None:
    """Undo the short slice for Fast DDS's timer thread. Each publish wakes it, and it would cut into that."""
    for name in Path("/proc/self/task").glob("*/comm"):
        with contextlib.suppress(OSError):
            if name.read_bytes().startswith(b"dds.ev"):
                _request(_DEFAULT, thread=int(name.parent.name))


def lower_priority() -> None:
    """Let this thread, and those that it starts, interrupt no other, and be interrupted by any."""
    os.nice(5)
    _request(_LONG, is_batch=True)


def _request(nanoseconds: int, is_batch: bool = False, thread: int = 0) -> None:
    """A policy that the user has chosen stands, and a refusal changes nothing."""
    number = _SCHED_SETATTR.get(platform.machine())
    is_64_bit_linux = sys.platform == "linux" and sys.maxsize > 2**32
    if not is_64_bit_linux or not number or os.sched_getscheduler(thread) != os.SCHED_OTHER:
        return
    policy = os.SCHED_BATCH if is_batch else os.SCHED_OTHER
    # struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period.
    request = struct.pack("IIQiIQQQ", 48, policy, 0, os.nice(0), 0, nanoseconds, 0, 0)
    CDLL(None).syscall(c_long(number), c_long(thread), request, c_long(0))
