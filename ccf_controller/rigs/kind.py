"""All that the runtime and the design step know of a kind of rig."""

from __future__ import annotations

from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from ..control.laws.quiet import FittedModel
from ..control.task import Task
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.model import Model
from ..core.settings import ControllerSettings
from ..data.store import Store, load_dataset
from ..design.result import Assumptions, Lines, Recording

if TYPE_CHECKING:
    from ..design.pipeline import DesignSteps

DONE = "commissioning is done"
FAILED = "commissioning failed: "


class Experiment(Protocol):
    """Moves an unknown rig. Call it once per cycle, and tell it what was ``sent``.

    Attributes:
        phase: What it is doing, in words. Empty before its first cycle.
        verdict: Empty while it runs. Then ``DONE``, or ``FAILED`` and what was seen. Sentences on a
            contact with a stop or on a weak motor may follow either. The design's headline repeats them.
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


class Appearance(NamedTuple):
    """How a rig is shown.

    Attributes:
        position_units: Of each joint's position.
        command_unit: Empty for a unit that only the driver knows.
        lever: That of a carried pole's model, which gives its length and its encoder's direction.
    """

    position_units: list[str]
    command_unit: str = "N·m"
    lever: float = 1.0


class Kind(ABC):
    """A kind of rig, under the settings of one run. The defaults suit a joint with its own motor.

    Fitting and designing are slow to load, so a kind imports them on first use.
    """

    keeps_from_stops = False
    """Whether every controller of this kind minds ``stops``, whatever its certificates are."""

    def __init__(self, settings: ControllerSettings) -> None:
        self._settings = settings
        self.is_continuous = settings.guarantee == "continuous" and settings.controller == "robust"

    def task(self, model: Model | None = None, certificates: Any = None) -> Task:
        """Return the control problem. A ``model`` or ``certificates`` replace those of the settings."""
        return Task.from_settings(self._settings, not self.is_continuous, model, certificates)

    @abstractmethod
    def experiment(self) -> Experiment:
        """Return a new experiment. Raises ``InputError`` if the settings do not allow one."""

    @abstractmethod
    def swing_up(self, task: Task) -> SwingUp:
        """Return a new swing-up. Raises ``InputError`` if the task does not allow one."""

    @abstractmethod
    def design_steps(self, recording: Recording, given: Assumptions) -> DesignSteps:
        """Return the steps of a design. What the user has ``given`` takes the place of an estimate."""

    def read(self, store: Store) -> Recording:
        """Return what a design takes from a store. Raises ``InputError`` if it is of another kind of rig."""
        if len(store.joints) > 1:
            raise InputError(
                f"a design is for one joint, but {store.path} holds {len(store.joints)}: "
                "import with --joint, or give kind:=cart or kind:=rotary"
            )
        return Recording(store.joints, data=load_dataset(store.path))

    def inspect(self, path: Path, folder: Path) -> tuple[str, bool]:
        """Return the report of ``ccf data inspect``, and whether the store's data contradict the bounds."""
        from ..design.inspection.report import inspect

        return inspect(path, self._settings, folder)

    def appearance(self) -> Appearance:
        """Return how the rig is shown."""
        return Appearance(["rad"] * len(self._settings.joint_names))

    def run_settings(self) -> Lines:
        """Return the settings that a run of this kind must change."""
        return {}
