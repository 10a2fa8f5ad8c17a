"""Pendulums as simulators give them: with their own integrators, exact positions and no delay."""

from __future__ import annotations

import math
from dataclasses import dataclass

import gymnasium
import mujoco
import numpy as np

from .plant import State


@dataclass(frozen=True)
class GymRig:
    """Gymnasium's Pendulum-v1, with a time step of one period."""

    rate: float = 20.0
    torque_limit: float = 2.0


@dataclass(frozen=True)
class MjcfRig:
    """A MuJoCo model with all default options, of one hinge and one motor.

    Attributes:
        body: MJCF of the body's contents, with a joint named ``hinge``.
        upright: The joint's position when the pendulum stands.
        gear: The motor's torque per unit of control.
    """

    body: str
    upright: float
    torque_limit: float
    rate: float
    gear: float = 1.0


class GymPlant:
    """The ``Plant`` of a ``GymRig``. Its position comes from the observation, and so wraps around."""

    zero = 0.0
    sign = 1.0

    def __init__(self, rig: GymRig, seed: int = 0) -> None:
        self.rig = rig
        self._count = 0
        self.motion: list[State] = []
        self._env = env = gymnasium.make("Pendulum-v1").unwrapped  # Without the limit on an episode's length.
        env.reset(seed=seed)
        env.dt = 1 / rig.rate
        env.max_torque = rig.torque_limit
        self.frequency = math.sqrt(1.5 * env.g / env.l)
        self.place(math.pi, 0.0)

    @property
    def state(self) -> State:
        return tuple(self._env.state.tolist())

    def read(self) -> tuple[float, float, float]:
        return self._count / self.rig.rate, math.atan2(self._observation[1], self._observation[0]), 0.0

    def advance(self, torque: float) -> None:
        self._observation = self._env.step(np.array([torque]))[0]
        self.motion = [self.state]
        self._count = self._count + 1

    def place(self, angle: float, speed: float) -> None:
        self._env.state = np.array([angle, speed])
        self._observation = np.array([math.cos(angle), math.sin(angle), speed], dtype=np.float32)

    def holding_torque(self, angle: float) -> float:
        return -self._env.m * self._env.g * self._env.l / 2 * math.sin(angle)


class MjcfPlant:
    """The ``Plant`` of an ``MjcfRig``.

    Attributes:
        weight: Gravity's greatest torque, in N·m.
    """

    sign = 1.0

    def __init__(self, rig: MjcfRig, seed: int = 0) -> None:
        self.rig = rig
        self.zero = rig.upright
        self._count = 0
        self.motion: list[State] = []
        most = rig.torque_limit / rig.gear
        self._model = model = mujoco.MjModel.from_xml_string(f"""
            <mujoco>
              <worldbody><body>{rig.body}</body></worldbody>
              <actuator><motor joint="hinge" gear="{rig.gear}" ctrlrange="{-most} {most}"/></actuator>
            </mujoco>""")
        self._data = mujoco.MjData(model)
        self._steps = round(1 / rig.rate / model.opt.timestep)
        if not math.isclose(self._steps * model.opt.timestep * rig.rate, 1):
            raise ValueError(f"a period must be whole steps of {model.opt.timestep} s, got {rig.rate} Hz")
        self.place(math.pi / 2, 0.0)
        self.weight = -float(self._data.qfrc_bias[0])
        self.frequency = math.sqrt(self.weight / model.dof_M0[0])
        self.place(math.pi, 0.0)

    @property
    def state(self) -> State:
        return self._data.qpos.item() - self.zero, self._data.qvel.item()

    def read(self) -> tuple[float, float, float]:
        return self._count / self.rig.rate, self._data.qpos.item(), 0.0

    def advance(self, torque: float) -> None:
        self._data.ctrl[0] = torque / self.rig.gear
        self.motion = []
        for _ in range(self._steps):
            mujoco.mj_step(self._model, self._data)
            self.motion.append(self.state)
        self._count += 1

    def place(self, angle: float, speed: float) -> None:
        self._data.qpos[0] = self.zero + angle
        self._data.qvel[0] = speed
        mujoco.mj_forward(self._model, self._data)

    def holding_torque(self, angle: float) -> float:
        return -self.weight * math.sin(angle)
