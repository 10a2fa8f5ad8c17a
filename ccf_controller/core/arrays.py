"""Checked conversion of users' values to arrays and numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


def finite_array(name: str, value: Any, shape: tuple[int | str, ...]) -> Array:
    """Return a read-only float copy of ``value``. A string in ``shape`` names a size that is free."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if array.ndim != len(shape) or any(isinstance(s, int) and s != got for s, got in zip(shape, array.shape)):
        expected = ", ".join(map(str, shape)) + ("," if len(shape) == 1 else "")
        raise InputError(f"{name} has shape {array.shape}, expected ({expected})")
    if not np.isfinite(array).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise InputError(f"{name} must be finite, got {array[where]} at index {list(where)}")
    array.flags.writeable = False
    return array


def number(name: str, value: Any, *, least: float = -math.inf, above: float = -math.inf) -> float:
    """Return ``value`` as a finite float that is at least ``least`` and greater than ``above``."""
    try:
        result = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, got {value!r}") from None
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, got {result}")
    if result < least:
        raise InputError(f"{name} must be at least {least:g}, got {result:g}")
    if result <= above:
        raise InputError(f"{name} must be greater than {above:g}, got {result:g}")
    return result


def input_box(limits: Any, size: int) -> tuple[Array, Array]:
    """Return ``(lower, upper)``, each of shape (size,) and infinite where there is no limit."""
    try:
        lower, upper = (None, None) if limits is None else limits
        low = np.full(size, -np.inf if lower is None else lower, dtype=np.float64)
        high = np.full(size, np.inf if upper is None else upper, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"input_limits must be (lower, upper), each a number, None or of shape ({size},), got {limits!r}"
        ) from None
    if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
        raise InputError(f"input_limits leave no input: lower is {low.tolist()}, upper is {high.tolist()}")
    return low, high


def rms(values: ArrayLike, axis: int | tuple[int, ...] | None = None) -> Any:
    """Return the root mean square, of all values or along ``axis``."""
    return np.sqrt(np.mean(np.square(values), axis=axis))


def shortened(value: float) -> float:
    """Return ``value`` with five digits. What is proved must be what a file holds."""
    return float(f"{value:.5g}")
