"""All that the runtime and the design step know of a kind of rig."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

from ..control.laws.quiet import FittedModel
from ..control.task import Task
from ..core.arrays import Array

if TYPE_CHECKING:
    from ..data.store import Store
    from ..design.pipeline import DesignSteps
    from ..design.result import Assumption, Recording

DONE = "commissioning is done"
FAILED = "commissioning failed: "


class Experiment(Protocol):
    """Moves an unknown rig. Call it once per cycle, and tell it what was ``sent``.

    Attributes:
        phase: What it is doing, in words. Empty before its first cycle.
        verdict: Empty while it runs. Then ``DONE``, or ``FAILED`` and what was seen. ``DONE`` may be
            followed by ", but " and a clause, such as a contact with a stop, which the design repeats.
    """

    phase: str
    verdict: str

    def __call__(self, t: float, x: Array) -> Array:
        """Return the torques for the state measured at ``t``."""

    def sent(self, u: Array, age: float) -> None:
        """Take the torques that went out, when the state was ``age`` seconds old."""


class SwingUp(Protocol):
    """Brings a known rig upright and holds it there. Each cycle: ``update``, perhaps ``torque``, ``sent``."""

    @property
    def can_catch(self) -> bool:
        """Whether the rig is where it can be held."""

    @property
    def has_fallen(self) -> bool:
        """Whether it is far beyond that."""

    def adopt(self, task: Task, fitted: FittedModel | None) -> None:
        """Work with this model and limit from now on."""

    def update(self, t: float, x: Array) -> None:
        """Take the state measured at ``t``."""

    def torque(self) -> Array:
        """Return the torques that swing up, or hold."""

    def sent(self, u: Array, age: float) -> None:
        """Take the torques that went out, when the state was ``age`` seconds old."""


class Kind(Protocol):
    """A kind of rig, under the settings of one run."""

    def experiment(self) -> Experiment:
        """Return a new experiment. Raises ``InputError`` if the settings do not allow one."""

    def swing_up(self, task: Task) -> SwingUp:
        """Return a new swing-up. Raises ``InputError`` if the task does not allow one."""

    def read(self, store: Store) -> Recording:
        """Return what a design takes from a store. Raises ``InputError`` if it is of another kind of rig."""

    def design_steps(self, recording: Recording, given: Mapping[str, Assumption]) -> DesignSteps:
        """Return the steps of a design. What the user has ``given`` takes the place of an estimate."""
