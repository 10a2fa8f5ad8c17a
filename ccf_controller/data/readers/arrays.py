"""NumPy's and MATLAB's files of named arrays: ready tuples, or one array per column."""

from __future__ import annotations

import math
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError, describe
from .columns import recognise_all
from .source import COLUMN_FLAGS, MAX_SAMPLES, READY, ImportOptions, Notes, Reading, listed
from .table import read_table

_TUPLES = ("states", "inputs", "derivatives")
_MOST_BYTES = 6 * 8 * MAX_SAMPLES
_MAT_CURE = "in MATLAB, save plain vectors with save -v7, or write a CSV with writetable"

_Arrays = dict[str, Array]


def read_npz(path: Path, options: ImportOptions) -> Reading:
    """Read the arrays of an ``.npz`` file."""
    try:
        with zipfile.ZipFile(path) as archive:
            _check_bytes(sum(member.file_size for member in archive.infolist()))
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: array for name, array in file.items() if _is_numeric(array)}
    except InputError:
        raise
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"it is not an .npz file of plain arrays: {error}") from None
    return _read_arrays(arrays, options)


def read_mat(path: Path, options: ImportOptions) -> Reading:
    """Read the vectors and matrices of a ``.mat`` file, also those in structs."""
    _check_bytes(path.stat().st_size)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            with suppress(TypeError):  # It cannot list MATLAB's objects, though the vectors beside them load.
                _check_bytes(8 * sum(math.prod(shape) for _, shape, _ in whosmat(file)))
            file.seek(0)
            content = loadmat(file, simplify_cells=True)
        except NotImplementedError:
            raise InputError(f"it is a MATLAB file of version 7.3, which is not read: {_MAT_CURE}") from None
        except (InputError, MemoryError):
            raise
        except Exception as error:  # scipy raises errors of many unrelated types.
            raise InputError(
                f"it is a MATLAB file that is damaged or cut short ({describe(error)})"
            ) from None
    found = _mat_arrays({name: value for name, value in content.items() if name[:2] != "__"}, "")
    if not found:
        raise InputError(
            f"it holds no vectors of numbers, and tables and timeseries are not read: {_MAT_CURE}"
        )
    _check_bytes(sum(array.nbytes for array in found.values()))
    return _read_arrays(_by_short_names(found), options)


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu"


def _short(name: str) -> str:
    return name.rpartition(".")[2]


def _by_short_names(arrays: _Arrays) -> _Arrays:
    """Drop the structs' names, except where different arrays would then share one."""
    groups: defaultdict[str, _Arrays] = defaultdict(dict)
    for name, array in arrays.items():
        groups[_short(name)][name] = array
    named: _Arrays = {}
    for short, group in groups.items():
        first, *others = group.values()
        named |= {short: first} if all(np.array_equal(first, other) for other in others) else group
    return named


def _mat_arrays(value: Any, name: str) -> _Arrays:
    """Return each array of numbers by its dotted name, with time along its first axis."""
    arrays: _Arrays = {}
    if isinstance(value, dict):
        signals = value.get("signals")
        if isinstance(signals, dict) and "values" in signals:  # Simulink's "structure with time".
            value = {"time": value.get("time"), _short(name): signals["values"]}
        for key, item in value.items():
            arrays |= _mat_arrays(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        for key in value[0]:  # A struct array, with one element per sample.
            samples = [item.get(key) for item in value]
            if all(isinstance(sample, int | float) for sample in samples):
                arrays[f"{name}.{key}"] = np.array(samples, dtype=float)
    elif _is_numeric(value) and value.size > 1:
        arrays[name] = value.T if value.ndim == 2 and len(value) < value.shape[1] else value
    return arrays


class _ArrayTable:
    """Arrays of shape (K,) or (K, J) as a table."""

    def __init__(self, arrays: _Arrays) -> None:
        self.names = []
        self.notes: Notes = []
        self._columns = []
        for name, array in arrays.items():
            if array.ndim == 1:
                self.names.append(name)
                self._columns.append(array)
            elif array.ndim == 2 and array.shape[1] <= min(len(array), 100):
                for j, column in enumerate(array.T, 1):
                    self.names.append(f"{name}_{j}")
                    self._columns.append(column)
        self.guesses = recognise_all(self.names)

    def read(self, columns: Sequence[int]) -> Array:
        lengths = {self.names[i]: len(self._columns[i]) for i in columns}
        if len(set(lengths.values())) > 1:
            raise InputError(f"the arrays differ in length: {lengths}")
        return np.array([self._columns[i] for i in columns], dtype=float).T


def _check_bytes(size: int) -> None:
    """Refuse arrays that take too much memory."""
    if size > _MOST_BYTES:
        raise InputError(f"its arrays take {size:,} bytes, past the limit of {_MOST_BYTES:,}")


def _read_arrays(arrays: _Arrays, options: ImportOptions) -> Reading:
    """Read ``states``, ``inputs``, ``derivatives`` and ``noise``, or else arrays named like columns."""
    if "states" not in arrays:
        return read_table(_ArrayTable(arrays), options)
    if missing := [name for name in _TUPLES if name not in arrays]:
        raise InputError(f"it has states, but no numbers called {listed(missing)}")
    inputs = arrays["inputs"]
    if inputs.ndim == 1:
        inputs = inputs[:, None]
    dataset = Dataset(arrays["states"], inputs, arrays["derivatives"], arrays.get("noise"))
    count, odd = divmod(dataset.states.shape[1], 2)
    chosen = options.chosen("torque")
    if "none" not in chosen:
        chosen = []
    undriven = [j for j, name in enumerate(chosen) if name == "none"]
    driven = [j for j in range(count) if j not in undriven]
    if odd or len(driven) != inputs.shape[1] or len(chosen) not in (0, count):
        raise InputError(
            f"states must hold a position and a velocity for each input, got {dataset!r}; if a joint has no "
            "motor, give --column torque=inputs or --column torque=none for each joint, in order"
        )
    if options.joints and len(options.joints) != count:
        raise InputError(f"--joint names {listed(options.joints)}, but the tuples are for {count} joint(s)")
    torques = np.zeros((len(dataset), count))
    torques[:, driven] = dataset.inputs
    unused = options.without_effect(
        READY, "--rate", "--state-topic", "--command-topic", "--torque-source", *COLUMN_FLAGS
    )
    if not chosen:
        unused |= options.without_effect(READY, "--column torque")
    return Reading(
        Dataset(dataset.states, torques, dataset.derivatives, dataset.noise),
        list(options.joints) or None,
        [] if "noise" in arrays else ["there is no noise array, so the tuples count as exact"],
        undriven,
        unused,
    )
