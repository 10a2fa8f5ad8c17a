"""The parts of a cycle that are built from settings and data."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ..control.task import Task
from ..core.arrays import Array
from ..core.decision import Decision


class Controller(Protocol):
    """What turns a desired input into a decision."""

    def solve(self, x: Array, desired: Array) -> Decision:
        """Decide the input at state ``x``."""


class Stages(NamedTuple):
    """A task and its controller; swapped as one. Without a controller the desired input is only limited."""

    task: Task
    controller: Controller | None
