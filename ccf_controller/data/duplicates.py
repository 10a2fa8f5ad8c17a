"""Whether a store holds a source's rows already, under whatever name, format or flags.

Two recordings do not share their positions, so those identify one. A source's fingerprint is one line:
a hash of all its numbers, a hash of its positions as they were logged, and the least hashes of its runs of
positions, which are a fair sample of them and so show how much two sources overlap.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.dataset import Dataset
from .readers.source import Reading
from .samples import Recording, whole_rows
from .store import Store

_RUN = 32  # Rows that are hashed together. So many do not come again by chance while the joints move.
_SAMPLE = 128  # Runs that a fingerprint keeps. They show an overlap of a few percent.
_CHUNK = 200_000  # Stored tuples that are compared at a time.
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as is usual for mixing bits.


@dataclass(frozen=True)
class Identity:
    """What a source's rows are recognised by. Ready tuples have only ``numbers``."""

    numbers: str
    positions: str = ""
    runs: tuple[int, ...] = ()

    def __str__(self) -> str:
        return " ".join((self.numbers, self.positions, *(f"{run:x}" for run in self.runs))).strip()

    @classmethod
    def parse(cls, fingerprint: str | None) -> Identity:
        """Read a fingerprint from a store. An older one has only ``numbers``, and a logger's has nothing."""
        numbers, positions, *runs = [*(fingerprint or "").split(), "", ""]
        return cls(numbers, positions, tuple(int(run, 16) for run in runs if run))

    def is_same(self, other: Identity) -> bool:
        """Whether both are of the same rows."""
        return self.numbers == other.numbers or (bool(self.positions) and self.positions == other.positions)

    def share_in(self, other: Identity) -> float:
        """Return about which share of these rows are among the other's."""
        if not self.runs or not other.runs:
            return 0.0
        # Below this, both samples have every run.
        limit = min(each.runs[-1] if len(each.runs) == _SAMPLE else 2**64 for each in (self, other))
        own = {run for run in self.runs if run <= limit}
        return len(own & set(other.runs)) / max(len(own), 1)


def identify(reading: Reading) -> Identity:
    """Return the identity of a source that has just been read."""
    content = reading.content
    if isinstance(content, Dataset):
        return Identity(_digest(content.states, content.inputs, content.derivatives))
    position = content.position[whole_rows(content.position)] / np.array(reading.units)
    rows = _mixed((position + 0.0).astype(np.float32).view(np.uint32)).sum(axis=1)  # In any order of joints.
    runs, moves = (
        np.zeros(max(len(rows) - _RUN + 1, 0), np.uint64),
        np.append(0, np.cumsum(np.diff(rows) != 0)),
    )
    for k in range(_RUN):
        runs = runs * _ODD + rows[k : k + len(runs)]
    moving = moves[_RUN - 1 : _RUN - 1 + len(runs)] - moves[: len(runs)] > 0.75 * _RUN
    sample = np.unique(_mixed(runs[moving]))[:_SAMPLE]
    return Identity(
        _digest(*_signals(content)), hashlib.sha256(rows.tobytes()).hexdigest(), tuple(sample.tolist())
    )


def stored_already(store: Store, data: Dataset) -> np.ndarray:
    """Return which ready tuples the store holds, digit for digit."""
    keys, found = _keys(data), np.zeros(len(data), dtype=bool)
    for start in range(0, len(store), _CHUNK):
        if (part := store.read(start, _CHUNK)) is not None:
            found |= np.isin(keys, _keys(part))
    return found


def _keys(data: Dataset) -> np.ndarray:
    keys = np.zeros(len(data), np.uint64)
    for column in np.hstack((data.states, data.inputs, data.derivatives)).T:
        keys = _mixed(keys + (column + 0.0).view(np.uint64))
    return keys


def _mixed(values: np.ndarray) -> np.ndarray:
    """Return 64 bits for each integer, of which each depends on all of its own."""
    values = values.astype(np.uint64) + _ODD
    for _ in range(3):
        values = (values ^ (values >> np.uint64(32))) * _ODD
    return values


def _signals(recording: Recording) -> list[Array]:
    signals = (recording.torque, recording.stamp, recording.position, recording.velocity)
    heard = np.any([np.isfinite(each).any(axis=1) for each in signals if each.ndim == 2], axis=0)
    start = int(heard.argmax()) if heard.any() else 0  # The hashes in stores skip a silent start.
    return [each[start:] for each in signals]


def _digest(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.nan_to_num(array + 0.0).tobytes())
    return digest.hexdigest()
