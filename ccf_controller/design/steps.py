"""The first three steps of a design of one joint: fit, bound and validate."""

from __future__ import annotations

import json
import math
from dataclasses import replace

import numpy as np

from ..control.compiler import compilation, is_available
from ..control.compiler.loader import on_stderr
from ..core.errors import CcfError
from . import from_record, from_tuples
from .fit import Missing
from .identification import corrected, fit_whole, stamp_scatter
from .pipeline import DesignSteps
from .record import Record
from .result import Assumption, Comparison, Estimate, Table
from .scope import Scope
from .timing import timely

_ASSUMED_STEPS = 4096


class JointEstimation(DesignSteps):
    """After its three steps, ``estimate`` and ``design.assumptions`` hold all that a proof needs.

    Attributes:
        estimate: None until the bounds are known.
    """

    estimate: Estimate | None = None

    @property
    def scope(self) -> Scope:
        """The angles at which the design is to hold."""
        return Scope(self.settings.stop_angles)

    @property
    def _gravity(self) -> float:
        return self.settings.gravity if self.settings.gravity > 0 else 9.81

    def fit(self) -> None:
        if (record := self.recording.record) is None:
            return
        rate = self.settings.rate
        self.design.comparison = Comparison(record.t, record.angles, np.zeros(0), np.zeros(0))
        usable = timely(record)
        steady = corrected(record, rate, stamp_scatter(record, rate))
        self._whole = fit_whole(steady, usable, self.given["torque_limit"].value, self.scope.centre)
        self.design.comparison = self._whole.comparison(steady)

    def bound(self) -> None:
        if self.recording.failure:
            raise Missing(self.recording.failure)
        with on_stderr() as progress:  # This process may have put it off.
            compilation.load(progress=progress)
        if not is_available():
            raise CcfError("a design needs the compiled solver, and so a numba that works")
        record = self.recording.record
        found = self._from_tuples() if record is None else self._from_record(record)
        known = {**self._assumed(found), **found.assumptions, **self.given}
        if any(known[name].origin == "given" for name in ("delay_min", "delay_max")):
            for name in ("drive_delay", "age_max"):  # Shares that were measured belong to another whole.
                if name in known and known[name].origin != "given":
                    del known[name]
        self.estimate = found
        self.design.assumptions = known
        self._describe(found)

    def validate(self) -> None:
        if self.estimate and self.estimate.objection:
            raise Missing(self.estimate.objection)

    def _from_record(self, record: Record) -> Estimate:
        found, self.design.memo = from_record.estimate(
            record, self._whole, self.scope, self.given, self._gravity
        )
        return found

    def _from_tuples(self) -> Estimate:
        """The store of an experiment remembers what its positions showed."""
        data = self.recording.data
        assert data is not None
        scope = self.scope
        noted = json.loads(self.recording.memo or "{}")
        if "smooth" in noted and noted["stops"] == (scope.stops and list(scope.stops)):
            limit = self.given.get("torque_limit", noted["assumptions"]["torque_limit"])[0]
            found = from_record.remembered(noted, None, limit, self._gravity)
            return replace(found, data=from_tuples.within(data, scope, found.zero) or found.data)
        measured = {name: Assumption(*each) for name, each in noted.get("assumptions", noted).items()}
        self.given = {**measured, **self.given}
        self.design.comparison = from_tuples.comparison(data, scope)
        return from_tuples.estimate(data, scope, self._gravity)

    def _assumed(self, found: Estimate) -> dict[str, Assumption]:
        rate = self.settings.rate
        greatest = float(np.abs(found.data.inputs).max())
        half_step = f"half a step of an encoder with {_ASSUMED_STEPS} steps"
        return {
            "torque_limit": Assumption(greatest, "assumed", "the greatest recorded torque"),
            "rate": Assumption(rate, "assumed", "the default"),
            "position_error": Assumption(math.pi / _ASSUMED_STEPS, "assumed", half_step),
            "delay_min": Assumption(0.0, "assumed", "tuples do not show the delay"),
            "delay_max": Assumption(0.5 / rate, "assumed", "half a period; tuples do not show the delay"),
        }

    def _describe(self, found: Estimate) -> None:
        model = found.model
        self.design.findings += [
            f"θ = 0 is at {found.zero:.4f} rad in the data. They fit a pendulum of {model.mass:.4g} kg at "
            f"{model.length:.4g} m under a gravity of {model.gravity:.3g} m/s², with a viscous friction of "
            f"{model.damping:.3g} N·m·s/rad and a dry one of {found.friction:.3g} N·m. "
            f"They reach {found.box[0]:.2f} rad from the middle, and {found.box[1]:.2f} rad/s.",
            *found.findings,
        ]
        if found.left_out:
            self.design.findings += [
                "These stretches were left out, as they miss the fit by far more than all others. "
                "A push or a stall does that.",
                Table(("Stretch", "Worst residual"), found.left_out),
            ]
