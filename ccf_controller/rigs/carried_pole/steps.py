"""The design of a carried pole, behind the steps of the pipeline."""

from __future__ import annotations

from ...design.pipeline import DesignSteps
from ...design.result import ProvedSet
from .design import from_record, from_tuples


class PoleSteps(DesignSteps):
    """``fit`` does all the work, until that is divided among the steps."""

    def fit(self) -> None:
        recording = self.recording
        if recording.record is not None:
            self.design = from_record(recording.record, self.settings, self.given, recording.failure)
        elif recording.data is not None:
            self.design = from_tuples(recording.data, self.settings, self.given, recording.memo)

    def bound(self) -> None:
        """See ``fit``."""

    def validate(self) -> None:
        """See ``fit``."""

    def prove(self) -> None:
        if claim := self.design.proposal:
            purpose = "holds the pole close to upright"
            self.design.region = ProvedSet(purpose, claim.headline, claim.statement, {}, [])

    def report(self) -> None:
        if self.design.parameters:
            self.design.unproved = {}
