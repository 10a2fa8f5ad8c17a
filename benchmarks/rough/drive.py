"""From commands to the motor's torque over time."""

from __future__ import annotations

import math
from collections import deque

from .rig import Rig


class Drive:
    """Holds each command from the time that it arrives, behind a first-order current loop."""

    def __init__(self, rig: Rig, time: float) -> None:
        self._rig = rig
        self._time = time
        self._waiting: deque[tuple[float, float]] = deque()
        self._target = self._torque = rig.torque_offset

    def steady_torque(self, command: float) -> float:
        """Return the torque on which a command settles."""
        rig = self._rig
        command = min(max(command, -rig.torque_limit), rig.torque_limit)
        if rig.torque_step:
            command = round(command / rig.torque_step) * rig.torque_step
        command = math.copysign(max(abs(command) - rig.dead_band, 0.0), command)
        return command * (1 - rig.sag * (command / rig.torque_limit) ** 2) + rig.torque_offset

    def send(self, command: float, arrival: float) -> None:
        """Queue a command. None overtakes an earlier one."""
        if not math.isfinite(command):
            raise ValueError(f"a command must be finite, got {command}")
        self._waiting.append((arrival, self.steady_torque(command)))

    def mean_torque(self, until: float) -> float:
        """Advance to the time ``until``, and return the exact mean of the torque on the way."""
        waiting = self._waiting
        seconds = until - self._time
        impulse = 0.0
        while waiting and waiting[0][0] < until:
            arrival, target = waiting.popleft()
            impulse += self._impulse(max(arrival, self._time))
            self._target = target
        return (impulse + self._impulse(until)) / seconds

    def _impulse(self, until: float) -> float:
        seconds = until - self._time
        self._time = until
        lag = self._rig.lag
        if not lag:
            return self._target * seconds
        change = (self._torque - self._target) * math.expm1(-seconds / lag)
        self._torque += change
        return self._target * seconds - lag * change
