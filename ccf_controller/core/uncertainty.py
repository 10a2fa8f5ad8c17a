"""What is assumed about the model's errors."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Indices, number
from .errors import InputError


@dataclass(frozen=True)
class Uncertainty:
    """What is assumed of the model's errors, f − f̂ and g − ĝ, and of the recorded derivatives.

    A tuple i then bounds the error at a state x to within εᵢ = (lipschitz_f + lipschitz_g·‖uᵢ‖)·‖x − xᵢ‖ +
    noise.

    Args:
        lipschitz_f: Lipschitz constant of f − f̂. For a joint, in rad/s² per unit of distance in the state.
        lipschitz_g: Lipschitz constant of g − ĝ, in the spectral norm. Likewise, per unit of input.
        noise: A bound on the error of every ẋᵢ, on top of the dataset's own. For a joint, in rad/s².
        rows: The indices of the state derivatives that are uncertain; the model is exact in the others. None
            means all.
        depends_on: The indices of the coordinates of x that the errors depend on. None means all.

    Raises:
        InputError: If a bound is negative or not finite, or a list of indices is empty or repeats one.

    Example:
        Only the acceleration of one joint is uncertain, and its error depends on the angle alone:

        >>> import ccf_controller as ccf
        >>> ccf.Uncertainty(lipschitz_f=1.6, lipschitz_g=1.9, rows=[1], depends_on=[0]).rows
        (1,)
    """

    lipschitz_f: float
    lipschitz_g: float
    noise: float = 0.0
    rows: Sequence[int] | None = None
    depends_on: Sequence[int] | None = None

    def __post_init__(self) -> None:
        for name in ("lipschitz_f", "lipschitz_g", "noise"):
            object.__setattr__(self, name, number(name, getattr(self, name), least=0))
        for name in ("rows", "depends_on"):
            given = getattr(self, name)
            if given is None:
                continue
            try:
                indices = tuple(operator.index(i) for i in given)
            except TypeError:
                raise InputError(f"{name} must be a list of integers or None, got {given!r}") from None
            if not indices or min(indices) < 0 or len(set(indices)) < len(indices):
                raise InputError(f"{name} must list one or more different indices from 0 up, got {given!r}")
            object.__setattr__(self, name, indices)

    def indices(self, size: int) -> tuple[Indices, Indices]:
        """Return ``rows`` and ``depends_on`` as arrays, for a state of ``size`` coordinates."""

        def checked(name: str, given: Sequence[int] | None) -> Indices:
            if given is not None and max(given) >= size:
                raise InputError(f"{name} has index {max(given)}, but the state has {size} coordinates")
            return np.array(range(size) if given is None else given, dtype=np.int64)

        return checked("rows", self.rows), checked("depends_on", self.depends_on)
