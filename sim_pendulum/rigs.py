"""Rigs to judge a controller on: three with names, and a random family by seed. All start hanging at rest."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .parameters import Physics
from .plant import TruePendulum

NAMES = ("lab", "paper", "desk")
_GRAVITY = 9.81


@dataclass(frozen=True)
class Rig:
    """A plant with its motor and sensors. ``offset`` and ``sign`` say how its driver reports the angle."""

    plant: TruePendulum
    torque_limit: float
    rate: float
    physics: Physics
    offset: float = 0.0
    sign: float = 1.0

    @property
    def settings(self) -> dict[str, Any]:
        """The simulator's settings, with the torque limit and the rate."""
        return {
            **asdict(self.physics),
            "mount_offset": (self.offset,),
            "mount_sign": (self.sign,),
            "torque_limit": (self.torque_limit,),
            "rate": self.rate,
        }


def rig_named(name: str) -> Rig:
    """Return the rig with this name, or with this seed of the random family."""
    if name.isascii() and name.isdigit() and len(name) < 10:
        return _random_rig(int(name))
    if name == "lab":  # Plant, limit and rate are those of the DFKI Underactuated Lab's benchmark pendulum.
        physics = _physics("lab", 2**14, 0.01, viscous_friction=0.1, dry_friction=0.093, velocity_sd=0.09)
        return Rig(TruePendulum(0.57288, 0.5, _GRAVITY, 0.0), 2.0, 100.0, physics)
    if name == "paper":
        return Rig(TruePendulum(), 10.0, 100.0, _physics("paper", 2**14, 0.005))
    if name == "desk":
        physics = _physics("desk", 2**12, 0.004, viscous_friction=1e-4, dry_friction=1e-3)
        return Rig(TruePendulum(0.06, 0.1, _GRAVITY, 0.0), 0.04, 200.0, physics)
    raise ValueError(f"rig must be {', '.join(NAMES)} or a seed from 0 up, or cart or rotary, got {name!r}")


def _physics(name: str, encoder_steps: int, delay: float, **more: Any) -> Physics:
    return Physics(
        plant=f"{__name__}:plant_{name}",
        initial_state=(math.pi, 0.0),
        encoder_steps=encoder_steps,
        command_delay=delay,
        velocity_signal="velocity_sd" in more,
        **more,
    )


def _random_rig(seed: int) -> Rig:
    random = np.random.default_rng(seed)
    length, mass = np.exp(random.uniform(np.log([0.1, 0.05]), np.log([1.0, 3.0]))).tolist()
    weight = mass * _GRAVITY * length  # Gravity's greatest torque.
    inertia = mass * length**2
    physics = _physics(
        str(seed),
        2 ** int(random.integers(12, 17)),
        random.uniform(0, 0.08 * math.sqrt(length / _GRAVITY)),
        delay_jitter=random.uniform(0, 0.002),
        dry_friction=random.uniform(0, 0.04 * weight),
        viscous_friction=random.uniform(0, 0.7 * inertia),
    )
    return Rig(
        TruePendulum(mass, length, _GRAVITY, random.uniform(0, 0.5)),
        random.uniform(0.6, 2) * weight,
        200.0 if length < 0.25 else 100.0,
        physics,
        offset=random.uniform(-math.pi, math.pi),
        sign=float(random.choice((-1, 1))),
    )


def __getattr__(name: str) -> TruePendulum:
    """Make each rig's plant importable as ``plant_NAME``, which is how the simulator is told of it."""
    if not name.startswith("plant_"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return rig_named(name.removeprefix("plant_")).plant
