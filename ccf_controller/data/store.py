"""The store: one SQLite file of tuples, with the sources they came from."""

from __future__ import annotations

import json
import os
import sqlite3
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.dataset import Dataset
from ..core.errors import InputError
from .store_errors import StoreError as StoreError
from .store_errors import explained, foreign

FORMAT = 2  # The newest. It is written only if a joint is undriven, so that older versions read the rest.
MAX_TUPLES = 20_000_000
_APPLICATION = 0x43434644  # "CCFD"
_BLOCK = 8192  # Tuples per row: small enough that no statement holds a lock for long.
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE sources (id INTEGER PRIMARY KEY, description TEXT NOT NULL, added TEXT NOT NULL,
                      fingerprint TEXT UNIQUE);
CREATE TABLE blocks (start INTEGER PRIMARY KEY, count INTEGER NOT NULL,
                     source INTEGER NOT NULL REFERENCES sources, tuples BLOB NOT NULL);
"""


@dataclass(frozen=True)
class Source:
    """Where tuples came from. ``spans`` holds their positions in the store, as (start, stop) pairs."""

    description: str
    added: str
    fingerprint: str | None
    spans: list[tuple[int, int]]

    def __len__(self) -> int:
        return sum(stop - start for start, stop in self.spans)


class Store:
    """An append-only list of tuples for J joints. Make one with :meth:`create` or :meth:`open`.

    Other processes may read while one writes, and one object may be shared between threads.

    Attributes:
        joints: Their names.
        driven: The indices of the joints that have a motor. The tuples have one input for each.
    """

    def __init__(self, path: Path, write: bool) -> None:
        self.path = path
        self._lock = threading.RLock()
        with explained(path):
            # Readers ask for "rw" too, so that they can roll back what a killed writer left behind.
            # SQLite falls back to reading where the file is protected.
            self._db = sqlite3.connect(
                f"{path.absolute().as_uri()}?mode=rw",
                timeout=30,
                isolation_level=None,
                check_same_thread=False,
                uri=True,
            )
        try:
            with explained(path):
                self.joints, self.driven = self._check_format()
                self._db.execute("PRAGMA synchronous = FULL" if write else "PRAGMA query_only = ON")
        except BaseException:
            self._db.close()
            raise

    @classmethod
    def create(cls, path: str | Path, joints: Sequence[str], driven: Sequence[int] | None = None) -> Store:
        """Make a new, empty store and open it for writing. An existing file is refused."""
        path = Path(path)
        if isinstance(joints, str) or not joints:
            raise InputError(f"a store needs a list of one or more joint names, got {joints!r}")
        every = list(range(len(joints)))
        driven = every if driven is None else list(driven)
        if not _is_choice(driven, len(joints)):
            raise InputError(f"driven must be one or more of {every}, in order, got {driven}")
        if os.path.lexists(path):
            raise InputError(f"{path} exists already, and is not overwritten")
        draft = path.with_name(f".{uuid.uuid4().hex}.part")
        with explained(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with closing(sqlite3.connect(draft, isolation_level=None)) as db:
                    db.executescript(_SCHEMA)
                    db.execute("INSERT INTO meta VALUES ('joints', ?)", (json.dumps(list(joints)),))
                    if driven != every:
                        db.execute("INSERT INTO meta VALUES ('driven', ?)", (json.dumps(driven),))
                    db.execute(f"PRAGMA user_version = {1 if driven == every else 2}")
                    db.execute("COMMIT")
                _publish(draft, path)
            finally:
                draft.unlink(missing_ok=True)
        return cls(path, write=True)

    @classmethod
    def open(cls, path: str | Path, write: bool = False) -> Store:
        """Open an existing store."""
        path = Path(path)
        if not os.path.isfile(path):
            problem = "is not a file" if os.path.exists(path) else "does not exist"
            raise InputError(f"the store {path} {problem}")
        return cls(path, write)

    def _check_format(self) -> tuple[list[str], list[int]]:
        if self._db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise foreign(self.path)
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT:
            raise InputError(
                f"{self.path} has the newer store format {version}, and this version reads {FORMAT}: "
                "update ccf_controller"
            )
        try:
            meta = dict(self._db.execute("SELECT key, value FROM meta"))
            joints = [str(name) for name in json.loads(meta["joints"])]
            driven = json.loads(meta["driven"]) if version >= 2 else list(range(len(joints)))
            if _is_choice(driven, len(joints)):
                return joints, driven
        except (KeyError, TypeError, ValueError):
            pass
        raise StoreError(f"the store {self.path} is damaged: its list of joints is lost")

    def close(self) -> None:
        """Release the file."""
        with self._lock:
            self._db.close()

    def __enter__(self) -> Store:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __len__(self) -> int:
        with self._lock, explained(self.path):
            last = self._db.execute("SELECT start + count FROM blocks ORDER BY start DESC LIMIT 1").fetchone()
        return int(last[0]) if last else 0

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make all writes inside durable together, or none of them."""
        with self._lock, explained(self.path):
            if self._db.in_transaction:
                yield
                return
            self._db.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._db.execute("COMMIT")
            finally:
                self._db.rollback()

    def add_source(self, description: str, fingerprint: str | None = None, added: str = "") -> int:
        """Record where the coming tuples are from, and return the id for :meth:`append`."""
        added = added or datetime.now(timezone.utc).isoformat(timespec="seconds")
        text = description.encode(errors="backslashreplace").decode()  # File names need not be UTF-8.
        with self.transaction():
            row = self._db.execute("INSERT INTO sources VALUES (NULL, ?, ?, ?)", (text, added, fingerprint))
        return int(row.lastrowid or 0)

    def sources(self) -> list[Source]:
        """Return the sources, oldest first."""
        with self._lock, explained(self.path):
            blocks = self._db.execute("SELECT source, start, count FROM blocks ORDER BY start").fetchall()
            rows = self._db.execute("SELECT * FROM sources ORDER BY id").fetchall()
        found = {row[0]: Source(row[1], row[2], row[3], []) for row in rows}
        for source, start, count in blocks:
            spans = found[source].spans
            first = spans.pop()[0] if spans and spans[-1][1] == start else start
            spans.append((first, start + count))
        return list(found.values())

    def append(self, source_id: int, dataset: Dataset) -> None:
        """Add tuples in one durable transaction."""
        count = len(self.joints)
        if (dataset.states.shape[1], dataset.inputs.shape[1]) != (2 * count, len(self.driven)):
            raise InputError(
                f"{self.path} is for {count} joint(s), {len(self.driven)} of them driven, "
                f"which does not fit {dataset!r}"
            )
        columns = (dataset.states, dataset.inputs, dataset.derivatives, dataset.noise)
        with self.transaction():
            start = len(self)
            if start + len(dataset) > MAX_TUPLES:
                raise StoreError(f"{self.path} would pass the limit of {MAX_TUPLES:,} tuples")
            if not self._db.execute("SELECT 1 FROM sources WHERE id = ?", (source_id,)).fetchone():
                raise InputError(f"{self.path} has no source {source_id}")
            for first in range(0, len(dataset), _BLOCK):
                block = np.column_stack([column[first : first + _BLOCK] for column in columns])
                row = (start + first, len(block), source_id, block.astype("<f8").tobytes())
                self._db.execute("INSERT INTO blocks VALUES (?, ?, ?, ?)", row)

    def keep_samples(self, source_id: int, rows: Array) -> None:
        """Keep a source's own samples beside its tuples: time, the positions, and the torques that follow."""
        with self.transaction():
            self._db.execute("CREATE TABLE IF NOT EXISTS samples (source INTEGER PRIMARY KEY, rows BLOB)")
            self._db.execute("INSERT INTO samples VALUES (?, ?)", (source_id, rows.astype("<f8").tobytes()))

    def samples(self) -> list[Array]:
        """Return those of each source; none at all, unless every source of tuples has kept its own."""
        with self._lock, explained(self.path):
            if not self._db.execute("SELECT 1 FROM sqlite_master WHERE name = 'samples'").fetchone():
                return []
            query = "SELECT rows FROM (SELECT DISTINCT source FROM blocks) LEFT JOIN samples USING (source)"
            blobs = [blob for (blob,) in self._db.execute(f"{query} ORDER BY source")]
        width = 1 + len(self.joints) + len(self.driven)
        try:
            return [np.frombuffer(blob, "<f8").reshape(-1, width) for blob in blobs] if all(blobs) else []
        except (TypeError, ValueError) as error:
            raise StoreError(f"the store {self.path} is damaged: {error}") from None

    def read(self, start: int = 0, limit: int | None = None) -> Dataset | None:
        """Return at most ``limit`` tuples from position ``start`` on, or None if there are none."""
        if start < 0:
            raise InputError(f"start must not be negative, got {start}")
        stop = len(self) if limit is None else min(len(self), start + limit)
        if stop <= start:
            return None
        n, m = 2 * len(self.joints), len(self.driven)
        table = np.empty((stop - start, 2 * n + m + 1))
        position = start
        try:
            while position < stop:
                for first, blob in self._blocks(position, stop):
                    block = np.frombuffer(blob, "<f8").reshape(-1, table.shape[1])
                    if not first <= position < first + len(block):
                        raise ValueError(f"tuple {position} is missing")
                    block = block[position - first : stop - first]
                    table[position - start : position - start + len(block)] = block
                    position += len(block)
            states, inputs, derivatives, noise = np.split(table, [n, n + m, 2 * n + m], axis=1)
            return Dataset(states, inputs, derivatives, noise[:, 0])
        except (TypeError, ValueError) as error:
            raise StoreError(f"the store {self.path} is damaged: {error}") from None

    def _blocks(self, position: int, stop: int) -> list[tuple[int, bytes]]:
        """Return the block that holds ``position`` and a few after it."""
        with self._lock, explained(self.path):
            rows = self._db.execute(
                "SELECT start, tuples FROM blocks WHERE start < ? AND "
                "start >= (SELECT max(start) FROM blocks WHERE start <= ?) ORDER BY start",
                (min(stop, position + _BLOCK), position),
            ).fetchall()
        if not rows:
            raise ValueError(f"tuple {position} is missing")
        return rows


def load_dataset(path: str | Path) -> Dataset:
    """Return all tuples of the store at ``path``, with one input for each joint that is driven."""
    with Store.open(path) as store:
        dataset = store.read()
    if dataset is None:
        raise InputError(f"the store {path} holds no tuples")
    return dataset


def _is_choice(indices: list[int], count: int) -> bool:
    return bool(indices) and indices == [j for j in range(count) if j in indices]


def _publish(draft: Path, path: Path) -> None:
    """Give a finished file its name, so that no reader ever sees half a store."""
    try:
        os.link(draft, path)
    except OSError:  # The name is taken, or the file system has no hard links.
        path.touch(exist_ok=False)
        draft.replace(path)
