"""The model as a linear one at upright, and bounds on all that this leaves out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from .model import CarriedPole

Pair = tuple[float, float]
NO_CAP = math.inf, math.inf

NEAR = 0.3
"""rad from upright. The bounds are estimated within it, and nothing is certified or refuted beyond."""

_CEILING = 3.0  # Accelerations are followed up to this many times those of the motor and a pole at NEAR.


class Envelope(NamedTuple):
    """Bounds for the next ``span`` seconds, under any command within the limit.

    Attributes:
        accelerations: On |p̈| and |θ̈|.
        forces: On each row's disturbance plus its nonlinear remainder.
        speeds: On |ṗ| and |θ̇|.
    """

    span: float
    accelerations: Pair
    forces: Pair
    speeds: Pair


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
        self.model, self.limit, self.position_error = model, limit, list(position_error)
        self.disturbance = list(disturbance)
        self.mass = np.array([[model.inertia, model.coupling], [model.lever, 1.0]])
        self.damping, self.stiffness = (model.damping, model.pole_damping), (-model.spring, model.gravity)
        inverse, zero, one = np.linalg.inv(self.mass), np.zeros((2, 2)), np.eye(2)
        self.A = np.block([[zero, one], [inverse * self.stiffness, -inverse * self.damping]])
        self.forcing = np.vstack((zero, inverse))
        self.from_momenta = np.block([[one, zero], [-inverse * self.damping, inverse]])
        self._inverse, self._push = np.abs(inverse).ravel().tolist(), limit + abs(model.offset)
        self._sizes, self._swung = CarriedPole(*map(abs, model)), model.swung
        self._linear = np.hstack((self.A, self.forcing[:, :1]))[2:].tolist()
        self.ceiling: Pair = tuple((_CEILING * np.abs(inverse) @ (self._push, NEAR * model.gravity)).tolist())

    def envelope(self, sizes: Sequence[float], span: float, cap: Pair = NO_CAP) -> Envelope | None:
        """Bound a motion that starts with |x| ≤ ``sizes``. None if it may outgrow the ceiling.

        If accelerations within the ceiling imply smaller ones, the ceiling is never reached. Those smaller
        ones then give tighter bounds in turn. The result only grows with its arguments. ``cap`` is a bound on
        the forces that is known otherwise.
        """
        first, second = self._implied(sizes, span, cap, *self.ceiling).accelerations
        if not (first < self.ceiling[0] and second < self.ceiling[1]):
            return None
        return self._implied(sizes, span, cap, first, second)

    def _implied(
        self, sizes: Sequence[float], span: float, cap: Pair, first: float, second: float
    ) -> Envelope:
        p, angle, speed, rate = sizes
        p, angle = p + span * (speed + first * span / 2), angle + span * (rate + second * span / 2)
        speed, rate = speed + span * first, rate + span * second
        driven, pole = self._majorant(angle, speed, rate, first, second)
        forces = min(self.disturbance[0] + driven, cap[0]), min(self.disturbance[1] + pole, cap[1])
        accelerations = self._accelerations(p, angle, speed, rate, self._push + forces[0], forces[1])
        return Envelope(span, accelerations, forces, (speed, rate))

    def _accelerations(
        self, p: float, angle: float, speed: float, rate: float, top: float, bottom: float
    ) -> Pair:
        """Bound |q̈| of the linear model, from bounds on the state and on the two forces."""
        sizes, (a, b, c, d) = self._sizes, self._inverse
        top += sizes.damping * speed + sizes.spring * p
        bottom += sizes.gravity * angle + sizes.pole_damping * rate
        return a * top + b * bottom, c * top + d * bottom

    def remainder(self, x: Sequence[float], command: float) -> Pair:
        """Return the nonlinear remainder at ``x``, with the linear model's q̈ under u − offset = ``command``.

        n₁ = coupling·((1 − cos θ)·θ̈ + θ̇²·sin θ) − s·(p̈·sin²θ + ṗ·θ̇·sin 2θ)
        n₂ = lever·(1 − cos θ)·p̈ + gravity·(sin θ − θ) + spin·ṗ²·sin θ·cos θ
        """
        (p, angle, speed, rate), model, swung = x, self.model, self._swung
        first, second = [
            a * p + b * angle + c * speed + d * rate + e * command for a, b, c, d, e in self._linear
        ]
        sin, cos = math.sin(angle), math.cos(angle)
        driven = model.coupling * ((1 - cos) * second + sin * rate * rate)
        pole = model.lever * (1 - cos) * first + model.gravity * (sin - angle)
        return driven - swung * sin * (
            sin * first + 2 * cos * speed * rate
        ), pole + model.spin * sin * cos * speed**2

    def _majorant(self, angle: Any, speed: Any, rate: Any, first: float, second: float) -> tuple[Any, Any]:
        """Bound the remainder by a polynomial in the sizes, whose slopes bound its slopes too."""
        sizes, swung, versine = self._sizes, 2 * abs(self._swung), angle * angle / 2
        driven = versine * (swung * first + sizes.coupling * second)
        pole = (
            versine * (sizes.lever * first + sizes.gravity / 3 * angle) + sizes.spin * angle * speed * speed
        )
        return driven + angle * rate * (sizes.coupling * rate + swung * speed), pole

    def leaning(self, lean: float) -> Array:
        """Return A with so much more gravity on the pole."""
        return np.asarray(self.A + lean * np.outer(self.forcing[:, 1], (0.0, 1.0, 0.0, 0.0)))

    def momenta(self, gains: Array) -> Array:
        """Return the rows that are estimated, in terms of π = M·q̇ + C·q: π₁, π₂, and π's share of Kx."""
        return np.vstack((np.eye(2), gains @ self.from_momenta[:, 2:]))

    def reading_errors(self, momenta: Array) -> Array:
        """Return the error of each of these rows of M·(q(t) − q(t − τ))."""
        return np.asarray(2 * np.abs(momenta @ self.mass) @ self.position_error)

    def strayed(
        self, radius: Sequence[float], envelope: Envelope, span: float, command: float = 0.0
    ) -> tuple[list[float], Pair]:
        """Return how far x can get from an estimate within ``span``, and q̈ from the linear model's there.

        The estimate has this ``radius``, and the command is off by up to ``command``.
        """
        (_, (first, second), forces, speeds), (p, angle, speed, rate) = envelope, radius
        p, angle = p + span * speeds[0], angle + span * speeds[1]
        speed, rate = speed + span * first, rate + span * second
        return [p, angle, speed, rate], self._accelerations(
            p, angle, speed, rate, forces[0] + command, forces[1]
        )

    def step_doubts(
        self, sizes: Sequence[Any], radius: Sequence[float], envelope: Envelope, step: float, unsure: float
    ) -> list[tuple[Any, Any]]:
        """Return each row's doubt of its mean force over a step, and what that adds to its momentum's.

        The remainder is taken at the estimate that the step began with, which had these ``sizes`` of θ, ṗ
        and θ̇ (numbers or arrays) and this ``radius``. ``unsure`` is the impulse that onsets leave in doubt.
        """
        (angle, speed, rate), accelerations = sizes, envelope.accelerations
        ends, (first, second) = self.strayed(radius, envelope, step, unsure / step)
        first, second = first + accelerations[0], second + accelerations[1]
        known = self._majorant(angle, speed, rate, *accelerations)
        early = self._majorant(angle + radius[1], speed + radius[2], rate + radius[3], first, second)
        late = self._majorant(angle + ends[1], speed + ends[2], rate + ends[3], first, second)
        doubts = []
        for row in (0, 1):
            off_chord = self.position_error[row] + accelerations[row] * step * step / 8
            force = self.disturbance[row] + abs(self.stiffness[row]) * off_chord
            force += (early[row] + late[row]) / 2 - known[row]  # The majorant's growth is convex in time.
            doubts.append((force, abs(self.damping[row]) * off_chord + late[row] * step / 4))
        return doubts
