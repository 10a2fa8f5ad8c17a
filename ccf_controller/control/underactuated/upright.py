"""The model as a linear one at upright, and bounds on all that this leaves out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from .model import CarriedPole

Pair = tuple[float, float]

NEAR = 0.3
"""rad from upright. The bounds are estimated within it, and nothing is certified or refuted beyond."""

_CEILING = 3.0  # Accelerations are followed up to this many times those of the motor and a pole at NEAR.


class Envelope(NamedTuple):
    """Bounds for the next ``span`` seconds, under any command within the limit.

    Attributes:
        accelerations: On |p̈| and |θ̈|.
        forces: On each row's disturbance plus its nonlinear remainder.
        sizes: On |x|.
    """

    span: float
    accelerations: Pair
    forces: Pair
    sizes: list[float]


class Upright:
    """M·q̈ + C·q̇ = S·q + (u − offset, 0) + w, exactly, where w is d plus the nonlinear remainder.

    Attributes:
        mass: M, and ``damping`` and ``stiffness`` the diagonals of C and S.
        A: With ``forcing``, ẋ = A·x + forcing·((u − offset, 0) + w).
        from_momenta: Takes (q, M·q̇ + C·q) to x.
        ceiling: Accelerations beyond which nothing is bounded.
    """

    def __init__(
        self, model: CarriedPole, limit: float, disturbance: Sequence[float], position_error: Sequence[float]
    ) -> None:
        self.model = model
        self.limit = limit
        self.disturbance = list(disturbance)
        self.position_error = list(position_error)
        self.mass = np.array([[model.inertia, model.coupling], [model.lever, 1.0]])
        self.damping = (model.damping, model.pole_damping)
        self.stiffness = (-model.spring, model.gravity)
        inverse = np.linalg.inv(self.mass)
        self.A = np.vstack((np.eye(2, 4, 2), np.hstack((inverse * self.stiffness, -inverse * self.damping))))
        self.forcing = np.vstack((np.zeros((2, 2)), inverse))
        self.from_momenta = np.vstack((np.eye(2, 4), np.hstack((-inverse * self.damping, inverse))))
        self._push = limit + abs(model.offset)
        self.ceiling = (_CEILING * np.abs(inverse) @ (self._push, NEAR * model.gravity)).tolist()
        # Each cycle uses these, and plain floats are faster than arrays of this size.
        self._inverse = np.abs(inverse).ravel().tolist()
        self._sizes = CarriedPole(*map(abs, model))
        self._swung = model.swung
        self._linear = np.hstack((self.A, self.forcing[:, :1]))[2:].tolist()

    def with_gravity(self, extra: float) -> Array:
        """Return A with so much more gravity on the pole."""
        return np.asarray(self.A + extra * np.outer(self.forcing[:, 1], (0.0, 1.0, 0.0, 0.0)))

    def envelope(self, sizes: Sequence[float], span: float) -> Envelope | None:
        """Bound a motion that starts with |x| ≤ ``sizes``. None if it may outgrow the ceiling.

        If accelerations within the ceiling imply smaller ones, the ceiling is never reached. Those smaller
        ones then give tighter bounds in turn.
        """
        first, second = self._implied(sizes, span, *self.ceiling).accelerations
        if first < self.ceiling[0] and second < self.ceiling[1]:
            return self._implied(sizes, span, first, second)
        return None

    def _implied(self, sizes: Sequence[float], span: float, first: float, second: float) -> Envelope:
        p, angle, speed, rate = sizes
        p += span * (speed + first * span / 2)
        angle += span * (rate + second * span / 2)
        speed += span * first
        rate += span * second
        driven, pole = self._majorant(angle, speed, rate, first, second)
        driven += self.disturbance[0]
        pole += self.disturbance[1]
        reached = [p, angle, speed, rate]
        return Envelope(
            span, self._accelerations(reached, self._push + driven, pole), (driven, pole), reached
        )

    def _accelerations(self, sizes: Sequence[float], driven: float, pole: float) -> Pair:
        """Bound |q̈| of the linear model, from bounds on the state and on the two forces."""
        p, angle, speed, rate = sizes
        model = self._sizes
        driven += model.damping * speed + model.spring * p
        pole += model.gravity * angle + model.pole_damping * rate
        a, b, c, d = self._inverse
        return a * driven + b * pole, c * driven + d * pole

    def remainder(self, x: Sequence[float], command: float) -> Pair:
        """Return the nonlinear remainder at ``x``, with the linear model's q̈ under u − offset = ``command``.

        n₁ = coupling·((1 − cos θ)·θ̈ + θ̇²·sin θ) − s·(p̈·sin²θ + ṗ·θ̇·sin 2θ)
        n₂ = lever·(1 − cos θ)·p̈ + gravity·(sin θ − θ) + spin·ṗ²·sin θ·cos θ
        """
        p, angle, speed, rate = x
        model = self.model
        first, second = [
            a * p + b * angle + c * speed + d * rate + e * command for a, b, c, d, e in self._linear
        ]
        sin = math.sin(angle)
        cos = math.cos(angle)
        driven = model.coupling * ((1 - cos) * second + sin * rate * rate)
        driven -= self._swung * sin * (sin * first + 2 * cos * speed * rate)
        pole = model.lever * (1 - cos) * first + model.gravity * (sin - angle)
        return driven, pole + model.spin * sin * cos * speed * speed

    def _majorant(self, angle: float, speed: float, rate: float, first: float, second: float) -> Pair:
        """Bound the remainder by a polynomial in the sizes, whose slopes bound its slopes too."""
        model = self._sizes
        swung = 2 * abs(self._swung)
        versine = angle * angle / 2
        driven = versine * (swung * first + model.coupling * second)
        driven += angle * rate * (model.coupling * rate + swung * speed)
        pole = versine * (model.lever * first + model.gravity / 3 * angle)
        return driven, pole + model.spin * angle * speed * speed

    def step_errors(
        self, x: Sequence[float], radius: Sequence[float], during: Envelope, step: float, unsure: float
    ) -> list[Pair]:
        """Bound each row's error of its mean force over a step, and what the step adds to its momentum's.

        The remainder is taken at the estimate ``x`` that the step began with, which had this ``radius``.
        ``unsure`` is the impulse that the commands' onsets leave uncertain.
        """
        _, angle, speed, rate = map(abs, x)
        accelerations = during.accelerations
        rates = (*during.sizes[2:], *accelerations)
        strayed = [error + step * most for error, most in zip(radius, rates)]
        first, second = self._accelerations(strayed, during.forces[0] + unsure / step, during.forces[1])
        first += accelerations[0]
        second += accelerations[1]
        known = self._majorant(angle, speed, rate, *accelerations)
        early = self._majorant(angle + radius[1], speed + radius[2], rate + radius[3], first, second)
        late = self._majorant(angle + strayed[1], speed + strayed[2], rate + strayed[3], first, second)
        errors = []
        for row in (0, 1):
            off_chord = self.position_error[row] + accelerations[row] * step * step / 8
            force = self.disturbance[row] + abs(self.stiffness[row]) * off_chord
            force += (early[row] + late[row]) / 2 - known[row]  # The majorant's growth is convex in time.
            errors.append((force, abs(self.damping[row]) * off_chord + late[row] * step / 4))
        return errors
