"""The model as a linear one at upright, and bounds on all that this leaves out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from operator import add
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from .model import CarriedPole, Floats, Pair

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
    sizes: Floats


@dataclass(unsafe_hash=True)
class Upright:
    """M·q̈ + C·q̇ = S·q + (u − offset, 0) + w, exactly, where w is d plus the nonlinear remainder.

    Attributes:
        mass: M, and ``damping`` and ``stiffness`` the diagonals of C and S.
        A: With ``forcing``, ẋ = A·x + forcing·((u − offset, 0) + w).
        to_speeds: The rows that take (q, M·q̇ + C·q) to q̇.
        nonlinear: The sizes of coupling, 2·s, lever, gravity/3 and spin, which scale the remainder.
        ceiling: Accelerations beyond which nothing is bounded.
    """

    model: CarriedPole
    limit: float
    disturbance: Floats
    position_error: Floats

    def __post_init__(self) -> None:
        model = self.model
        self.disturbance = tuple(map(float, self.disturbance))
        self.position_error = tuple(map(float, self.position_error))
        self.mass = np.array([[model.inertia, model.coupling], [model.lever, 1.0]])
        self.damping = (model.damping, model.pole_damping)
        self.stiffness = (-model.spring, model.gravity)
        inverse = np.linalg.inv(self.mass)
        drag = -inverse * self.damping
        self.A = np.block([[np.eye(2, 4, 2)], [inverse * self.stiffness, drag]])
        self.forcing = np.vstack((np.zeros((2, 2)), inverse))
        self._push = self.limit + abs(model.offset)
        # Each cycle uses these, and plain floats are faster than arrays of this size.
        self.ceiling = (_CEILING * abs(inverse) @ (self._push, NEAR * model.gravity)).tolist()
        self.to_speeds = np.hstack((drag, inverse)).tolist()
        self._inverse = abs(inverse).ravel().tolist()
        self._restoring = np.abs(self.stiffness + self.damping).tolist()
        self.nonlinear = np.abs(
            (model.coupling, 2 * model.swung, model.lever, model.gravity / 3, model.spin)
        ).tolist()
        self._linear = np.column_stack((self.A[2:], inverse[:, 0])).tolist()

    def with_gravity(self, extra: float) -> Array:
        """Return A with so much more gravity on the pole."""
        return self.A + extra * np.outer(self.forcing[:, 1], (0.0, 1.0, 0.0, 0.0))

    def envelope(self, sizes: Floats, span: float) -> Envelope | None:
        """Bound a motion that starts with |x| ≤ ``sizes``. None if it may outgrow the ceiling.

        If accelerations within the ceiling imply smaller ones, the ceiling is never reached. Those smaller
        ones then give tighter bounds in turn.
        """
        (first, second), _, _ = self._implied(sizes, span, self.ceiling)
        if first < self.ceiling[0] and second < self.ceiling[1]:
            return Envelope(span, *self._implied(sizes, span, (first, second)))
        return None

    def _implied(self, sizes: Floats, span: float, accelerations: Floats) -> tuple[Pair, Pair, Floats]:
        """Return an envelope's accelerations, forces and sizes, if these ``accelerations`` are not passed."""
        p, angle, speed, rate = sizes
        first, second = accelerations
        p += span * (speed + first * span * 0.5)
        angle += span * (rate + second * span * 0.5)
        reached = (p, angle, speed + span * first, rate + span * second)
        driven, pole = self._majorant(reached, first, second)
        driven += self.disturbance[0]
        pole += self.disturbance[1]
        return self._accelerations(reached, self._push + driven, pole), (driven, pole), reached

    def _accelerations(self, sizes: Floats, driven: float, pole: float) -> Pair:
        """Bound |q̈| of the linear model, from bounds on the state and on the two forces."""
        p, angle, speed, rate = sizes
        spring, gravity, damping, pole_damping = self._restoring
        driven += damping * speed + spring * p
        pole += gravity * angle + pole_damping * rate
        a, b, c, d = self._inverse
        return a * driven + b * pole, c * driven + d * pole

    def remainder(self, x: Floats, command: float) -> Pair:
        """Return the nonlinear remainder at ``x``, with the linear model's q̈ under u − offset = ``command``.

        n₁ = coupling·((1 − cos θ)·θ̈ + θ̇²·sin θ) − s·(p̈·sin²θ + ṗ·θ̇·sin 2θ)
        n₂ = lever·(1 − cos θ)·p̈ + gravity·(sin θ − θ) + spin·ṗ²·sin θ·cos θ

        That q̈ balances the linear equations, so these are what it leaves of the full ones.
        """
        p, angle, speed, rate = x
        model = self.model
        a, b, c, d, e = self._linear[0]
        first = a * p + b * angle + c * speed + d * rate + e * command
        a, b, c, d, e = self._linear[1]
        second = a * p + b * angle + c * speed + d * rate + e * command
        m11, m12, m21, driven, pole = model.terms(p, angle, speed, rate)
        return driven + model.offset + command - m11 * first - m12 * second, pole - m21 * first - second

    def _majorant(self, sizes: Iterable[float], first: float, second: float) -> Pair:
        """Bound the remainder by a polynomial in |x|, |p̈| and |θ̈|, whose slopes bound its slopes too."""
        _, angle, speed, rate = sizes
        coupling, swung, lever, sag, spin = self.nonlinear
        versine = angle * angle * 0.5
        driven = versine * (swung * first + coupling * second)
        driven += angle * rate * (coupling * rate + swung * speed)
        pole = versine * (lever * first + sag * angle)
        return driven, pole + spin * angle * speed * speed

    def step_errors(
        self, x: Floats, radius: Floats, during: Envelope, step: float, unsure: float
    ) -> list[Pair]:
        """Bound each row's error of its mean force over a step, and what the step adds to its momentum's.

        The remainder is taken at the estimate ``x`` that the step began with, which had this ``radius``.
        ``unsure`` is the impulse that the commands' onsets leave uncertain.
        """
        _, accelerations, forces, sizes = during
        first, second = accelerations
        estimate = list(map(abs, x))
        known = self._majorant(estimate, first, second)
        strayed = (
            radius[0] + step * sizes[2],
            radius[1] + step * sizes[3],
            radius[2] + step * first,
            radius[3] + step * second,
        )
        first_error, second_error = self._accelerations(strayed, forces[0] + unsure / step, forces[1])
        first += first_error
        second += second_error
        early = self._majorant(map(add, estimate, radius), first, second)
        late = self._majorant(map(add, estimate, strayed), first, second)
        errors = []
        for row in (0, 1):
            off_chord = self.position_error[row] + accelerations[row] * step * step / 8.0
            force = self.disturbance[row] + abs(self.stiffness[row]) * off_chord
            force += (early[row] + late[row]) * 0.5 - known[row]  # The majorant's growth is convex in time.
            errors.append((force, abs(self.damping[row]) * off_chord + late[row] * step / 4.0))
        return errors
