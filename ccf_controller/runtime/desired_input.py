"""Where a cycle's desired input comes from: a policy outside, or the controller's own law."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..control.laws.basic import Excitation, Sweep
from ..control.laws.observer import mean_delay
from ..control.laws.quiet import NominalController
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.settings import ControllerSettings
from .measurement import DriverFrame, Sample
from .stages import Stages

_ABSURD = 1e6  # Torque limits. Larger requests are cut to this, as the solvers would lose their digits.


class DesiredInput:
    """Each cycle: ``at``, then ``sent``. Times called ``now`` are on a steady clock.

    Attributes:
        law: The controller's own law, where that is a function of the state.
        nominal: The nominal controller, if it has a part.
        discarded: Why the policy's last request was not used; empty if it was.
    """

    def __init__(self, settings: ControllerSettings) -> None:
        self._driven = settings.driven
        self._frame = DriverFrame(settings)
        self._sweep = Sweep(settings)
        self._excitation = Excitation(len(self._driven), settings.excitation_seed)
        self._requested_at = -math.inf
        self.nominal: NominalController | None = None
        self.discarded = ""
        self.configure(settings)

    def configure(self, settings: ControllerSettings) -> None:
        """Take the live settings. If it raises, nothing has changed."""
        amplitude = np.array(settings.per_input(settings.excitation))
        self._amplitude = amplitude if amplitude.any() else None
        self._settings = settings

    def adopt(self, stages: Stages) -> None:
        """Take new stages. What the nominal controller knows of the motion carries over."""
        settings = self._settings
        limit = stages.task.input_limits[1]
        self.law = stages.task.desired
        self._absurd = _ABSURD * float(limit.max())
        if stages.quiet is None:
            self.nominal = None
            return
        if self.nominal is None:
            delay = mean_delay(settings)
            self.nominal = NominalController(len(limit), 1 / settings.rate, delay, settings.wrap_angles)
        self.nominal.adopt(*stages.quiet, max(settings.position_error), limit)

    def request(self, values: Sequence[float], now: float) -> None:
        """Take a policy's torques, in the driver's coordinates.

        They replace the own law for ``desired_timeout``, if they are usable.
        """
        if len(values) != len(self._driven):
            self.withdraw(f"has {len(values)} values, but {len(self._driven)} joint(s) are driven")
        elif not all(map(math.isfinite, values)):
            self.withdraw("is not finite")
        else:
            self._request = np.array(self._frame.torques(values))
            self._requested_at = now
            self.discarded = ""
            if max(map(abs, values)) > _ABSURD:
                self._request = self._request.clip(-self._absurd, self._absurd)

    def withdraw(self, flaw: str = "") -> None:
        """Go back to the own law at once. ``flaw`` says what is wrong with the desired input, if anything."""
        self._requested_at = -math.inf
        self.discarded = f"the desired input {flaw}, so it is ignored" if flaw else ""

    def follows_request(self, now: float) -> bool:
        """Return whether the desired input is the policy's."""
        return now - self._requested_at <= self._settings.desired_timeout

    def at(self, sample: Sample, x: Array, engaged: bool) -> Array:
        """Return the desired input at state ``x``. It raises if the user's own law fails."""
        settings = self._settings
        nominal = self.nominal
        if nominal:  # Its observer must see every cycle.
            nominal.update(sample.t, x)
        if self.follows_request(sample.now):
            return self._request
        if nominal and settings.desired in ("feedback", "quiet"):
            desired = nominal.torque_for(nominal.target)
        elif settings.desired == "sweep" or settings.controller == "collect":
            if not engaged:
                self._sweep.restart()
            desired = self._sweep(x)[self._driven]
        else:  # A copy: the cycle is recorded later, and a law may reuse its array.
            desired = np.array(self.law(x), dtype=np.float64).reshape(len(self._driven))
        if self._amplitude is not None:
            desired = desired + self._amplitude * self._excitation.at(sample.t, settings.excitation_period)
        if not math.isfinite(sum(desired.tolist())):
            raise InputError(f"it is not finite: {desired.tolist()}")
        return desired

    def sent(self, u: Array) -> None:
        """Take the torque that went to the motor in this cycle."""
        if self.nominal:
            self.nominal.sent(u)
