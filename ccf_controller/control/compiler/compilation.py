"""When the kernel is compiled and loaded.

By default, constructing the first controller waits for it. A process that must not wait calls ``defer``, runs
``load`` in a thread, and constructs its controller again when that returns.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...core.errors import CcfError, describe
from . import cache, jit, loader
from .marks import Routine, entries

_KEPT_WAITING, _PAUSE = 1e-4, 2e-3  # Seconds.
# Ctrl-C reaches the whole process group, but it is the parent's to decide on.
_CHILD = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[2:]; "
    f"from {__name__} import _fill_cache; _fill_cache(sys.argv[1])"
)


def defer() -> None:
    """From now on, controllers neither import numba nor compile. They use ECOS until ``load`` succeeds."""
    loader.state.deferred = True


def is_loaded() -> bool:
    """Whether the kernel is in this process. It never waits."""
    return bool(loader.state.compiled)


def is_cached() -> bool:
    """Whether every entry is on disk, so that loading needs no compiling. It does not import numba."""
    places = cache.folders()
    return all(any(os.path.isfile(cache.file_of(entry, folder)) for folder in places) for entry in entries())


def load() -> str:
    """Load the kernel, and return "" or why it is not to be had. It blocks, and neither prints nor warns.

    What the cache lacks is compiled in a child process of the lowest priority. The GIL is held only briefly,
    so other threads keep their pace.
    """
    with _giving_way():
        loader.fetch(_read_or_delegate)
    return loader.state.failure


@contextlib.contextmanager
def _giving_way() -> Iterator[None]:
    """Make this thread pause whenever it finds that it has been kept waiting, as it is during a cycle.

    A cycle on ECOS lets go of the GIL dozens of times. Each time, a busy thread would take it and keep it for
    a switch interval.
    """
    wall, cpu = time.perf_counter(), time.thread_time()

    def on_call(*_: object) -> None:
        nonlocal wall, cpu
        if (elapsed := time.perf_counter() - wall) > _KEPT_WAITING:
            if elapsed - (time.thread_time() - cpu) > _KEPT_WAITING:
                time.sleep(_PAUSE)
            wall, cpu = time.perf_counter(), time.thread_time()

    previous = sys.gettrace()
    if previous is None:  # A debugger keeps its place.
        sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(previous)


def _read_or_delegate(functions: Sequence[Routine]) -> dict[Routine, Any]:
    results: dict[Routine, Any] = {}

    def is_complete(places: Sequence[Path]) -> bool:
        for function in functions:
            if function not in results and (result := loader.read(function, places)) is not None:
                results[function] = result
        return len(results) == len(functions)

    if not is_complete(cache.folders()):
        folder = cache.writable_folder() or cache.temporary_folder()
        places = [folder, *cache.folders()]
        with _alone_in(folder):
            if not is_complete(places):  # Another process may have done the work meanwhile.
                _run_child(folder)
        if not is_complete(places):
            raise CcfError(f"what was compiled into {folder} cannot be read")
    return results


@contextlib.contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Wait until no other process compiles into ``folder``. Without file locks, work is only done twice."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context(open(folder / "lock", "ab")), fcntl.LOCK_EX)
        yield


def _run_child(folder: Path) -> None:
    command = [sys.executable, "-c", _CHILD, str(folder), *map(str, sys.path)]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    child = subprocess.Popen(
        command, bufsize=0, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, env=environment
    )
    with child:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, 19)
        with contextlib.suppress(OSError, AttributeError):  # This also ends an inherited real-time policy.
            os.sched_setscheduler(child.pid, os.SCHED_IDLE, os.sched_param(0))
        assert child.stdout is not None
        output, code = child.stdout.read(), child.wait()
    if code:
        lines = output.decode(errors="replace").strip().splitlines()
        raise CcfError(lines[-1] if lines and code > 0 else f"the compiler ended with code {code}")


def _fill_cache(folder: str) -> None:
    """The child's work. Each entry is saved as soon as it is done."""

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # Nothing is ever sent: this returns when the parent is gone.
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        for function in entries():
            if loader.read(function, [Path(folder), *cache.folders()]) is None:
                cache.write(cache.file_of(function, Path(folder)), jit.to_bytes(jit.compile_entry(function)))
    except Exception as error:
        sys.exit(describe(error))
