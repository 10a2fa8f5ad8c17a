"""The one design pipeline: fit, bound, validate, prove, report. A kind of rig supplies the steps."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..core.dataset import Dataset
from ..core.errors import CcfError, InputError, describe
from ..core.settings import ControllerSettings
from ..data.store import Store
from .folder import REPORT, RIG, SHIELD, UNPROVED, parameter_file, write_files
from .report import Context, headline, report, summary
from .result import Assumptions, Design, Lines, ProvedSet, Recording

_TOGETHER = "The proof holds for these values together"


class DesignSteps(ABC):
    """The steps of one design. Each adds to ``design``, and keeps what later steps need on ``self``.

    A step that cannot go on raises a ``CcfError`` that says what the data lack. That becomes the design's
    failure, and only ``report`` follows. An ``InputError`` is the user's mistake, and ends the design.

    Attributes:
        given: The bounds and limits that the user has stated. They take the place of estimates.
    """

    def __init__(self, settings: ControllerSettings, recording: Recording, given: Assumptions) -> None:
        self.settings = settings
        self.recording = recording
        self.given = given
        self.design = Design(failure=recording.failure)

    @abstractmethod
    def fit(self) -> None:
        """Fit the model. This also runs after a failed experiment, and so do the next two."""

    @abstractmethod
    def bound(self) -> None:
        """Bound the model's error, the sensors' error and the delay, as ``design.assumptions``."""

    @abstractmethod
    def validate(self) -> None:
        """Replay the runtime monitor on the recording. Widen the bounds that it refutes, or fail."""

    @abstractmethod
    def prove(self) -> None:
        """Set ``design.region`` and ``design.shield``, or fail. This is skipped after any failure."""

    @abstractmethod
    def report(self) -> None:
        """Add the files' common lines and the report's parts. This runs however far the others got."""

    def run(self) -> Design:
        """Take the steps in order, and return what they found."""
        design = self.design
        failure = _failure_of(self._find)
        in_report = _failure_of(self.report)
        design.failure = design.failure or failure or in_report
        # Without its report, a design's files would lack lines.
        return Design(design.failure) if in_report else design

    def _find(self) -> None:
        self.fit()
        self.bound()
        self.validate()
        if not self.design.failure:
            self.prove()


def _failure_of(step: Callable[[], None]) -> str:
    """Take a step. Return why it could not go on, or nothing."""
    try:
        step()
    except InputError:
        raise
    except CcfError as error:
        return str(error)
    except (ValueError, ArithmeticError) as error:  # numpy and scipy raise these on degenerate data.
        return f"a computation failed on these data ({describe(error)})"
    return ""


@dataclass(frozen=True)
class DesignResult:
    """The files that a design wrote. ``str`` of it is the summary.

    Attributes:
        config: rig.yaml, which holds the rig close to upright; or unproved.yaml; or None.
        proved: Whether ``config`` has a proved region.
        shield: shield.yaml, which gives a policy the largest safe set that was proved; None without a proof.
    """

    config: Path | None
    proved: bool
    _text: str
    shield: Path | None = None

    def __str__(self) -> str:
        return self._text


def write_design(design: Design, context: Context) -> DesignResult:
    """Write report.html and the files to run with."""
    folder = context.folder
    write_files(folder, {REPORT: report(design, context)})
    common = dict(design.parameters)

    def write(name: str, proved: ProvedSet | None, lines: Lines, note: str) -> Path:
        comment = f"{headline(design, proved)}\n{note}; see {REPORT}."
        write_files(folder, {name: parameter_file({**common, **lines, **context.wiring}, comment)})
        return folder / name

    config = shield = None
    if region := design.region:
        if design.dataset:
            common["dataset"] = _store_tuples(design.dataset, context)
        widest = design.shield or region
        config = write(RIG, region, region.settings, _TOGETHER)
        shield = write(SHIELD, widest, widest.settings, _TOGETHER)
    elif design.unproved is not None:
        config = write(
            UNPROVED, None, design.unproved, f"This {design.unproved_purpose}, and shields nothing"
        )
    return DesignResult(config, shield is not None, summary(design, context), shield)


def _store_tuples(data: Dataset, context: Context) -> str:
    """Return the store's name. It has the content's hash, so that no other file is mistaken for it."""
    digest = hashlib.sha256(data.states.tobytes() + data.derivatives.tobytes()).hexdigest()
    path = context.folder / f"rig-{digest[:8]}.db"
    if not path.exists():
        with Store.create(path, context.joints) as store:
            source = store.add_source(f"the tuples of a design from {context.source}, with θ = 0 upright")
            store.append(source, data)
    return path.name
