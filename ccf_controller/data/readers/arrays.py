"""Named arrays: ready tuples, or one array per column."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError
from .header import recognise_all
from .source import MAX_SAMPLES, ROLES, ImportOptions, Reading, listed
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
        self.guesses = recognise_all(self.names)

    def read(self, columns: Sequence[int]) -> list[Array]:
        lengths = {self.names[i]: len(self._columns[i]) for i in columns}
        if len(set(lengths.values())) > 1:
            raise InputError(f"the arrays differ in length: {lengths}")
        return [self._columns[i].astype(np.float64) for i in columns]


def check_bytes(size: int) -> None:
    """Refuse arrays that take too much memory."""
    if size > _MOST_BYTES:
        raise InputError(f"its arrays take {size:,} bytes, past the limit of {_MOST_BYTES:,}")


def read_arrays(arrays: dict[str, Array], options: ImportOptions) -> Reading:
    """Read ``states``, ``inputs``, ``derivatives`` and ``noise``, or else arrays named like columns."""
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "fiu"}
    if "states" not in arrays:
        return read_table(_Arrays(arrays), options)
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
    flags = options.given("--rate", "--state-topic", "--command-topic", "--torque-source", *columns)
    return Reading(
        Dataset(dataset.states, torques, dataset.derivatives, dataset.noise),
        list(options.joints) or None,
        [] if "noise" in arrays else ["there is no noise array, so the tuples count as exact"],
        [j for j in range(count) if j not in driven],
        dict.fromkeys(flags, "it holds ready tuples"),
    )
