"""The record of what the plant truly did, for whoever judges a run. No controller reads it."""

from __future__ import annotations

import math
from array import array
from collections import deque
from dataclasses import dataclass

import numpy as np

from .plant import Array
from .simulator import Simulator


@dataclass(frozen=True)
class Truth:
    """S stretches of smooth motion of J joints, in order. Each measurement has one that lasts no time.

    Attributes:
        time: When each begins, on the clock of the stamps, in seconds, shape (S,).
        seconds: How long it lasts, shape (S,).
        issued: The stamp at which its command was taken up; NaN if there is none, shape (S,).
        torque: That command, shape (S, J).
        states: At its start and its end, shape (S, 2, 2J).
        accelerations: Likewise, shape (S, 2, J).
    """

    time: Array
    seconds: Array
    issued: Array
    torque: Array
    states: Array
    accelerations: Array

    @classmethod
    def from_numbers(cls, numbers: Array, joints: int) -> Truth:
        """Take what a :class:`TruthLog` wrote, but not a last row that is unfinished."""
        width = 3 + 7 * joints
        table = numbers[: len(numbers) // width * width].reshape(-1, width)
        torque, states, accelerations = np.split(table[:, 3:], [joints, 5 * joints], axis=1)
        time, seconds, issued = table[:, :3].T
        return cls(
            time,
            seconds,
            issued,
            torque,
            states.reshape(-1, 2, 2 * joints),
            accelerations.reshape(-1, 2, joints),
        )


class TruthLog:
    """Collects the rows of a :class:`Truth` in ``numbers``, and moves them to a file if it has a path."""

    def __init__(self, simulator: Simulator, path: str = "") -> None:
        self.numbers = array("d")
        self._path = path
        self._stamp = math.nan
        self.follow(simulator)

    def follow(self, simulator: Simulator) -> None:
        """Go on with a simulator that starts afresh. No stretch joins its motion to that of the last."""
        self._simulator = simulator
        self._periods = 0
        self._stamps: deque[float] = deque(maxlen=10_000)  # Of the latest periods.

    def measured(self, stamp: float) -> None:
        """Note the state, which has just been measured."""
        self._stamp = stamp
        state = self._simulator.state.tolist()
        nothing = [math.nan] * (len(state) // 2)
        self.numbers.extend([stamp, 0.0, math.nan, *nothing, *state, *state, *nothing, *nothing])

    def stepped(self) -> None:
        """Note the motion in the period since the last measurement."""
        self._stamps.append(self._stamp)
        self._periods += 1
        for offset, seconds, command, *ends in self._simulator.stretches:
            issued = self._stamps[command.issued - self._periods] if command.issued >= 0 else math.nan
            self.numbers.extend((self._stamp + offset, seconds, issued))
            for part in (command.torque, *ends):
                self.numbers.extend(part.tolist())
        if len(self.numbers) > 4096:
            self.flush()

    def flush(self) -> None:
        """Append what has been noted to the file."""
        if self._path:
            with open(self._path, "ab") as file:
                self.numbers.tofile(file)
            del self.numbers[:]
