"""A cart-pole and a rotary pendulum, each with a random family by seed. All start hanging at rest."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .parameters import Numbers, Physics
from .plant import Array

_GRAVITY = 9.81


@dataclass(frozen=True)
class TrueCarriedPole:
    """A uniform rod, hinged on a cart or at the tip of a turning rod. x = (p, θ, ṗ, θ̇), with θ = 0 upright.

    Its inputs are the generalised forces on both joints. ``arm`` is the turning rod's length; 0 is a cart.
    """

    mass: float
    arm: float
    pole_mass: float
    pole_length: float
    viscous: tuple[float, float]

    @cached_property
    def _pole_moment(self) -> float:
        """The pole's mass times the distance of its centre from the hinge."""
        return self.pole_mass * self.pole_length / 2

    def inertias(self, angle: float) -> tuple[float, float, float]:
        """Return m₁₁, m₁₂ and m₂₂ of the mass matrix."""
        pole = self.pole_mass * self.pole_length**2 / 3
        if not self.arm:
            return self.mass + self.pole_mass, self._pole_moment * math.cos(angle), pole
        driven = (self.mass / 3 + self.pole_mass) * self.arm**2 + pole * math.sin(angle) ** 2
        return driven, self._pole_moment * self.arm * math.cos(angle), pole

    def drift(self, x: Array) -> Array:
        """Return f(x), shape (4,)."""
        _, angle, speed, rate = x.tolist()
        sin = math.sin(angle)
        m11, m12, m22 = self.inertias(angle)
        spin = m22 * sin * math.cos(angle) if self.arm else 0.0
        centrifugal = self._pole_moment * (self.arm or 1.0) * sin * rate**2
        on_joint = centrifugal - 2 * spin * speed * rate - self.viscous[0] * speed
        on_pole = self._pole_moment * _GRAVITY * sin + spin * speed**2 - self.viscous[1] * rate
        determinant = m11 * m22 - m12 * m12
        joint = (m22 * on_joint - m12 * on_pole) / determinant
        pole = (m11 * on_pole - m12 * on_joint) / determinant
        return np.array((speed, rate, joint, pole))

    def actuation(self, x: Array) -> Array:
        """Return g(x), shape (4, 2)."""
        m11, m12, m22 = self.inertias(x[1])
        return np.array(((0.0, 0.0), (0.0, 0.0), (m22, -m12), (-m12, m11))) / (m11 * m22 - m12 * m12)


class _Sizes(NamedTuple):
    """A named rig. Its stops are ``reach`` from the middle, and ``dry`` is each joint's dry friction."""

    joint: str
    plant: TrueCarriedPole
    limit: float
    dry: Numbers
    resolution: Numbers
    delay: float
    rate: float
    reach: float


# The rotary one has the sizes of a Quanser QUBE-Servo.
# fmt: off
KINDS = {
    "cart": _Sizes("cart,pole", TrueCarriedPole(0.8, 0.0, 0.2, 0.6, (1.0, 5e-4)),
                   15.0, (0.4, 2e-4), (24e-6, math.tau / 4096), 0.002, 200.0, 0.5),
    "rotary": _Sizes("arm,pole", TrueCarriedPole(0.095, 0.085, 0.024, 0.129, (3e-4, 5e-6)),
                     0.05, (5e-4, 1e-5), (math.tau / 2048,) * 2, 0.001, 500.0, 2.0),
}
# fmt: on


@dataclass(frozen=True)
class CarriedPoleRig:
    """A plant with its motor and sensors. ``offset`` and ``sign`` say how its driver reports each joint."""

    kind: str
    plant: TrueCarriedPole
    torque_limit: float
    physics: Physics
    offset: Numbers = (0.0, 0.0)
    sign: Numbers = (1.0, 1.0)

    @property
    def told(self) -> dict[str, Any]:
        """The settings that commissioning is given."""
        sizes = KINDS[self.kind]
        return {
            "kind": self.kind,
            "joint": sizes.joint,
            "stops": (self.offset[0] - sizes.reach, self.offset[0] + sizes.reach),
            "torque_limit": (self.torque_limit,),
            "rate": sizes.rate,
        }

    @property
    def settings(self) -> dict[str, Any]:
        """Those, and the simulator's."""
        return {**asdict(self.physics), "mount_offset": self.offset, "mount_sign": self.sign, **self.told}


def carried_pole_named(name: str) -> CarriedPoleRig:
    """Return the rig ``KIND`` or ``KIND:SEED``."""
    kind, has_seed, seed = name.partition(":")
    if kind not in KINDS or (has_seed and not (seed.isascii() and seed.isdigit() and len(seed) < 10)):
        raise ValueError(f"rig must be {kind} or {kind}:SEED, with a seed from 0 up, got {name!r}")
    sizes = KINDS[kind]
    physics = Physics(
        plant=f"{__name__}:plant_{name.replace(':', '_')}",
        initial_state=(0.0, math.pi, 0.0, 0.0),
        resolution=sizes.resolution,
        joint_friction=sizes.dry,
        command_delay=sizes.delay,
        velocity_signal=False,
    )
    if not has_seed:
        return CarriedPoleRig(kind, sizes.plant, sizes.limit, physics)
    random = np.random.default_rng(int(seed))
    named = sizes.plant
    scaled = (named.mass, named.arm, named.pole_mass, named.pole_length) * 2 ** random.uniform(-1, 1, 4)
    mass, arm, pole_mass, pole_length = scaled.tolist()
    plant = TrueCarriedPole(mass, arm, pole_mass, pole_length, named.viscous)
    heavier = float(named.actuation(np.zeros(4))[2, 0] / plant.actuation(np.zeros(4))[2, 0])
    limit = random.uniform(0.6, 1.5) * heavier * sizes.limit
    offset = random.uniform(-math.pi, math.pi, 2)
    sign = random.choice((-1.0, 1.0), 2)
    return CarriedPoleRig(kind, plant, limit, physics, tuple(offset.tolist()), tuple(sign.tolist()))


def __getattr__(name: str) -> TrueCarriedPole:
    """Make each rig's plant importable as ``plant_KIND_SEED``, which is how the simulator is told of it."""
    if not name.startswith("plant_"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return carried_pole_named(name.removeprefix("plant_").replace("_", ":")).plant
