"""What a controller answers in each cycle."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from .arrays import Array


class Status(str, Enum):
    """What is proved about an input. Only ``CERTIFIED`` is a promise."""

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
        input: Shape (m,), finite and within the limits.
        status: Whether every hard certificate is proved to hold for ``input``, and if not, why.
        margin: The least margin of ``input`` over the hard certificates; −inf where none is known.
        margins: One margin per certificate, soft ones included.
        reason: In words, what stands in the way. Empty for the nearest certified input.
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
