"""The store: one SQLite file of tuples, with the sources they came from."""

from __future__ import annotations

import json
import os
import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.dataset import Dataset
from ..core.errors import CcfError, InputError
from .samples import Stretch

FORMAT = 2  # The newest. It is written only if a joint is undriven, so that older versions read the rest.
MAX_TUPLES = 20_000_000
_APPLICATION = 0x43434644  # "CCFD"
_BLOCK = 8192  # Tuples per row: small enough that no statement holds a lock for long.
_CHUNK = 200_000  # Tuples that are held at a time, where a store is worked through.
_FOREIGN = "is not a ccf store; `ccf data import` makes one from logs and bags"
_CAUSES = {
    "full": "the disk is full; what was stored before is intact",
    "I/O": "the disk is full or failing; what was stored before is intact",
    "readonly": "it is open for reading only, or it or its folder is write-protected",
    "locked": "another program keeps it locked",
    "malformed": "it is damaged",
    "unable to open": "no permission for it or its folder",
}
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE sources (id INTEGER PRIMARY KEY, description TEXT NOT NULL, added TEXT NOT NULL,
                      fingerprint TEXT UNIQUE);
CREATE TABLE blocks (start INTEGER PRIMARY KEY, count INTEGER NOT NULL,
                     source INTEGER NOT NULL REFERENCES sources, tuples BLOB NOT NULL);
"""


class StoreError(CcfError):
    """A store cannot be read or written."""


@dataclass(frozen=True)
class Source:
    """Where tuples came from. ``spans`` holds their positions in the store, as (start, stop) pairs."""

    description: str
    added: str
    fingerprint: str | None
    spans: list[Stretch] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(stop - start for start, stop in self.spans)

    @property
    def origin(self) -> str:
        """The file or the logger: the first line of the description, which the import's notes follow."""
        return self.description.partition("\n")[0]


class Store:
    """An append-only list of tuples for J joints. Make one with :meth:`create` or :meth:`open`.

    Other processes may read while one writes. One object is for one thread at a time.

    Attributes:
        joints: Their names.
        driven: The indices of the joints that have a motor. The tuples have one input for each.
    """

    def __init__(self, path: Path, write: bool) -> None:
        self.path = path
        with _explained(path):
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
            self.joints, self.driven = self._check_format()
            self._query("PRAGMA synchronous = FULL" if write else "PRAGMA query_only = ON")
        except BaseException:
            self.close()
            raise

    @classmethod
    def create(cls, path: str | Path, joints: Sequence[str], driven: Sequence[int] | None = None) -> Store:
        """Make a new, empty store and open it for writing. An existing file is refused."""
        path = Path(path)
        if isinstance(joints, str) or not joints:
            raise InputError(f"a store needs a list of one or more joint names, got {joints!r}")
        every = list(range(len(joints)))
        driven = every if driven is None else list(driven)
        if not _is_choice(driven, every):
            raise InputError(f"driven must be one or more of {every}, in order, got {driven}")
        if os.path.lexists(path):
            raise InputError(f"{path} exists already, and is not overwritten")
        meta = {"joints": json.dumps(list(joints))}
        if driven != every:
            meta["driven"] = json.dumps(driven)
        draft = path.with_name(f".{uuid.uuid4()}.part")
        with _explained(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with closing(sqlite3.connect(draft)) as db, db:
                    db.executescript(_SCHEMA)
                    db.executemany("INSERT INTO meta VALUES (?, ?)", meta.items())
                    db.execute(f"PRAGMA user_version = {2 if 'driven' in meta else 1}")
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
        if self._query("PRAGMA application_id") != [(_APPLICATION,)]:
            raise InputError(f"{self.path} {_FOREIGN}")
        version = self._query("PRAGMA user_version")[0][0]
        if version > FORMAT:
            raise InputError(
                f"{self.path} has the newer store format {version}, and this version reads {FORMAT}: "
                "update ccf_controller"
            )
        try:
            meta = dict(self._query("SELECT key, value FROM meta"))
            joints = [str(name) for name in json.loads(meta["joints"])]
            every = list(range(len(joints)))
            driven = json.loads(meta["driven"]) if version >= 2 else every
            if _is_choice(driven, every):
                return joints, driven
        except (KeyError, TypeError, ValueError):
            pass
        raise StoreError(f"the store {self.path} is damaged: its list of joints is lost")

    def close(self) -> None:
        """Release the file."""
        self._db.close()

    def __enter__(self) -> Store:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __len__(self) -> int:
        last = self._query("SELECT start + count FROM blocks ORDER BY start DESC LIMIT 1")
        return last[0][0] if last else 0

    def _query(self, statement: str, *values: object) -> list[Any]:
        with _explained(self.path):
            return self._db.execute(statement, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make all writes inside durable together, or none of them."""
        if self._db.in_transaction:
            yield
            return
        with _explained(self.path), self._db:
            self._query("BEGIN IMMEDIATE")
            yield

    def add_source(self, description: str, fingerprint: str | None = None, added: str = "") -> int:
        """Record where the coming tuples are from, and return the id for :meth:`append`."""
        added = added or datetime.now(timezone.utc).isoformat(timespec="seconds")
        text = description.encode(errors="backslashreplace").decode()  # File names need not be UTF-8.
        with _explained(self.path):
            row = self._db.execute("INSERT INTO sources VALUES (NULL, ?, ?, ?)", (text, added, fingerprint))
        return row.lastrowid or 0

    def sources(self) -> list[Source]:
        """Return the sources, oldest first."""
        blocks = self._query("SELECT source, start, start + count FROM blocks ORDER BY start")
        rows = self._query("SELECT * FROM sources ORDER BY id")
        found = {number: Source(*columns) for number, *columns in rows}
        for source, start, stop in blocks:
            spans = found[source].spans
            if spans and spans[-1][1] == start:
                start, _ = spans.pop()
            spans.append((start, stop))
        return list(found.values())

    def append(self, source_id: int, dataset: Dataset) -> None:
        """Add tuples in one durable transaction."""
        count = len(self.joints)
        if dataset.states.shape[1] != 2 * count or dataset.inputs.shape[1] != len(self.driven):
            raise InputError(
                f"{self.path} is for {count} joint(s), {len(self.driven)} of them driven, "
                f"which does not fit {dataset!r}"
            )
        with self.transaction():
            if len(self) + len(dataset) > MAX_TUPLES:
                raise StoreError(f"{self.path} would pass the limit of {MAX_TUPLES:,} tuples")
            if not self._query("SELECT 1 FROM sources WHERE id = ?", source_id):
                raise InputError(f"{self.path} has no source {source_id}")
            table = np.column_stack((dataset.states, dataset.inputs, dataset.derivatives, dataset.noise))
            for block in np.split(table, range(_BLOCK, len(table), _BLOCK)):
                self._query(
                    "INSERT INTO blocks VALUES (?, ?, ?, ?)",
                    len(self),
                    len(block),
                    source_id,
                    block.astype("<f8").tobytes(),
                )

    def keep_samples(self, source_id: int, rows: Array) -> None:
        """Keep a source's own samples beside its tuples: time, the positions, and the torques that follow."""
        with self.transaction():
            self._query("CREATE TABLE IF NOT EXISTS samples (source INTEGER PRIMARY KEY, rows BLOB)")
            self._query("INSERT INTO samples VALUES (?, ?)", source_id, rows.astype("<f8").tobytes())

    def samples(self) -> list[Array]:
        """Return those of each source; none at all, unless every source of tuples has kept its own."""
        if not self._query("SELECT 1 FROM sqlite_master WHERE name = 'samples'"):
            return []
        blobs = self._query(
            "SELECT rows FROM (SELECT DISTINCT source FROM blocks) LEFT JOIN samples USING (source) "
            "ORDER BY source"
        )
        if (None,) in blobs:
            return []
        with self._decoding():
            width = 1 + len(self.joints) + len(self.driven)
            return [np.frombuffer(blob, "<f8").reshape(-1, width) for (blob,) in blobs]

    def read(self, start: int = 0, limit: int = MAX_TUPLES) -> Dataset | None:
        """Return at most ``limit`` tuples from position ``start`` on, or None if there are none."""
        if start < 0:
            raise InputError(f"start must not be negative, got {start}")
        stop = min(len(self), start + limit)
        if stop <= start:
            return None
        n = 2 * len(self.joints)
        m = len(self.driven)
        with self._decoding():
            table = np.vstack(list(self._blocks(start, stop, 2 * n + m + 1)))
            states, inputs, derivatives, noise = np.hsplit(table, (n, n + m, -1))
            return Dataset(states, inputs, derivatives, noise.ravel())

    def _blocks(self, start: int, stop: int, width: int) -> Iterator[Array]:
        """Yield the rows of the tuples from ``start`` up to ``stop``, a block at a time."""
        while start < stop:
            blocks = self._query(  # The block that holds the start, and a few after it.
                "SELECT start, tuples FROM blocks WHERE start < ? AND "
                "start >= (SELECT max(start) FROM blocks WHERE start <= ?) ORDER BY start",
                min(stop, start + _BLOCK),
                start,
            )
            for first, blob in blocks or [(0, b"")]:
                rows = np.frombuffer(blob, "<f8").reshape(-1, width)[start - first : stop - first]
                if first > start or not len(rows):
                    raise ValueError(f"tuple {start} is missing")
                yield rows
                start += len(rows)

    def chunks(self, start: int = 0, stop: int = MAX_TUPLES) -> Iterator[Dataset]:
        """Yield the tuples from ``start`` up to ``stop`` in parts."""
        while part := self.read(start, min(_CHUNK, stop - start)):
            yield part
            start += len(part)

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError) as error:
            raise StoreError(f"the store {self.path} is damaged: {error}") from None


def load_dataset(path: str | Path) -> Dataset:
    """Load all tuples of a store.

    A store is the file that ``ccf data import`` makes from logs and bags, and that every run logs as
    ``dataset.db``. It may be read while a logger adds to it.

    Args:
        path: The store's file.

    Returns:
        N tuples of J joints, m of which have a motor, in the order in which they were stored:

        - ``states``, shape (N, 2J): the positions in rad, then the velocities in rad/s;
        - ``inputs``, shape (N, m): the torques of the driven joints, in the unit of their commands;
        - ``derivatives``, shape (N, 2J): the velocities, then the accelerations in rad/s²;
        - ``noise``, shape (N,): a bound on the error of each derivative, in rad/s².

    Raises:
        InputError: The file does not exist, is no store, has a newer format or holds no tuples.
        CcfError: The store is damaged or locked, or may not be read.

    Examples:
        Import two ready tuples with the command line, and load them:

        >>> import pathlib, subprocess, sys, tempfile
        >>> import ccf_controller as ccf
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     log, store = pathlib.Path(folder, "log.csv"), pathlib.Path(folder, "rig.db")
        ...     _ = log.write_text("theta,theta_dot,torque,theta_ddot\\n0.1,0,-1,0.5\\n0.2,0,-2,1.0\\n")
        ...     command = [sys.executable, "-m", "ccf_controller", "data", "import", log, "--out", store]
        ...     _ = subprocess.run(command, check=True, capture_output=True)
        ...     data = ccf.load_dataset(store)
        >>> data
        Dataset(2 tuples, n=2, m=1)
        >>> data.inputs.tolist()
        [[-1.0], [-2.0]]
    """
    with Store.open(path) as store:
        dataset = store.read()
    if dataset is None:
        raise InputError(f"the store {path} holds no tuples")
    return dataset


def with_inputs(data: Dataset, driven: list[int]) -> Dataset:
    """Return tuples that have an input for every joint with only those of the ``driven`` joints."""
    return Dataset(data.states, data.inputs[:, driven], data.derivatives, data.noise)


def inputs_per_joint(data: Dataset, driven: list[int]) -> Dataset:
    """Return tuples of the ``driven`` joints' inputs with an input for every joint. The others are 0."""
    inputs = np.zeros((len(data), data.states.shape[1] // 2))
    inputs[:, driven] = data.inputs
    return Dataset(data.states, inputs, data.derivatives, data.noise)


@contextmanager
def removed_on_failure(path: Path) -> Iterator[None]:
    """Remove the new file at ``path`` if the work inside fails or is interrupted."""
    try:
        yield
    except BaseException:
        path.unlink(missing_ok=True)
        raise


def _is_choice(indices: list[int], every: list[int]) -> bool:
    return bool(indices) and indices == [j for j in every if j in indices]


def _publish(draft: Path, path: Path) -> None:
    """Give a finished file its name, so that no reader ever sees half a store."""
    try:
        os.link(draft, path)
    except OSError:  # The name is taken, or the file system has no hard links.
        path.touch(exist_ok=False)
        draft.replace(path)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn the errors of SQLite and of the file system into one line that names the store."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        text = getattr(error, "strerror", None) or str(error)
        if "not a database" in text:
            raise InputError(f"{path} {_FOREIGN}") from None
        cause = next((cause for key, cause in _CAUSES.items() if key in text), text)
        raise StoreError(f"cannot use the store {path}: {cause}") from None
