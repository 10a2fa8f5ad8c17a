"""Telling Linux which threads are in a hurry, in ways that need no privileges."""

from __future__ import annotations

import ctypes
import os
import platform
import struct
import sys

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # The C library has no wrapper before glibc 2.41.
_SLICE = 400_000  # ns. About one cycle, and less than the kernel's default on any number of cores.


def ask_for_short_turns() -> None:
    """Let this thread, and those that it starts, interrupt ordinary ones as soon as they wake.

    From Linux 6.12, a thread with a shorter time slice may do so. Its share of the processor stays the same.
    Older kernels ignore the request, and a real-time policy that the user has chosen stands.
    """
    number = _SCHED_SETATTR.get(platform.machine())
    if sys.platform != "linux" or sys.maxsize < 2**32 or number is None:
        return
    if os.sched_getscheduler(0) == os.SCHED_OTHER:
        # struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period.
        request = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, _SLICE, 0, 0)
        ctypes.CDLL(None).syscall(ctypes.c_long(number), ctypes.c_long(0), request, ctypes.c_long(0))
