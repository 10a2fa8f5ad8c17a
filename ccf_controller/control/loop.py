"""One control cycle, the same offline and on the node: desired input, solve, engagement."""

from __future__ import annotations

import math
from time import perf_counter
from typing import NamedTuple, Protocol

import numpy as np

from ..core.arrays import Array
from ..core.decision import Decision, Status
from ..core.errors import InputError, describe
from ..core.setting import Settings, per_joint
from .engagement import Engagement
from .laws import Excitation, Sweep
from .system import System


class Controller(Protocol):
    """What turns a desired input into a decision."""

    def solve(self, x: Array, desired: Array) -> Decision:
        """Decide the input at state ``x``."""


class Setup(NamedTuple):
    """A system and its controller; swapped as one. Without a controller the desired input is only limited."""

    system: System
    controller: Controller | None


class Cycle(NamedTuple):
    """What happened in one cycle."""

    t: float
    state: Array
    desired: Array
    decision: Decision
    seconds: float
    system: System


class ControlLoop:
    """Call ``step`` once per state. Another thread may assign ``setup`` at any time.

    Attributes:
        stopped: Why the run should end early: a collect sweep left its box. Empty otherwise.
    """

    def __init__(self, settings: Settings, setup: Setup) -> None:
        self.setup, self.engagement, self.stopped = setup, Engagement(settings), ""
        self._collecting = settings["controller"] == "collect"
        if any(a > b for a, b in zip(per_joint(settings, "sweep_min"), per_joint(settings, "sweep_max"))):
            raise InputError(f"sweep_min {settings['sweep_min']} is above sweep_max {settings['sweep_max']}")
        self._sweep = Sweep(settings) if self._collecting or settings["desired"] == "sweep" else None
        self._zero = np.zeros(len(setup.system.input_limits[0]))
        self._excitation = Excitation(len(self._zero), settings["excitation_seed"])
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Take the live settings that need no new controller. If it raises, nothing has changed."""
        amplitude = np.array(per_joint(settings, "excitation"))
        self.engagement.configure(settings)
        self._amplitude = amplitude if amplitude.any() else None
        self._excitation_period = settings["excitation_period"]

    def step(self, t: float, x: Array, external: Array | None = None) -> Cycle:
        """Decide at time ``t`` and state ``x``. An ``external`` desired input replaces the own law."""
        (system, controller), engagement, start = self.setup, self.engagement, perf_counter()
        outside = engagement.outside_box(x)
        if outside:
            if self._collecting and engagement.engaged:
                self.stopped = outside
            engagement.fault(outside)
        desired = self._zero
        try:
            desired = self._desired(t, x, system) if external is None else external
        except Exception as error:
            decision = self._rest(Status.INVALID, f"the desired input fails: {describe(error)}", system)
        else:
            if controller is None:
                limited = np.clip(desired, *system.input_limits)
                decision = self._rest(Status.UNPROVED, "collecting data", system)
                decision.input = limited
            else:
                decision = controller.solve(x, desired)
        if outside or not engagement.admit(decision):
            decision = self._rest(Status.DISENGAGED, engagement.reason, system)
        return Cycle(t, x, desired, decision, perf_counter() - start, system)

    def _desired(self, t: float, x: Array, system: System) -> Array:
        if self._sweep is not None and not self.engagement.engaged:
            self._sweep.restart()
        desired = np.asarray((self._sweep or system.desired)(x), dtype=np.float64).reshape(self._zero.shape)
        if self._amplitude is not None:
            desired = desired + self._amplitude * self._excitation.at(t, self._excitation_period)
        return desired

    def _rest(self, status: Status, reason: str, system: System) -> Decision:
        return Decision(self._zero, status, -math.inf, (-math.inf,) * len(system.certificates), reason)
