"""The parts of a cycle that are built from settings and data."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ..control.guarantee.local_models import LocalModels
from ..control.laws.quiet import FittedModel
from ..control.task import Task
from ..core.arrays import Array
from ..core.decision import Decision


class Controller(Protocol):
    """What turns a desired input into a decision."""

    def solve(self, x: Array, desired: Array) -> Decision:
        """Decide the input at state ``x``."""


class Stages(NamedTuple):
    """A task and what serves it; swapped as one.

    Attributes:
        controller: None under ``guarantee:=continuous``, which works from ``local_models`` alone; and while
            collecting, when the desired input is only limited.
        local_models: For the robust controller, unless the task has a ``shield``.
        quiet: The model and the gains of the nominal controller, if it has a part.
        undisturbed_models: The local models without their allowance for a disturbance in the tuples, if the
            user has not stated one. They only tell whether that allowance makes a cycle infeasible.
    """

    task: Task
    controller: Controller | None
    local_models: LocalModels | None = None
    quiet: tuple[FittedModel, float, float] | None = None
    undisturbed_models: LocalModels | None = None
