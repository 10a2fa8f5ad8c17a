"""The verdict on the stated bounds, from one cycle to the next."""

from __future__ import annotations

import math

import numpy as np

from ..control.guarantee.causes import likely_cause
from ..control.guarantee.kernel.observer import History

_LINGER = 0.2  # s of agreement before a refutation is lifted.
_SECOND_LOOK = 0.1  # s between guesses at the cause.


class Watch:
    """Turns disagreements between measurements and bounds into words, and keeps them until they are past.

    Attributes:
        refutation: What contradicts the bounds; empty while nothing does.
        excess: The most by which an acceleration was outside them meanwhile, at least, in rad/s².
        count: How often they have been refuted.
    """

    def __init__(self, joint_names: list[str]) -> None:
        self._names, self.refutation, self.excess, self.count = joint_names, "", 0.0, 0
        self._until = self._next_look = -math.inf

    def agreed(self, t: float) -> None:
        """Take a comparison at time ``t`` that refutes nothing."""
        if self.refutation and t >= self._until:
            self.refutation, self.excess = "", 0.0

    def refuted(self, t: float, joint: int, excess: float) -> None:
        """Take a comparison that shows a force on this joint beyond its bound, with no guess at the cause."""
        self.count += not self.refutation
        self._until, self.excess = t + _LINGER, max(self.excess, excess)
        self.refutation = (
            f"the measurements contradict the bounds (a force on {self._names[joint]} that the model lacks, "
            "or an error of a position or of the delay)"
        )

    def note(self, t: float, agrees: bool, history: History) -> None:
        """Take the outcome of the comparison at time ``t``."""
        if agrees:
            self.agreed(t)
            return
        self.count += not self.refutation
        j = int(np.abs(history.excess).argmax())
        self._until, self.excess = t + _LINGER, max(self.excess, abs(float(history.excess[j])))
        if not self.refutation or t >= self._next_look:
            self._next_look = t + _SECOND_LOOK
            self.refutation = (
                f"the measurements contradict the bounds ({self._names[j]} by {self.excess:.2g} rad/s² or "
                f"more); it looks like {likely_cause(history, j)}"
            )
