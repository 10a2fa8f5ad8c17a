"""Keeping the driven joint from its stops while nothing is proved."""

from __future__ import annotations

import math

from ...control.underactuated.model import CarriedPole

_JOINT_BRAKING = 0.6  # Share of the motor that braking the joint counts on. The rest is for the pole's pull.
_CENTRE_BRAKING = 0.85  # Likewise for the centre of mass, on which the pole does not pull.
_PULL = 2.6  # The greatest |(sin θ)¨| of a pole that falls from upright, over ω².
_LEAST = 0.4  # Share of the reach that counts as room to balance in, however weak the motor.
_APPROACH = 0.3  # Rate of the last approach to the fence, over the observer's bandwidth.


def recoil(model: CarriedPole, sin: float) -> float:
    """Return how far the centre of mass is from the joint: ∫m₁₂/m₁₁ dθ, for this sin θ."""
    spread = math.sqrt(max(model.swung / model.inertia, 0.0))
    return model.coupling / model.inertia * (math.atan(spread * sin) / spread if spread else sin)


def centre_of_mass(model: CarriedPole, x: list[float]) -> tuple[float, float, float]:
    """Return its position, its momentum and its inertia. Only the motor and friction change that momentum."""
    m11, m12, _, _, _ = model.terms(*x)
    return x[0] + recoil(model, math.sin(x[1])), m11 * x[2] + m12 * x[3], m11


def passive_force(model: CarriedPole, x: list[float]) -> float:
    """Return the command that leaves that momentum as it is, but for dry friction."""
    return model.damping * x[2] + model.spring * x[0] + model.offset


class Fence:
    """Brakes in time to keep |p| within ``reach``, with a command of up to ``spare``.

    Either of two ways will do. A strong motor stops the joint itself, whatever the pole does. A weak one
    under a heavy pole stops the centre of mass, short of the fence by what the joint can recoil.

    Attributes:
        reach: How far the joint may go while it balances: less, if a falling pole can pull it on.
    """

    def __init__(self, model: CarriedPole, reach: float, spare: float, bandwidth: float) -> None:
        self._model, self._approach = model, _APPROACH * bandwidth
        weakness = min(max(_PULL * abs(model.coupling) * model.gravity / spare - 1, 0.0), 2.0)
        most = abs(recoil(model, 1.0))  # Either way from the centre of mass.
        self._joint = reach - weakness * most, _JOINT_BRAKING * spare / abs(model.inertia + model.swung)
        self._centre = reach - most, _CENTRE_BRAKING * spare / abs(model.inertia)
        self.reach = max(self._joint[0], self._centre[0], _LEAST * reach)

    def _leeway(self, reach: float, braking: float, position: float, speed: float) -> tuple[float, float]:
        """Return the speed to spare toward the upper fence, and the greatest acceleration that keeps some."""
        k, room = self._approach, reach - position
        root = math.sqrt(2 * braking * max(room, 0.0) + (braking / k) ** 2)
        leeway = root - braking / k + k * min(room, 0.0) - speed  # A braking parabola that ends in a line.
        return leeway, 2 * k * leeway - braking / root * speed

    def limited(self, x: list[float], force: float) -> float:
        """Return the command nearest to ``force`` that leaves a way to stop on either side."""
        model, (centre, momentum, _) = self._model, centre_of_mass(self._model, x)
        for side in (1.0, -1.0):
            own, greatest = self._leeway(*self._joint, side * x[0], side * x[2])
            other, most = self._leeway(*self._centre, side * centre, side * momentum / model.inertia)
            if own >= other:
                bound = model.force_for(x, side * greatest)
            else:
                bound = side * most * model.inertia + passive_force(model, x)
            force = min(force, bound) if side * model.inertia > 0 else max(force, bound)
        return force
