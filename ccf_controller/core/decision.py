"""What a controller answers in each cycle."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum

from .arrays import Array


class Status(str, Enum):
    """What is proved about an input. Only ``CERTIFIED`` is a promise. Each value equals its text.

    Attributes:
        CERTIFIED: If the stated bounds are true, the input meets every hard certificate's condition.
        INFEASIBLE: No input within the limits is provably safe. This one violates the condition least.
        INCONSISTENT: No model error fits all recorded tuples, so a Lipschitz or noise bound is too small.
        SOLVER_FAILURE: No answer of a solver passed the checks. The input is zero.
        OUT_OF_TIME: The solver's deadline passed, or a command stood for longer than could be proved safe.
        INVALID: The measurement is malformed, or the user's model, certificate or law failed. The input
            is zero, unless a safe set's braking law can still act.
        UNPROVED: The input comes from a law that proves nothing: an experiment, a swing-up, braking back into
            the safe set, or a controller other than ``robust``.
        DISENGAGED: The controller is disabled, or a fault holds. The input is zero.
        REFUTED: Recent measurements contradict the stated bounds, so nothing that rests on them is proved.

    Example:
        >>> import ccf_controller as ccf
        >>> ccf.Status.CERTIFIED == "certified"
        True
    """

    CERTIFIED = "certified"
    INFEASIBLE = "infeasible"
    INCONSISTENT = "inconsistent"
    SOLVER_FAILURE = "solver_failure"
    OUT_OF_TIME = "out_of_time"
    INVALID = "invalid"
    UNPROVED = "unproved"
    DISENGAGED = "disengaged"
    REFUTED = "refuted"

    def __str__(self) -> str:
        return self.value


@dataclass(slots=True, eq=False)
class Decision:
    """An input, and what is known about it.

    Attributes:
        input: The torque to apply, shape (m,). It is finite and within the limits.
        status: Whether every hard certificate is proved to hold for ``input``, and if not, why.
        margin: The least margin of ``input`` over the hard certificates; −inf where none is known.
        margins: One margin per certificate, soft ones included.
        reason: In words, what stands in the way of a proof. Under ``guarantee:=continuous``, a certified
            input that is not the desired one names the limit that acted.

    Example:
        >>> import numpy as np, ccf_controller as ccf
        >>> ccf.Decision(np.array([1.5]), ccf.Status.CERTIFIED, 0.2, (0.2, -0.1)).slacks
        (0.0, 0.1)
    """

    input: Array
    status: Status
    margin: float
    margins: tuple[float, ...] = ()
    reason: str = ""

    @property
    def slacks(self) -> tuple[float, ...]:
        """By how much each certificate may be missed in the worst case."""
        return tuple(max(0.0, -margin) for margin in self.margins)


def without_margin(u: Array, status: Status, reason: str, certificates: int) -> Decision:
    """Return a decision for an input that was not checked against any of the certificates."""
    return Decision(u, status, -math.inf, (-math.inf,) * certificates, reason)
