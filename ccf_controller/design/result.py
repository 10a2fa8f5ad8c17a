"""What a design starts from, and what it finds. Every kind of rig uses the same types."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from ..core.arrays import Array
from ..core.dataset import Dataset
from ..core.model import Pendulum
from ..core.uncertainty import Uncertainty

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .record import Record


@dataclass(frozen=True)
class Recording:
    """The input of a design: positions and commands in time, or else tuples.

    Attributes:
        joints: The joints' names.
        record: Its ``angles`` have shape (N,) for one joint, and (N, 2) for two.
        data: The tuples of a store, if there is no ``record``.
        memo: What the design that made the store noted for later ones, or empty.
        failure: Why the experiment ended before it was complete, or empty.
    """

    joints: list[str]
    record: Record | None = None
    data: Dataset | None = None
    memo: str = ""
    failure: str = ""


class Assumption(NamedTuple):
    """A setting that the proof rests on. ``origin`` is given, measured, estimated or assumed."""

    value: Any
    origin: str
    how: str = ""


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


class Stall(NamedTuple):
    """A late command that a set is proved to survive.

    Attributes:
        seconds: By how much longer than a period the last command may stand.
        interval: The seconds of timely cycles that must come before each such stall.
        condition: Anything else that it takes, as a clause such as "while no policy is attached".
    """

    seconds: float
    interval: float
    condition: str = ""


@dataclass(frozen=True)
class ProvedSet:
    """A set of states that is never left, and the file that keeps it.

    Attributes:
        purpose: What the file is for, as in "rig.yaml holds the pendulum close to upright".
        headline: What holds, as a clause with no capital and no full stop. The report adds the conditions.
        statement: The same in full, as paragraphs.
        settings: The file's lines beyond ``Design.parameters``.
        outlines: For each joint, lines in its phase plane by label, each of shape (N, 2). The set is first.
        stall: The longest stall that it survives, or None if none is proved.
    """

    purpose: str
    headline: str
    statement: list[str]
    settings: dict[str, Any]
    outlines: list[dict[str, Array]]
    stall: Stall | None = None


class PhasePlane(NamedTuple):
    """One joint's picture in the report, on which the proved sets are drawn.

    Attributes:
        labels: Of the two axes, with units.
        states: The recorded positions and velocities, (N, 2).
        limits: Physical limits by label, as lines of shape (N, 2). A row of NaN breaks a line.
    """

    labels: tuple[str, str]
    states: Array
    limits: dict[str, Array]


class Table(NamedTuple):
    """A table of the report. One without rows is left out."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Picture(NamedTuple):
    """A picture of the report, and what it shows in words."""

    description: str
    figure: Figure


Part = str | Table | Picture
"""A part of a report's section. A string is a paragraph of plain text."""


@dataclass
class Design:
    """All that the steps have found, as far as they got.

    Attributes:
        failure: Why nothing is proved, as a clause.
        warnings: Sentences that must be read with the headline, such as a contact with a stop.
        assumptions: The settings that the proof rests on, by name.
        memo: What a later design from this run's store should know.
        parameters: The lines that every file to run with has.
        dataset: The tuples that the proved files run on, if they need any.
        region: The set of rig.yaml.
        shield: The set of shield.yaml. Without one, that file has the ``region`` too.
        unproved: The further lines of unproved.yaml; None if the rig cannot be run without a proof.
        unproved_purpose: What that file does, as in "unproved.yaml swings up and balances".
        comparison: The recorded motion beside the fit, which is drawn if nothing is proved.
        planes: One for each joint.
        caveats: What else is assumed, for the section "What it rests on".
        findings: The section "The data".
        advice: The section "What would help most".
        best_advice: The same in a few words, for the summary.
    """

    failure: str = ""
    warnings: list[str] = field(default_factory=list)
    assumptions: dict[str, Assumption] = field(default_factory=dict)
    memo: str = ""
    parameters: dict[str, Any] = field(default_factory=dict)
    dataset: Dataset | None = None
    region: ProvedSet | None = None
    shield: ProvedSet | None = None
    unproved: dict[str, Any] | None = None
    unproved_purpose: str = "swings up and balances"
    comparison: Comparison | None = None
    planes: list[PhasePlane] = field(default_factory=list)
    caveats: list[Part] = field(default_factory=list)
    findings: list[Part] = field(default_factory=list)
    advice: list[Part] = field(default_factory=list)
    best_advice: str = ""
