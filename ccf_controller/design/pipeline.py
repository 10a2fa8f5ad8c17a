"""The one design pipeline: fit, bound, validate, prove, report. A kind of rig supplies the steps."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..core.dataset import Dataset
from ..core.errors import CcfError, InputError, describe
from ..core.settings import ControllerSettings
from ..data.store import Store
from .folder import REPORT, RIG, SHIELD, UNPROVED
from .report import Context, headline, report, summary
from .result import Assumption, Design, Recording


class DesignSteps(ABC):
    """The steps of one design. Each adds to ``design``, and keeps what later steps need on ``self``.

    A step that cannot go on raises a ``CcfError`` that says what the data lack. That becomes the design's
    failure, and only ``report`` follows. An ``InputError`` is the user's mistake, and ends the design.

    Attributes:
        given: The bounds and limits that the user has stated. They take the place of estimates.
    """

    def __init__(
        self, settings: ControllerSettings, recording: Recording, given: Mapping[str, Assumption]
    ) -> None:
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
        with self._failing_softly():
            self.fit()
            self.bound()
            self.validate()
            if not self.design.failure:
                self.prove()
        with self._failing_softly():
            self.report()
            return self.design
        return Design(failure=self.design.failure)  # Without its report, a design's files would lack lines.

    @contextmanager
    def _failing_softly(self) -> Iterator[None]:
        """Turn an error into the design's failure, unless that has one already."""
        try:
            yield
        except InputError:
            raise
        except CcfError as error:
            self.design.failure = self.design.failure or str(error)
        except (ValueError, ArithmeticError) as error:  # numpy and scipy raise these on degenerate data.
            numerical = f"a computation failed on these data ({describe(error)})"
            self.design.failure = self.design.failure or numerical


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
    common = dict(design.parameters)
    config = shield = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _create(folder / REPORT, report(design, context))
        if design.region:
            config = folder / RIG
            shield = folder / SHIELD
            if design.dataset:
                common["dataset"] = _store_tuples(design.dataset, context)
            for path, proved in ((config, design.region), (shield, design.shield or design.region)):
                comment = f"{headline(design, proved)}\nThe proof holds for these values together"
                _write_settings(path, comment, {**common, **proved.settings, **context.wiring})
        elif design.unproved is not None:
            config = folder / UNPROVED
            comment = f"{headline(design, None)}\nThis {design.unproved_purpose}, and shields nothing"
            _write_settings(config, comment, {**common, **design.unproved, **context.wiring})
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return DesignResult(config, shield is not None, summary(design, context), shield)


def _create(path: Path, text: str) -> None:
    with open(path, "x", encoding="utf-8", errors="backslashreplace") as file:
        file.write(text)


def _write_settings(path: Path, comment: str, values: Mapping[str, Any]) -> None:
    lines = [f"# {line}" for line in f"{comment}; see {REPORT}.".splitlines()]
    lines += ["/**:", "  ros__parameters:"]
    lines += [f"    {name}: {_as_yaml(value)}" for name, value in values.items()]
    _create(path, "\n".join(lines) + "\n")


def _as_yaml(value: Any) -> str:
    """Return a value on one line: a string in quotes, and an array as floats, which ROS needs."""
    quotes = '"' if isinstance(value, str) else None
    if not isinstance(value, (str, int)):
        value = np.asarray(value, dtype=float).tolist()
    in_brackets = yaml.safe_dump(
        [value], default_flow_style=True, default_style=quotes, width=10**6, allow_unicode=True
    )
    return in_brackets[1:-2]


def _store_tuples(data: Dataset, context: Context) -> str:
    """Return the store's name. It has the content's hash, so that no other file is mistaken for it."""
    digest = hashlib.sha256(data.states.tobytes() + data.derivatives.tobytes()).hexdigest()
    path = context.folder / f"rig-{digest[:8]}.db"
    if not path.exists():
        with Store.create(path, context.joints) as store:
            source = store.add_source(f"the tuples of a design from {context.source}, with θ = 0 upright")
            store.append(source, data)
    return path.name
