"""What a design starts from, and what it finds. Every kind of rig uses the same types."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from ..core.arrays import Array, shortened
from ..core.dataset import Dataset
from ..core.model import Pendulum
from ..core.uncertainty import Uncertainty
from .folder import RIG, SHIELD

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .record import Record

Lines = dict[str, Any]
"""Lines of a file to run with: the values of settings, by name."""

Curves = dict[str, Array]
"""Lines in a joint's phase plane by label, each of shape (N, 2). A row of NaN breaks a line."""

TableRows = Sequence[Sequence[str]]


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


Assumptions = Mapping[str, Assumption]
"""By the name of the setting."""


def estimated(value: float, how: str) -> Assumption:
    """Return an estimated bound, with the digits of a file."""
    return Assumption(shortened(value), "estimated", how)


def lines_of(assumptions: Assumptions) -> Lines:
    """Return their values."""
    return {name: each.value for name, each in assumptions.items()}


class Comparison(NamedTuple):
    """The recorded motion. ``t`` is in seconds, or counts tuples.

    Attributes:
        accelerations: The recorded ones and the residuals of a fit, in rad/s²; None if there is no fit.
    """

    t: Array
    angles: Array
    accelerations: tuple[Array, Array] | None = None
    is_timed: bool = True


@dataclass(frozen=True)
class Estimate:
    """What the data show of one joint, where the design is to hold.

    Attributes:
        zero: The recorded angle that is θ = 0.
        kept: The tuples that the controller gets.
        assumptions: The bounds on the errors of the ``model``, of those tuples and of the loop.
        states: The recorded (θ, θ̇) that were used, shape (N, 2).
        box: How far those reach: from the middle, and in speed.
        friction: Dry friction, N·m.
        findings: Paragraphs for the report.
        left_out: The stretches that were not used: where each is, and by how much it missed.
        objection: Why the model cannot carry a proof, if it cannot.
        encoder_error: The encoder's share of the position error, if an experiment has shown it.
    """

    zero: float
    model: Pendulum
    kept: Dataset
    assumptions: Assumptions
    states: Array
    box: Sequence[float] = ()
    friction: float = 0.0
    findings: Sequence[str] = ()
    left_out: TableRows = ()
    objection: str = ""
    encoder_error: float | None = None

    @property
    def uncertainty(self) -> Uncertainty:
        """Only the acceleration is uncertain, and its error depends on the angle alone."""
        values = lines_of(self.assumptions)
        return Uncertainty(values["lipschitz_f"], values["lipschitz_g"], values["noise"], [1], [0])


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
        outlines: Those of each joint. The set itself is first.
        stall: The longest stall that it survives, or None if none is proved.
    """

    purpose: str
    headline: str
    statement: list[str]
    settings: Lines
    outlines: list[Curves]
    stall: Stall | None = None


class PhasePlane(NamedTuple):
    """One joint's picture in the report, on which the proved sets are drawn.

    Attributes:
        labels: Of the two axes, with units.
        states: The recorded positions and velocities, (N, 2).
        limits: The physical limits.
    """

    labels: tuple[str, str]
    states: Array
    limits: Curves


class Table(NamedTuple):
    """A table of the report. One without rows is left out."""

    header: Sequence[str]
    rows: TableRows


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
    assumptions: Assumptions = field(default_factory=dict)
    memo: str = ""
    parameters: Lines = field(default_factory=dict)
    dataset: Dataset | None = None
    region: ProvedSet | None = None
    shield: ProvedSet | None = None
    unproved: Lines | None = None
    unproved_purpose: str = "swings up and balances"
    comparison: Comparison | None = None
    planes: Sequence[PhasePlane] = ()
    caveats: Sequence[str] = ()
    findings: list[Part] = field(default_factory=list)
    advice: Sequence[Part] = ()
    best_advice: str = ""

    @property
    def sets(self) -> list[tuple[str, ProvedSet]]:
        """The distinct sets that are proved, each after the name of its file."""
        return [(name, proved) for name, proved in ((RIG, self.region), (SHIELD, self.shield)) if proved]
