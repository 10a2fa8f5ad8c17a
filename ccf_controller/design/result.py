"""What a design finds, as far as it gets."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from ..core.arrays import Array
from ..core.dataset import Dataset
from ..core.model import Pendulum
from ..core.uncertainty import Uncertainty


class Claim(Protocol):
    """A set that has been proved."""

    @property
    def headline(self) -> str:
        """What holds, as the rest of a sentence."""

    @property
    def statement(self) -> list[str]:
        """The same in full, as paragraphs."""

    @property
    def outlines(self) -> dict[str, Array]:
        """Lines in the phase plane by name, each of shape (N, 2). The set's own comes first."""


class Assumption(NamedTuple):
    """A setting that the proof rests on. ``origin`` is given, measured, estimated or assumed."""

    value: Any
    origin: str
    how: str = ""


class Advice(NamedTuple):
    """A change, and how far region and level would then reach by a rough look, in rad."""

    change: str
    region: float
    level: float


class Comparison(NamedTuple):
    """Recorded accelerations beside the fit's, in rad/s². ``t`` is in seconds, or counts tuples."""

    t: Array
    angles: Array
    seen: Array
    fitted: Array
    is_timed: bool = True


@dataclass(frozen=True)
class Estimate:
    """What the data show where the design is to hold.

    Attributes:
        zero: The recorded angle that is θ = 0.
        data: The tuples that were used, with θ = 0 there.
        kept: Those that the controller gets.
        box: How far the data reach: from the middle, and in speed.
        friction: Dry friction, N·m.
        assumptions: The settings that were measured or estimated.
        findings: Paragraphs for the report.
        left_out: The stretches that were not used: where each is, and by how much it missed.
        objection: Why the model cannot carry a proof, if it cannot.
        encoder_error: The encoder's share of the position error, if an experiment has shown it.
    """

    zero: float
    model: Pendulum
    uncertainty: Uncertainty
    data: Dataset
    kept: Dataset
    box: Array
    friction: float
    assumptions: dict[str, Assumption]
    findings: list[str]
    left_out: list[tuple[str, str]] = field(default_factory=list)
    objection: str = ""
    encoder_error: float | None = None


@dataclass
class Design:
    """``failure`` says why there is no ``proposal``.

    Attributes:
        cells: How many cells the proof took.
        advice: Best first.
        parameters: For the file to run with; empty if there is none.
        memo: What a later design on this run's store should know.
        sections: A kind's own parts of the report, as HTML by title, in place of the usual ones.
    """

    data: Dataset | None = None
    comparison: Comparison | None = None
    estimate: Estimate | None = None
    assumptions: dict[str, Assumption] = field(default_factory=dict)
    proposal: Claim | None = None
    cells: int = 0
    advice: list[Advice] = field(default_factory=list)
    failure: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    memo: str = ""
    sections: dict[str, str] = field(default_factory=dict)
