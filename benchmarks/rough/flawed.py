"""A rig's plant: MuJoCo for the mechanism, with the drive and the encoder around it."""

from __future__ import annotations

import math
import random

import mujoco
from scipy.optimize import brentq

from .drive import Drive
from .mechanism import model_of, subdivide
from .plant import State
from .rig import Rig

# Friction falls from its value at rest around this speed, over the natural frequency: 0.04 rad/s at 0.5 m.
STRIBECK_SPEED = 0.01
REST_SEARCH = 0.002  # Stride of the search for the hanging equilibrium, in rad; far less than a cog.


class FlawedPlant:
    """The ``Plant`` of a ``Rig``. The seed is that of its noise and jitter.

    Semi-implicit Euler is the leapfrog method if its speeds are taken to be half a step old. So the drive's
    clock runs half a step behind here. The motion is then of second order, and has no lead over the torque.
    """

    def __init__(self, rig: Rig, seed: int = 0, weightless: bool = False) -> None:
        self.rig = rig
        self.zero = rig.zero
        self.sign = rig.sign
        self.frequency = rig.frequency
        self.motion: list[State] = []
        self._ticks, self._steps = subdivide(rig)
        self._tick = 1 / rig.rate / self._ticks
        self._half_step = self._tick / self._steps / 2
        self._model = model_of(rig, 2 * self._half_step)
        self._weight = 0.0 if weightless else rig.weight  # As on a vertical axis.
        self._model.opt.gravity *= not weightless
        self._data = data = mujoco.MjData(self._model)
        # A memoryview is indexed several times faster than an array, and gives plain floats.
        self._angles, self._speeds, self._accelerations, self._applied = map(
            memoryview, (data.qpos, data.qvel, data.qacc, data.qfrc_applied)
        )
        self._dry, self._damping = map(memoryview, (self._model.dof_frictionloss, self._model.dof_damping))
        self._full_damping = self._damping.tolist()
        self._drive = Drive(rig, -self._half_step)
        self._random = random.Random(seed)
        self._count = 0
        self._applied[-1] = rig.torque_offset
        self.place(self._hanging(), 0.0)

    @property
    def state(self) -> State:
        return self._angles[0], self._speeds[0] + self._half_step * self._accelerations[0]

    @property
    def twist(self) -> float:
        """The rotor's angle less the link's."""
        return self._angles[-1] - self._angles[0]

    def read(self) -> tuple[float, float, float]:
        return self._reading

    def advance(self, torque: float, age: float | None = None) -> None:
        """An ``age`` takes the place of the reading's, for a real computer."""
        rig = self.rig
        angles = self._angles
        speeds = self._speeds
        half_step = self._half_step
        now = self._count / rig.rate
        age = self._reading[2] if age is None else age
        self._drive.send(rig.sign * torque, now + age + rig.delay + rig.drive_jitter * self._random.random())
        self.motion = []
        for tick in range(1, self._ticks + 1):
            self._apply(self._drive.mean_torque(now + tick * self._tick - half_step))
            mujoco.mj_step(self._model, self._data, self._steps)
            self.motion.append((angles[0] - half_step * speeds[0], speeds[0]))
        self._count += 1
        if self._data.time < now + 0.5 / rig.rate:  # MuJoCo starts again from zero after a bad number.
            raise FloatingPointError(f"the simulation diverged at {now:.3f} s, under a torque of {torque}")
        self._measure()

    def place(self, angle: float, speed: float) -> None:
        self._data.qvel[:] = speed
        self._angles[-1] = self._rotor_holding(angle)
        self._angles[0] = angle
        mujoco.mj_forward(self._model, self._data)
        self._data.qvel[:] -= self._half_step * self._data.qacc
        self._measure()

    def holding_torque(self, angle: float) -> float:
        return -self._weight * math.sin(angle) / (1 - self.rig.weakening * math.exp(-(angle**2)))

    def _apply(self, torque: float) -> None:
        """Set the rotor's torque and friction for one tick, from the motor's mean torque in it."""
        rig = self.rig
        speed = self._speeds[-1]
        angle = self._angles[-1] + speed * (self._tick / 2 - self._half_step)  # In the middle of the tick.
        dry = rig.dry + rig.load_friction * abs(torque)
        if rig.standstill != 1:
            dry *= 1 + (rig.standstill - 1) * math.exp(-((speed / STRIBECK_SPEED / self.frequency) ** 2))
        if rig.cogging:
            torque += self._cogging(angle)
        if rig.weakening:
            gain = 1 - rig.weakening * math.exp(-(math.remainder(angle, math.tau) ** 2))
            torque = gain * torque
            dry = gain * dry
            self._damping[0] = gain * self._full_damping[0]
            self._damping[-1] = gain * self._full_damping[-1]
        self._applied[-1] = torque
        self._dry[-1] = dry

    def _cogging(self, angle: float) -> float:
        return self.rig.cogging * math.sin(self.rig.cogs * angle + self.rig.cogging_phase)

    def _rotor_holding(self, angle: float) -> float:
        """Return the rotor's angle at which it carries the link's weight."""
        load = -self._weight * math.sin(angle)
        return angle + load / self.rig.belt + math.copysign(self.rig.backlash / 2, load)

    def _hanging(self) -> float:
        """Return the stable equilibrium next to straight down, which an offset and cogging move."""

        def torque(angle: float) -> float:
            motor = self.rig.torque_offset + self._cogging(self._rotor_holding(angle))
            return motor + self.rig.weight * math.sin(angle)

        stride = math.copysign(REST_SEARCH, torque(math.pi))
        for count in range(round(math.pi / 2 / REST_SEARCH)):
            angle = math.pi + count * stride
            if torque(angle + stride) * stride <= 0:
                return brentq(torque, angle, angle + stride)
        raise ValueError(f"the link cannot hang under a torque offset of {self.rig.torque_offset} N·m")

    def _measure(self) -> None:
        rig = self.rig
        angle = self._angles[-1]
        uniform = self._random.uniform
        angle += rig.eccentricity * math.sin(angle + rig.eccentricity_phase)
        if rig.encoder_noise:
            angle += self._random.gauss(0, rig.encoder_noise)
        if rig.encoder_steps:
            angle = round(angle * rig.encoder_steps / math.tau) * math.tau / rig.encoder_steps
        stamp = self._count / rig.rate + rig.stamp_error * uniform(-1, 1)
        self._reading = stamp, rig.zero + rig.sign * angle, rig.computer_jitter * uniform(0, 2)
