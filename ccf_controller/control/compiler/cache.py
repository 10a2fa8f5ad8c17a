"""The cache: a copy of the kernels' source in a folder named by its hash, and the workers that compile it.

numba's cache notices a change only in a function's own file, and not in those that it calls into. So numba
never sees the package's own files. It compiles the copy, which nothing edits, and keeps the machine code for
that. The source is read once, on import, so a later change on disk cannot reach this process's folder.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import hashlib
import importlib.util
import os
import queue
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from ...core.errors import CcfError
from .records import Routine

Function = TypeVar("Function", bound=Routine)

Progress = Callable[[float], None]
"""Is told the share of the compiling that is done: 0 when it begins, and 1 at its end."""

_Answers = queue.SimpleQueue[tuple[Any, str, str]]  # A worker, its function, and why that failed.

_CONTROL = Path(__file__).parents[1]
_KERNELS = {path.relative_to(_CONTROL): path.read_bytes() for path in _CONTROL.glob("*/kernel/[a-z]*.py")}
_COPY = {
    Path("__init__.py"): b"",
    Path("compiler/__init__.py"): (_CONTROL / "compiler/jit.py").read_bytes(),
    Path("compiler/records.py"): (_CONTROL / "compiler/records.py").read_bytes(),
    **_KERNELS,
}

_MOST_WORKERS = 4  # Each imports numba, and with more the longest chain of calls would set the time.
_DONE = "ccf-worker: done"
_WORKER = """
import sys
done, package, modules, *sys.path = sys.argv[1:]
import gc, importlib, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the workers too, but their parent decides.
gc.disable()  # Nearly all that numba makes, it keeps.
sys.modules["coverage"] = None
try:
    for module in modules.split():
        importlib.import_module(module)
    sys.modules[package + ".compiler"].serve(done)
except Exception as error:
    sys.exit(" ".join([type(error).__name__ + ":", *str(error).split()])[:300])
"""
# Higher levels of optimisation compile far longer, and give no faster code.
_WORKER_ENVIRONMENT = {
    "NUMBA_OPT": "1",
    "NUMBA_BOUNDSCHECK": "0",
    "NUMBA_DEBUGINFO": "0",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONPATH": "",
}


def unchanged(function: Function) -> Function:
    """Return a kernel's function as it is, if its file is still the one that the machine code comes from."""
    path = Path(function.__globals__["__file__"])
    if path.read_bytes() != _KERNELS.get(Path(*path.parts[-3:])):
        raise CcfError(f"{path} has changed since this process imported the package. Restart the process")
    return function


def _import_numba() -> Any:
    """numba fails to import beside the old ``coverage`` that Ubuntu ships, so that one is hidden from it."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError):
            import coverage

            if not hasattr(getattr(coverage, "types", None), "Tracer"):
                stack.callback(sys.modules.update, coverage=coverage)
                sys.modules["coverage"] = None  # type: ignore[assignment]
        import numba
    if numba.config.DISABLE_JIT:
        raise CcfError("NUMBA_DISABLE_JIT is set")
    return numba


class KernelCache:
    """The folder for this process's source, Python, numba and processor.

    Attributes:
        is_lasting: False if no folder could be written to but a temporary one.
        jit: The module ``jit`` of the copy, with all kernels imported.
    """

    def __init__(self) -> None:
        self._numba = numba = _import_numba()
        import llvmlite.binding

        processor = llvmlite.binding.get_host_cpu_name()
        with contextlib.suppress(RuntimeError):  # LLVM cannot list the features on every system.
            processor += llvmlite.binding.get_host_cpu_features().flatten()
        versions = sys.version, numba.__version__, llvmlite.__version__
        target = processor, numba.config.CPU_NAME, numba.config.CPU_FEATURES
        digest = hashlib.sha256(repr((sorted(_COPY.items()), versions, target)).encode())
        self._package = f"ccf_kernel_{digest.hexdigest()[:16]}"
        self._modules = [".".join((self._package, *path.with_suffix("").parts)) for path in _KERNELS]
        users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self.is_lasting = True
        try:
            if not (numba.config.CACHE_DIR or os.path.isabs(users)):
                raise FileNotFoundError("there is no home folder")
            self._write_copy(numba.config.CACHE_DIR or Path(users, "ccf_controller"))
        except OSError:
            self.is_lasting = False
            temporary = tempfile.mkdtemp()
            atexit.register(shutil.rmtree, temporary, ignore_errors=True)
            self._write_copy(temporary)
        self.jit = self._import_copy()

    def _write_copy(self, base: str | Path) -> None:
        self.folder = Path(base, self._package).absolute()
        for name, source in _COPY.items():
            path = self.folder / self._package / name
            if path.exists() and path.read_bytes() == source:
                continue
            path.parent.mkdir(parents=True, exist_ok=True)
            with self.locked():
                if not path.exists() or path.read_bytes() != source:  # Or another process has written it.
                    path.write_bytes(source)
        tempfile.TemporaryFile(dir=self.folder).close()

    def _import_copy(self) -> Any:
        spec = importlib.util.spec_from_file_location(
            self._package, self.folder / self._package / "__init__.py"
        )
        assert spec is not None
        sys.modules[self._package] = importlib.util.module_from_spec(spec)
        for module in self._modules:
            importlib.import_module(module)
        return sys.modules[f"{self._package}.compiler"]

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Wait until no other process writes to the folder. Without file locks, work is only done twice.

        SQLite has a lock on every operating system, which ends with the process that holds it.
        """
        with contextlib.ExitStack() as stack:
            while True:
                try:
                    lock = sqlite3.connect(self.folder / "lock", timeout=0.2)
                    stack.callback(lock.close)
                    lock.execute("BEGIN EXCLUSIVE")
                except sqlite3.Error as error:
                    if "locked" in str(error):
                        stack.close()
                        continue
                break
            yield

    def compile(self, names: set[str], progress: Progress, in_background: bool) -> None:
        """Store these functions, and those that they call.

        With ``in_background``, the workers take only the time that no other process wants.
        """
        self._write_copy(self.folder.parent)  # The cache may have been emptied since the start.
        dependencies = self.jit.dependencies
        names = names.union(*map(dependencies, names))
        with self.locked(), contextlib.ExitStack() as stack:
            missing = {name for name in names if not self.jit.is_stored(name)}
            total = len(missing)
            if missing:
                progress(0.0)
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
            idle = [self._start_worker(stack, in_background) for _ in range(min(cores, _MOST_WORKERS, total))]
            waiting = sorted(missing)
            answers = _Answers()
            while missing:
                ready = [name for name in waiting if missing.isdisjoint(dependencies(name))]
                # What many others wait for goes first.
                ready.sort(key=lambda name: sum(name in dependencies(other) for other in waiting))
                while idle and ready:
                    waiting.remove(name := ready.pop())
                    threading.Thread(target=_ask, args=(idle.pop(), name, answers), daemon=True).start()
                worker, name, failure = answers.get()
                if failure:
                    raise CcfError(f"the kernel cannot be compiled ({failure})")
                idle.append(worker)
                missing.remove(name)
                progress(1 - len(missing) / total)

    def _start_worker(self, stack: contextlib.ExitStack, in_background: bool) -> subprocess.Popen[str]:
        """A worker imports the copy and numba, and never from the working folder, unless numba is there."""
        paths = [os.path.abspath(path) for path in sys.path if os.path.realpath(path) != os.path.realpath("")]
        paths += [str(Path(self._numba.__file__).parents[1]), str(self.folder)]
        chosen = self._numba.config.CACHE_DIR
        environment = {**os.environ, **_WORKER_ENVIRONMENT}
        environment["NUMBA_CACHE_DIR"] = os.path.abspath(chosen) if chosen else ""
        worker = subprocess.Popen(
            [sys.executable, "-c", _WORKER, _DONE, self._package, " ".join(self._modules), *paths],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=self.folder,
            env=environment,
            encoding="utf-8",
            errors="replace",
        )
        stack.enter_context(contextlib.suppress(BrokenPipeError))
        stack.enter_context(worker)
        stack.callback(worker.kill)
        with contextlib.suppress(OSError, AttributeError):  # Not every system has these calls.
            if in_background:
                os.setpriority(os.PRIO_PROCESS, worker.pid, 19)
            policy = os.SCHED_IDLE if in_background else os.SCHED_OTHER  # Never an inherited real-time one.
            os.sched_setscheduler(worker.pid, policy, os.sched_param(0))
        return worker


def _ask(worker: Any, name: str, answers: _Answers) -> None:
    """Have a worker compile a function. The answer ends in why it failed, or in an empty string."""
    last_words = ""
    with contextlib.suppress(OSError):
        print(name, file=worker.stdin, flush=True)
    with contextlib.suppress(OSError, ValueError):  # The pipe is closed once another worker has failed.
        for line in map(str.strip, worker.stdout):
            if line == _DONE:
                answers.put((worker, name, ""))
                return
            last_words = line or last_words
    answers.put((worker, name, last_words or f"its process ended with code {worker.wait()}"))


@functools.cache
def kernel_cache() -> KernelCache:
    """Return this process's cache. The first call imports numba."""
    return KernelCache()
