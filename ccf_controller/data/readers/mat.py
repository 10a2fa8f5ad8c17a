"""MATLAB's files, up to version 7."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from ...core.arrays import Array
from ...core.errors import InputError, describe
from .arrays import check_bytes, read_arrays
from .source import ImportOptions, Reading

_CURE = "in MATLAB, save plain vectors with save -v7, or write a CSV with writetable"


def is_mat(path: Path, start: bytes) -> bool:
    """Whether a file that begins with ``start`` is MATLAB's. What ``save -ascii`` writes is a text table."""
    version_4 = path.suffix.lower() == ".mat" and b"\0\0" in start[:4]
    return version_4 or (start.startswith(b"MATLAB ") and b"MAT-file" in start)


def read_mat(path: Path, options: ImportOptions) -> Reading:
    """Read the vectors and matrices of a ``.mat`` file, also those in structs."""
    check_bytes(path.stat().st_size)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            check_bytes(8 * sum(math.prod(shape) for _, shape, _ in _variables(file)))
            file.seek(0)
            content = loadmat(file, simplify_cells=True)
        except NotImplementedError:
            raise InputError(f"it is a MATLAB file of version 7.3, which is not read: {_CURE}") from None
        except (InputError, MemoryError):
            raise
        except Exception as error:  # scipy raises errors of many unrelated types.
            raise InputError(
                f"it is a MATLAB file that is damaged or cut short ({describe(error)})"
            ) from None
    found = dict(_arrays({name: value for name, value in content.items() if name[:2] != "__"}, ""))
    if not found:
        raise InputError(f"it holds no vectors of numbers, and tables and timeseries are not read: {_CURE}")
    check_bytes(sum(array.nbytes for array in found.values()))
    return read_arrays(_by_short_names(found), options)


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


def _variables(file: Any) -> list[tuple[str, tuple[int, ...], str]]:
    try:
        return list(whosmat(file))
    except TypeError:  # It cannot list MATLAB's objects, though the vectors beside them load.
        return []


def _arrays(value: Any, name: str) -> Iterator[tuple[str, Array]]:
    """Yield each array of numbers by its dotted name, with time along its first axis."""
    if isinstance(value, dict):
        signals = value.get("signals")
        if isinstance(signals, dict) and "values" in signals:  # Simulink's "structure with time".
            value = {"time": value.get("time"), name.rpartition(".")[2]: signals["values"]}
        for key, item in value.items():
            yield from _arrays(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        for key in value[0]:  # A struct array, with one element per sample.
            if all(isinstance(item.get(key), int | float) for item in value):
                yield f"{name}.{key}", np.array([item[key] for item in value], dtype=np.float64)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1:
        yield name, value.T if value.ndim == 2 and value.shape[0] < value.shape[1] else value
