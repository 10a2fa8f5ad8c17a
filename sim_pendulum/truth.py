"""The record of what the plant truly did, for whoever judges a run. No controller reads it."""

from __future__ import annotations

import math
from array import array
from collections import deque
from typing import NamedTuple

import numpy as np

from .plant import Array
from .simulator import Simulator


class Truth(NamedTuple):
    """S stretches of smooth motion of J joints, in order. Each measurement has one that lasts no time.

    Attributes:
        time: When each begins, on the clock of the stamps, in seconds, shape (S,).
        seconds: How long it lasts, shape (S,).
        issued: The stamp at which its command was taken up; NaN if there is none, shape (S,).
        torque: That command, shape (S, J).
        push: The torque from outside, shape (S, J).
        states: At its start and its end, shape (S, 2, 2J).
        accelerations: Likewise, shape (S, 2, J).
    """

    time: Array
    seconds: Array
    issued: Array
    torque: Array
    push: Array
    states: Array
    accelerations: Array

    @classmethod
    def from_numbers(cls, numbers: Array, joints: int) -> Truth:
        """Take what a :class:`TruthLog` wrote, but not a last row that is unfinished."""
        shapes = [(), (), (), (joints,), (joints,), (2, 2 * joints), (2, joints)]
        row = np.dtype([(name, float, shape) for name, shape in zip(cls._fields, shapes)])
        table = np.frombuffer(numbers, row, count=numbers.nbytes // row.itemsize)
        return cls(*(table[name] for name in cls._fields))


class TruthLog:
    """Collects the rows of a :class:`Truth` in ``numbers``, and moves them to a file if it has a path."""

    def __init__(self, simulator: Simulator, path: str = "") -> None:
        self.numbers = array("d")
        self._path = path
        self._stamp = math.nan
        self._simulator = simulator
        self._periods = 0
        self._stamps: deque[float] = deque(maxlen=10_000)  # Of the latest periods.

    def measured(self, stamp: float) -> None:
        """Note the state, which has just been measured."""
        self._stamp = stamp
        state = self._simulator.state.tolist()
        nothing = [math.nan] * len(state)  # For its command and its push, and for its two accelerations.
        self.numbers.extend([stamp, 0.0, math.nan, *nothing, *state, *state, *nothing])

    def stepped(self) -> None:
        """Note the motion in the period since the last measurement."""
        self._stamps.append(self._stamp)
        self._periods += 1
        for offset, seconds, command, *ends in self._simulator.stretches:
            issued = self._stamps[command.issued - self._periods] if command.issued >= 0 else math.nan
            self.numbers.extend((self._stamp + offset, seconds, issued))
            for part in (command.torque, self._simulator.push, *ends):
                self.numbers.extend(part.tolist())
        if len(self.numbers) > 4096:
            self.flush()

    def flush(self) -> None:
        """Append what has been noted to the file."""
        if self._path:
            with open(self._path, "ab") as file:
                self.numbers.tofile(file)
            del self.numbers[:]
