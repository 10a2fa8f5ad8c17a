"""Compiles entries in child processes, side by side. None outlives its parent."""

from __future__ import annotations

import contextlib
import gc
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import IO

from ...core.errors import CcfError, describe
from .marks import Routine, callees, entries, is_inlined, name_of

Child = subprocess.Popen[str]

_MOST_WORKERS = 4  # Each imports numba, and with more the largest entry would set the time.
_MARK = "ccf-worker"  # Begins each line that is meant for the parent.
# Ctrl-C reaches the whole process group, but it is the parent's to decide on.
_CHILD = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    f"from {__name__} import _work; _work()"
)
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "NUMBA_OPT": "0",
    "NUMBA_BOUNDSCHECK": "0",
    "NUMBA_DEBUGINFO": "0",
}


def _with_callees(function: Routine) -> set[Routine]:
    return {function}.union(*(_with_callees(each) for each in callees(function) if each in is_inlined))


def effort(function: Routine) -> int:
    """Estimate the time that an entry takes to compile, in bytes of bytecode."""
    return sum(len(each.__code__.co_code) for each in _with_callees(function))


def compiled(functions: Sequence[Routine], in_background: bool) -> Iterator[tuple[Routine | None, bytes]]:
    """Yield each entry with its object file, as it is done; and None whenever a worker has begun.

    A worker that is free gets the largest that is left. ``in_background``, the workers take only the time
    that no other process wants.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    lines: queue.SimpleQueue[tuple[Child, str]] = queue.SimpleQueue()
    left, busy, last_words = sorted(functions, key=effort), dict[Child, Routine](), dict[Child, str]()

    def listen(child: Child, output: IO[str]) -> None:
        with contextlib.suppress(ValueError):  # It was closed, as the work is over.
            for line in output:
                lines.put((child, line))
        lines.put((child, ""))

    with contextlib.ExitStack() as stack:
        for _ in range(min(cores, _MOST_WORKERS, len(functions))):
            child = stack.enter_context(_start(in_background))
            stack.callback(child.kill)
            threading.Thread(target=listen, args=(child, child.stdout), daemon=True).start()
        while left or busy:
            child, line = lines.get()
            if not line:
                said = last_words.get(child) if (ended := child.wait()) > 0 else None
                raise CcfError(said or f"the compiler ended with code {ended}")
            if not (line.startswith(_MARK) and line.endswith("\n")):
                last_words[child] = line.strip()
                continue
            done = busy.pop(child, None)
            if left:
                busy[child] = left.pop()
                print(name_of(busy[child]), file=child.stdin, flush=True)
            yield done, bytes.fromhex(line.removeprefix(_MARK))


def _start(in_background: bool) -> Child:
    child = subprocess.Popen(
        [sys.executable, "-c", _CHILD, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env={**os.environ, **_ENVIRONMENT},
        errors="replace",
    )
    if in_background:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, 19)
    with contextlib.suppress(OSError, AttributeError):  # This also ends an inherited real-time policy.
        os.sched_setscheduler(
            child.pid, os.SCHED_IDLE if in_background else os.SCHED_OTHER, os.sched_param(0)
        )
    return child


def _work() -> None:
    """The child's part: for each name on stdin, an object file on stdout."""
    names: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            names.put(line.strip())
        os._exit(1)  # The parent is gone.

    threading.Thread(target=listen, daemon=True).start()
    gc.disable()  # Nearly all that numba makes, it keeps.
    sys.modules["coverage"] = None  # type: ignore[assignment]  # numba fails on versions without a Tracer.
    step, by_name = "numba cannot be used", {name_of(function): function for function in entries()}
    try:
        from .jit import compile_entry

        step, code = "the kernel cannot be compiled", b""
        while True:
            print(f"\n{_MARK}{code.hex()}", flush=True)
            code = compile_entry(by_name[names.get()])
    except Exception as error:
        print(f"{step} ({describe(error)[:300]})", flush=True)
        os._exit(1)
