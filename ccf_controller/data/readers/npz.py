"""NumPy archives: ready tuples, or one array per column."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError
from .source import MAX_SAMPLES, ImportOptions, Reading, listed
from .table import read_table

_TUPLES = ("states", "inputs", "derivatives")
_MOST_BYTES = 6 * 8 * MAX_SAMPLES


class _Arrays:
    """Arrays of shape (K,) or (K, J) as a table."""

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.names: list[str] = []
        self.notes: list[str] = []
        self._columns: list[Array] = []
        for name, array in arrays.items():
            if array.ndim == 1:
                self.names.append(name)
                self._columns.append(array)
            elif array.ndim == 2 and array.shape[1] <= min(len(array), 100):
                self.names += [f"{name}_{j + 1}" for j in range(array.shape[1])]
                self._columns += list(array.T)

    def read(self, columns: Sequence[int]) -> list[Array]:
        lengths = {self.names[i]: len(self._columns[i]) for i in columns}
        if len(set(lengths.values())) > 1:
            raise InputError(f"the arrays differ in length: {lengths}")
        return [self._columns[i].astype(np.float64) for i in columns]


def read_npz(path: Path, options: ImportOptions) -> Reading:
    """Read ``states``, ``inputs``, ``derivatives`` and ``noise``, or else arrays named like columns."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size <= _MOST_BYTES:
            with np.load(path, allow_pickle=False) as file:
                arrays = {name: np.asarray(file[name]) for name in file.files}
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"it is not an .npz file of plain arrays: {error}") from None
    if size > _MOST_BYTES:
        raise InputError(f"its arrays take {size:,} bytes, past the limit of {_MOST_BYTES:,}")
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "fiu"}
    if "states" not in arrays:
        return read_table(_Arrays(arrays), options)
    if missing := [name for name in _TUPLES if name not in arrays]:
        raise InputError(f"it has states, but no numbers called {listed(missing)}")
    inputs = arrays["inputs"][:, None] if arrays["inputs"].ndim == 1 else arrays["inputs"]
    dataset = Dataset(arrays["states"], inputs, arrays["derivatives"], arrays.get("noise"))
    count = dataset.inputs.shape[1]
    if dataset.states.shape[1] != 2 * count:
        raise InputError(f"states must hold a position and a velocity for each input, got {dataset!r}")
    if options.joints and len(options.joints) != count:
        raise InputError(f"--joint names {listed(options.joints)}, but the tuples are for {count} joint(s)")
    notes = [] if "noise" in arrays else ["there is no noise array, so the tuples count as exact"]
    return Reading(dataset, list(options.joints) or None, notes)
