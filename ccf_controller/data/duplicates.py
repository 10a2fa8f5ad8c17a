"""Whether a store holds a source's rows already, under whatever name, format or flags.

Two recordings do not share their positions, so those identify one. Stores keep these hashes, so the way in
which they are computed must not change.
"""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.dataset import Dataset
from .readers.source import Reading
from .samples import Mask, running_sum, valid_rows
from .store import Store

_RUN = 32  # Rows that are hashed together. So many do not come again by chance while the joints move.
_KEPT_RUNS = 128  # They show an overlap of a few percent.
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, as is usual for mixing bits.


@dataclass(frozen=True)
class Fingerprint:
    """What a source's rows are recognised by. Ready tuples have only ``numbers``.

    Attributes:
        numbers: A hash of all its numbers.
        positions: A hash of its positions as they were logged.
        runs: The least hashes of its runs of positions. They are a fair sample of the runs, and so show how
            much two sources overlap.
    """

    numbers: str
    positions: str = ""
    runs: tuple[int, ...] = ()

    def __str__(self) -> str:
        return " ".join((self.numbers, self.positions, *(f"{run:x}" for run in self.runs))).strip()

    @classmethod
    def parse(cls, text: str | None) -> Fingerprint:
        """Read one from a store. An older one has only ``numbers``, and a logger's has nothing."""
        numbers, positions, *runs = [*(text or "").split(), "", ""]
        return cls(numbers, positions, tuple(int(run, 16) for run in runs if run))

    def is_same(self, other: Fingerprint) -> bool:
        """Whether both are of the same rows."""
        return self.numbers == other.numbers or self.positions == other.positions != ""

    def share_in(self, other: Fingerprint) -> float:
        """Return about which share of these rows are among the other's."""
        # Up to this hash, both samples have every run.
        limit = min(runs[-1] if len(runs) == _KEPT_RUNS else math.inf for runs in (self.runs, other.runs))
        own = {run for run in self.runs if run <= limit}
        return len(own.intersection(other.runs)) / max(len(own), 1)


def fingerprint_of(reading: Reading) -> Fingerprint:
    """Return the fingerprint of a source that has just been read."""
    content = reading.content
    if isinstance(content, Dataset):
        return Fingerprint(_digest(content.states, content.inputs, content.derivatives))
    has_number = np.isfinite(content.torque) | np.isfinite(content.position) | np.isfinite(content.velocity)
    start = has_number.any(axis=1).argmax()  # Without a silent start.
    signals = (content.torque, content.stamp, content.position, content.velocity)
    numbers = _digest(*(signal[start:] for signal in signals))

    position = content.position[valid_rows(content.position)] / reading.units + 0.0  # That turns −0 into 0.
    rows = _mixed(position.astype(np.float32).view(np.uint32)).sum(axis=1)  # In any order of joints.
    count = max(len(rows) - _RUN + 1, 0)
    runs = np.zeros(count, np.uint64)
    for k in range(_RUN):
        runs = runs * _MIXER + rows[k : k + count]
    moves = running_sum(np.diff(rows) != 0)
    moving = moves[_RUN - 1 :] - moves[:count] > 0.75 * _RUN
    sample = np.unique(_mixed(runs[moving]))[:_KEPT_RUNS]
    return Fingerprint(numbers, hashlib.sha256(rows.tobytes()).hexdigest(), tuple(sample.tolist()))


def stored_already(store: Store, data: Dataset) -> Mask:
    """Return which ready tuples the store holds, digit for digit."""
    keys = _keys(data)
    found = np.zeros(len(data), dtype=bool)
    for part in store.chunks():
        found |= np.isin(keys, _keys(part))
    return found


def _keys(data: Dataset) -> np.ndarray:
    keys = np.zeros(len(data), np.uint64)
    for column in np.hstack((data.states, data.inputs, data.derivatives)).T:
        keys = _mixed(keys + (column + 0.0).view(np.uint64))
    return keys


def _mixed(values: np.ndarray) -> np.ndarray:
    """Return 64 bits for each integer, of which each depends on all of its own."""
    values = values.astype(np.uint64) + _MIXER
    for _ in range(3):
        values = (values ^ (values >> 32)) * _MIXER
    return values


def _digest(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.nan_to_num(array + 0.0).tobytes())
    return digest.hexdigest()
