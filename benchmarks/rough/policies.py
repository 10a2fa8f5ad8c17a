"""Adversarial policies: each asks for full torque, and chooses only the direction."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator
from itertools import count, cycle, islice, repeat

LEAN = 2.0  # Seconds of each way of pushing: several times as long as the slowest rig takes to fall.
SHAKE = 1.5  # Seconds at each frequency.
SHAKES = (1, 3, 10)  # Multiples of the natural frequency: from one that the link follows to one it does not.
STEPS = 3.0  # Seconds of random steps.
MEAN_STEP = 0.3  # Their mean length, in rad of the natural oscillation: enough to gather speed.


def adversarial(
    rate: float, frequency: float, outward: Callable[[], float], seed: int
) -> Iterator[tuple[str, float]]:
    """Yield the policy's name and its direction, 1 or −1, for each cycle of 15 s.

    ``outward`` returns the direction that raises the certificate at the present true state.
    """
    turn = frequency / rate  # Of the natural oscillation in one cycle, in rad.
    policies = [
        ("lean+", LEAN, repeat(1.0)),
        ("lean-", LEAN, repeat(-1.0)),
        *((f"shake-{multiple}", SHAKE, _square_wave(multiple * turn)) for multiple in SHAKES),
        ("alternate", SHAKE, cycle((1.0, -1.0))),
        ("steps", STEPS, _steps(-math.expm1(-turn / MEAN_STEP), random.Random(seed))),
        ("outward", LEAN, (outward() for _ in count())),
    ]
    for name, seconds, directions in policies:
        for direction in islice(directions, round(seconds * rate)):
            yield name, direction


def _square_wave(turn: float) -> Iterator[float]:
    return (math.copysign(1, math.sin(turn * k)) for k in count())


def _steps(chance: float, generator: random.Random) -> Iterator[float]:
    direction = 1.0
    while True:
        direction = -direction if generator.random() < chance else direction
        yield direction
