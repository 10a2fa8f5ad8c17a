"""NumPy's and MATLAB's files of named arrays: ready tuples, or one array per column."""

from __future__ import annotations

import math
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError, describe
from .columns import recognise_all
from .source import MAX_SAMPLES, READY, ROLES, ImportOptions, Reading, listed
from .table import read_table

_TUPLES = ("states", "inputs", "derivatives")
_MOST_BYTES = 6 * 8 * MAX_SAMPLES
_MAT_CURE = "in MATLAB, save plain vectors with save -v7, or write a CSV with writetable"


def read_npz(path: Path, options: ImportOptions) -> Reading:
    """Read the arrays of an ``.npz`` file."""
    try:
        with zipfile.ZipFile(path) as archive:
            _check_bytes(sum(member.file_size for member in archive.infolist()))
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: np.asarray(file[name]) for name in file.files}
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
    found = dict(_mat_arrays({name: value for name, value in content.items() if name[:2] != "__"}, ""))
    if not found:
        raise InputError(
            f"it holds no vectors of numbers, and tables and timeseries are not read: {_MAT_CURE}"
        )
    _check_bytes(sum(array.nbytes for array in found.values()))
    return _read_arrays(_by_short_names(found), options)


def _by_short_names(arrays: dict[str, Array]) -> dict[str, Array]:
    """Drop the structs' names, except where different arrays would then share one."""
    groups: dict[str, dict[str, Array]] = {}
    for name, array in arrays.items():
        groups.setdefault(name.rpartition(".")[2], {})[name] = array
    named: dict[str, Array] = {}
    for short, group in groups.items():
        first, *others = group.values()
        named |= {short: first} if all(np.array_equal(first, other) for other in others) else group
    return named


def _mat_arrays(value: Any, name: str) -> Iterator[tuple[str, Array]]:
    """Yield each array of numbers by its dotted name, with time along its first axis."""
    if isinstance(value, dict):
        signals = value.get("signals")
        if isinstance(signals, dict) and "values" in signals:  # Simulink's "structure with time".
            value = {"time": value.get("time"), name.rpartition(".")[2]: signals["values"]}
        for key, item in value.items():
            yield from _mat_arrays(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        for key in value[0]:  # A struct array, with one element per sample.
            if all(isinstance(item.get(key), int | float) for item in value):
                yield f"{name}.{key}", np.array([item[key] for item in value], dtype=np.float64)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1:
        yield name, value.T if value.ndim == 2 and value.shape[0] < value.shape[1] else value


class _ArrayTable:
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
        self.guesses = recognise_all(self.names)

    def read(self, columns: Sequence[int]) -> list[Array]:
        lengths = {self.names[i]: len(self._columns[i]) for i in columns}
        if len(set(lengths.values())) > 1:
            raise InputError(f"the arrays differ in length: {lengths}")
        return [self._columns[i].astype(np.float64) for i in columns]


def _check_bytes(size: int) -> None:
    """Refuse arrays that take too much memory."""
    if size > _MOST_BYTES:
        raise InputError(f"its arrays take {size:,} bytes, past the limit of {_MOST_BYTES:,}")


def _read_arrays(arrays: dict[str, Array], options: ImportOptions) -> Reading:
    """Read ``states``, ``inputs``, ``derivatives`` and ``noise``, or else arrays named like columns."""
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "fiu"}
    if "states" not in arrays:
        return read_table(_ArrayTable(arrays), options)
    if missing := [name for name in _TUPLES if name not in arrays]:
        raise InputError(f"it has states, but no numbers called {listed(missing)}")
    inputs = arrays["inputs"][:, None] if arrays["inputs"].ndim == 1 else arrays["inputs"]
    dataset = Dataset(arrays["states"], inputs, arrays["derivatives"], arrays.get("noise"))
    count, odd = divmod(dataset.states.shape[1], 2)
    chosen = options.chosen("torque") if "none" in options.chosen("torque") else []
    driven = [j for j, name in enumerate(chosen or ["inputs"] * count) if name != "none"]
    if odd or len(driven) != dataset.inputs.shape[1] or len(chosen) not in (0, count):
        raise InputError(
            f"states must hold a position and a velocity for each input, got {dataset!r}; if a joint has no "
            "motor, give --column torque=inputs or --column torque=none for each joint, in order"
        )
    if options.joints and len(options.joints) != count:
        raise InputError(f"--joint names {listed(options.joints)}, but the tuples are for {count} joint(s)")
    torques = np.zeros((len(dataset), count))
    torques[:, driven] = dataset.inputs
    columns = [f"--column {role}" for role in ROLES if role != "torque" or not chosen]
    return Reading(
        Dataset(dataset.states, torques, dataset.derivatives, dataset.noise),
        list(options.joints) or None,
        [] if "noise" in arrays else ["there is no noise array, so the tuples count as exact"],
        [j for j in range(count) if j not in driven],
        options.without_effect(
            READY, "--rate", "--state-topic", "--command-topic", "--torque-source", *columns
        ),
    )
