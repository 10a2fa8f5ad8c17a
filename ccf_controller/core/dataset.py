"""Recorded tuples (x, u, ẋ)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Indices, finite_array
from .errors import InputError


class Dataset:
    """Recorded tuples (xᵢ, uᵢ, ẋᵢ): a state, the input that acted, and the state's derivative.

    The arrays are copied, and are then read-only attributes of the same names.

    Args:
        states: xᵢ, shape (N, n). For J joints that is the positions in rad or m, and then the velocities.
        inputs: uᵢ, shape (N, m), in the unit of the commands, usually N·m.
        derivatives: ẋᵢ, shape (N, n).
        noise: A bound on the error of each ẋᵢ, shape (N,), usually in rad/s². Zero if not given.

    Raises:
        InputError: If the shapes do not match, a value is not finite, or there is no tuple.

    Example:
        >>> import ccf_controller as ccf
        >>> ccf.Dataset(states=[[0.1, 0], [0.1, 0]], inputs=[[-1], [1]], derivatives=[[0, -2.4], [0, 5.6]])
        Dataset(2 tuples, n=2, m=1)
    """

    def __init__(
        self, states: ArrayLike, inputs: ArrayLike, derivatives: ArrayLike, noise: ArrayLike | None = None
    ) -> None:
        self.states = finite_array("states", states, ("N", "n"))
        count, size = self.states.shape
        self.inputs = finite_array("inputs", inputs, (count, "m"))
        self.derivatives = finite_array("derivatives", derivatives, (count, size))
        if not self.states.size or not self.inputs.size:
            raise InputError(
                f"the dataset is empty: states have shape {self.states.shape}, inputs {self.inputs.shape}"
            )
        self.noise = finite_array("noise", np.zeros(count) if noise is None else noise, (count,))
        if self.noise.min() < 0:
            raise InputError(f"noise must not be negative, got {self.noise.min():g}")

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return f"Dataset({len(self)} tuples, n={self.states.shape[1]}, m={self.inputs.shape[1]})"


def subset(data: Dataset, indices: np.ndarray) -> Dataset:
    """Return the tuples at ``indices``, or where a mask is true."""
    return Dataset(data.states[indices], data.inputs[indices], data.derivatives[indices], data.noise[indices])


def evenly(count: int, most: int) -> Indices:
    """Return at most ``most`` indices below ``count``, in order, one from each of as many equal stretches."""
    if count <= most:
        return np.arange(count)
    cuts = np.linspace(0, count, most + 1).astype(np.int64)
    return np.random.default_rng(0).integers(cuts[:-1], cuts[1:])  # A fixed stride would alias with a grid.


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """Return at most ``most`` of the rows, in order and from all over them."""
    return values[evenly(len(values), most)]


def concatenate(parts: Sequence[Dataset]) -> Dataset:
    """Return the tuples of all ``parts``, in order."""
    fields = ("states", "inputs", "derivatives", "noise")
    return Dataset(*(np.concatenate([getattr(part, field) for part in parts]) for field in fields))
