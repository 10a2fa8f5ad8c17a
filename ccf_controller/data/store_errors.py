"""What can go wrong with a store, in one line each."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.errors import CcfError, InputError


class StoreError(CcfError):
    """A store cannot be read or written."""


def foreign(path: Path) -> InputError:
    return InputError(f"{path} is not a ccf store; `ccf data import` makes one from logs and bags")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn the errors of SQLite and of the file system into one line that names the store."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        text = getattr(error, "strerror", None) or str(error)
        if "not a database" in text:
            raise foreign(path) from None
        causes = {
            "full": "the disk is full; what was stored before is intact",
            "I/O": "the disk is full or failing; what was stored before is intact",
            "readonly": "it is open for reading only, or it or its folder is write-protected",
            "locked": "another program keeps it locked",
            "malformed": "it is damaged",
            "unable to open": "no permission for it or its folder",
        }
        cause = next((cause for key, cause in causes.items() if key in text), text)
        raise StoreError(f"cannot use the store {path}: {cause}") from None
