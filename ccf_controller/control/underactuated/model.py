"""A driven joint p that carries a free pole θ: a cart-pole, or a rotary pendulum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import InputError

Floats = Sequence[float]
Pair = tuple[float, float]

_BALANCE = (-1, -1, -1 / 3, -1 / 3)  # Over ω: mirror the pole's fall, and come home at a third of that pace.


class CarriedPole(NamedTuple):
    """The model, with x = (p, θ, ṗ, θ̇), θ = 0 upright, and errors d as generalised forces:

        inertia·p̈ + coupling·(sin θ)¨ + s·(ṗ·sin²θ)˙ + damping·ṗ + spring·p + offset = u + d₁
        θ̈ + lever·p̈·cos θ − (gravity + spin·ṗ²·cos θ)·sin θ + pole_damping·θ̇ = d₂

    The first row is in the command's unit, and the second in rad/s². s = spin·coupling/lever, and a cart has
    no spin. The signs carry the encoders' directions. Dry friction is part of d; ``friction`` is the driven
    joint's, for the laws that cancel it.
    """

    inertia: float = 1.0
    coupling: float = 0.0
    damping: float = 0.0
    spring: float = 0.0
    offset: float = 0.0
    friction: float = 0.0
    lever: float = 1.0
    gravity: float = 1.0
    spin: float = 0.0
    pole_damping: float = 0.0

    @classmethod
    def checked(cls, numbers: Floats) -> CarriedPole:
        """Return the model of the setting ``dynamics``."""
        if len(numbers) != len(cls._fields):
            raise InputError(
                f"dynamics needs the {len(cls._fields)} numbers that commissioning gives, got {list(numbers)}"
            )
        model = cls(*numbers)
        if not model.is_physical:
            raise InputError(f"dynamics describes no joint that carries a pole: {list(numbers)}")
        return model

    @property
    def is_physical(self) -> bool:
        """Whether the pole falls, the joint moves it, and the mass matrix is regular at every angle."""
        if not (self.gravity > 0 and self.lever):
            return False
        return min(self.inertia * self.free_inertia, self.inertia * (self.inertia + self.swung)) > 0

    @property
    def swung(self) -> float:
        """s: what a level pole adds to the inertia."""
        return self.spin * self.coupling / self.lever

    @property
    def free_inertia(self) -> float:
        """The command per unit of p̈, with the pole upright or hanging."""
        return self.inertia - self.coupling * self.lever

    def terms(self, p: float, angle: float, speed: float, rate: float) -> tuple[float, ...]:
        """Return m₁₁, m₁₂, m₂₁, f₁ and f₂ of (m₁₁ m₁₂; m₂₁ 1)·q̈ = f + (u, 0) + d."""
        inertia, coupling, damping, spring, offset, _, lever, gravity, spin, pole_damping = self
        sin = math.sin(angle)
        cos = math.cos(angle)
        swung = spin * coupling / lever
        driven = sin * rate * (coupling * rate - 2.0 * swung * cos * speed) - damping * speed - spring * p
        pole = (gravity + spin * speed * speed * cos) * sin - pole_damping * rate
        return inertia + swung * sin * sin, coupling * cos, lever * cos, driven - offset, pole

    def accelerations(self, x: Floats, force: float, pole_force: float = 0.0) -> Pair:
        """Return p̈ and θ̈ under u + d₁ and d₂."""
        m11, m12, m21, driven, pole = self.terms(*x)
        pole += pole_force
        first = (driven + force - m12 * pole) / (m11 - m12 * m21)
        return first, pole - m21 * first

    def force_for(self, x: Floats, acceleration: float) -> float:
        """Return the command that gives this p̈."""
        m11, m12, m21, driven, pole = self.terms(*x)
        return (m11 - m12 * m21) * acceleration + m12 * pole - driven

    def drift(self, x: Array) -> Array:
        """Return f̂(x), shape (4,)."""
        return np.array((x[2], x[3], *self.accelerations(x.tolist(), 0.0)))

    def actuation(self, x: Array) -> Array:
        """Return ĝ(x), shape (4, 1)."""
        m11, m12, m21, _, _ = self.terms(*x.tolist())
        return np.array([[0.0], [0.0], [1.0], [-m21]]) / (m11 - m12 * m21)

    def gains(self, polynomial: ArrayLike) -> Array:
        """Return the k for which p̈ = kᵀx gives this monic polynomial in s/ω upright, where ω² is gravity."""
        gravity = self.gravity
        _, c3, c2, c1, c0 = np.multiply(polynomial, math.sqrt(gravity) ** np.arange(5))
        position = c0 / gravity
        speed = c1 / gravity
        return np.array((position, (c2 + position + gravity) / self.lever, speed, (c3 + speed) / self.lever))

    def balance_gains(self) -> list[float]:
        """Return the gains of the law that balances without a proof."""
        return list(map(float, self.gains(np.poly(_BALANCE))))
