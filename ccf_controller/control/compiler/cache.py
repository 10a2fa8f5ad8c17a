"""Where compiled entries are kept: one file each, in a folder that is named after all they depend on.

numba's own cache is not used. It overlooks edits to the files that an entry calls into, and cannot be read
without numba.
"""

from __future__ import annotations

import contextlib
import fcntl
import functools
import hashlib
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from .marks import CONTROL, Routine, name_of, sources

_PROCESSOR_FIELDS = ("model name", "flags", "Features", "CPU part")
_DIGEST_SIZE = hashlib.sha256().digest_size


def _package_folder(name: str) -> Path | None:
    """Return the folder of an installed package, without importing it."""
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return None
    return Path(spec.origin).parent if spec and spec.origin else None


@functools.cache
def _stamp() -> str:
    """A digest of the kernel's source, the versions of Python, numba and llvmlite, and the processor."""
    digest = hashlib.sha256(f"{sys.version} {platform.machine()}".encode())
    versions = [folder / "_version.py" for folder in map(_package_folder, ("numba", "llvmlite")) if folder]
    for path in (*sources(), *sorted(Path(__file__).parent.glob("*.py")), *versions):
        with contextlib.suppress(OSError):
            digest.update(path.read_bytes())
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="utf-8", errors="replace") as lines:
        for line in iter(lines.readline, ""):
            if not line.strip():  # The first core stands for all.
                break
            if line.startswith(_PROCESSOR_FIELDS):
                digest.update(line.encode())
    return digest.hexdigest()[:16]


def folders() -> list[Path]:
    """Return the lasting places for the cache, in order of preference."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        bases = [Path(chosen).absolute()]
    else:
        users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        bases = [CONTROL / "__pycache__", Path(users) / "ccf_controller"]
    return [base / f"ccf-kernel-{_stamp()}" for base in bases if base.is_absolute()]


def writable_folder() -> Path | None:
    """Return the first of ``folders`` that can be written to."""
    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Wait until no other process compiles into the cache. Without file locks, work is only done twice."""
    with contextlib.ExitStack() as stack:
        if folder := writable_folder():
            with contextlib.suppress(OSError):
                fcntl.flock(stack.enter_context(open(folder / "lock", "ab")), fcntl.LOCK_EX)
        yield


def file_of(function: Routine, folder: Path) -> Path:
    """Return the file that holds an entry."""
    return folder / f"{name_of(function)}.bin"


def read(function: Routine) -> bytes:
    """Return an entry's object file from the first folder that has a sound copy; empty if none has."""
    for folder in folders():
        with contextlib.suppress(OSError):
            stored = file_of(function, folder).read_bytes()
            if hashlib.sha256(code := stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
                return code
    return b""


def write(function: Routine, code: bytes) -> None:
    """Keep an object file, so that a reader finds all of it or none. A full disk costs time, and no more."""
    if (folder := writable_folder()) is None:
        return
    draft = folder / f"{os.urandom(6).hex()}.tmp"
    with contextlib.suppress(OSError):
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(file_of(function, folder))
        finally:
            draft.unlink(missing_ok=True)
