"""Where a cycle's desired input comes from: outside, or the controller's own law."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..control.laws.basic import Excitation, Sweep
from ..control.laws.quiet import QuietLaw
from ..core.arrays import Array
from ..core.settings import ControllerSettings
from .stages import Stages


class DesiredInput:
    """Each cycle: ``at``, then ``sent``. Times called ``now`` are on a steady clock.

    Attributes:
        quiet: The quiet law, if that is the controller's own.
    """

    def __init__(self, settings: ControllerSettings) -> None:
        self._joints, self._driven = len(settings.driven), settings.driven
        limits = dict(zip(settings.driven, settings.per_input(settings.torque_limit)))
        every = tuple(limits.get(j, 0.0) for j in range(len(settings.joint_names)))
        sweep = Sweep(replace(settings, torque_limit=every))
        self._sweep = sweep if settings.controller == "collect" or settings.desired == "sweep" else None
        self._excitation = Excitation(self._joints, settings.excitation_seed)
        self._request, self._requested_at = np.zeros(self._joints), -math.inf
        self.quiet: QuietLaw | None = None
        self.configure(settings)

    def configure(self, settings: ControllerSettings) -> None:
        """Take the live settings. If it raises, nothing has changed."""
        amplitude = np.array(settings.per_input(settings.excitation))
        self._amplitude, self._settings = amplitude if amplitude.any() else None, settings

    def adopt(self, stages: Stages) -> None:
        """Take new stages. What the quiet law knows of the motion carries over."""
        self.law, settings = stages.task.desired, self._settings
        if stages.quiet is None:
            self.quiet = None
            return
        delay = (settings.delay_min + max(settings.delay_max, settings.delay_min)) / 2
        self.quiet = self.quiet or QuietLaw(self._joints, 1 / settings.rate, delay, settings.wrap_angles)
        self.quiet.adopt(*stages.quiet, max(settings.position_error), stages.task.input_limits[1])

    def request(self, desired: Array, now: float) -> None:
        """Take a desired input from outside. It replaces the own law for ``desired_timeout``."""
        self._request, self._requested_at = desired, now

    def follows_request(self, now: float) -> bool:
        """Return whether the desired input is the one from outside."""
        return now - self._requested_at <= self._settings.desired_timeout

    def at(self, t: float, x: Array, now: float, engaged: bool) -> Array:
        """Return the desired input at state ``x``. It raises what the user's law raises."""
        if self.follows_request(now):
            if self.quiet:  # Its estimate must see every cycle.
                self.quiet.update(t, x)
            return self._request
        desired = self.quiet(t, x) if self.quiet else None
        if self._sweep is not None and not engaged:
            self._sweep.restart()
        if desired is None:  # A copy: the cycle is recorded later, and a law may reuse its array.
            wish = self._sweep(x)[self._driven] if self._sweep else self.law(x)
            desired = np.array(wish, dtype=np.float64).reshape(self._joints)
        if self._amplitude is not None:
            desired = desired + self._amplitude * self._excitation.at(t, self._settings.excitation_period)
        return desired

    def sent(self, u: Array) -> None:
        """Take the torque that went to the motor in this cycle."""
        if self.quiet:
            self.quiet.sent(u)
