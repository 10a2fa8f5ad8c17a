"""Plants for carried_poles.py, built apart from the simulator: one in plain Python, and one in MuJoCo.

Each takes a rig of ``sim_pendulum.carried_poles``, and speaks in its driver's coordinates.
"""

import math
from collections import deque

SUBSTEP = 5e-4  # s


class Plant:
    """The driver's side: zeros, directions, encoders and the delay.

    Attributes:
        path: The true (p, θ, ṗ, θ̇, p̈, θ̈) in each substep of the last period, with its command's number.
    """

    def __init__(self, rig, start=None):
        self.rig, self.period = rig, 1 / rig.told["rate"]
        self.substeps = max(round(self.period / SUBSTEP), 1)
        self.h = self.period / self.substeps
        self.queue = deque([(0.0, -1)] * round(rig.physics.command_delay / self.h))
        self.x, self.count, self.path = list(start or rig.physics.initial_state), 0, []

    def read(self):
        rig = self.rig
        parts = zip(self.x, rig.physics.resolution, rig.offset, rig.sign)
        return [offset + sign * step * round(q / step) for q, step, offset, sign in parts]

    def step(self, command):
        self.queue.extend([(self.rig.sign[0] * command, self.count)] * self.substeps)
        self.path, self.count = [], self.count + 1
        for _ in range(self.substeps):
            u, number = self.queue.popleft()
            self.path.append((*self.x, *self.advance(u), number))


class Lagrangian(Plant):
    """Midpoint steps. Dry friction is the force within its bound that comes nearest to stopping a joint."""

    def advance(self, u):
        plant, h, (p, angle, speed, rate) = self.rig.plant, self.h, self.x
        (most, pole_most), moment = self.rig.physics.joint_friction, plant.pole_mass * plant.pole_length / 2
        first = second = rub = pole_rub = 0.0
        middle = angle + h / 2 * rate
        (a, b, c), sin = plant.inertias(middle), math.sin(middle)
        spin, det = c * sin * math.cos(middle) if plant.arm else 0.0, a * c - b * b
        for _ in range(3):
            v, w = speed + h / 2 * first, rate + h / 2 * second
            f = u + moment * (plant.arm or 1) * sin * w * w - 2 * spin * v * w - plant.viscous[0] * v
            g = 9.81 * moment * sin + spin * v * v - plant.viscous[1] * w
            rub = min(max((b * (g + pole_rub) - det * speed / h) / c - f, -most), most)
            pole_rub = min(max((b * (f + rub) - det * rate / h) / a - g, -pole_most), pole_most)
            f, g = f + rub, g + pole_rub
            first, second = (c * f - b * g) / det, (a * g - b * f) / det
        self.x = [
            p + h * (speed + h / 2 * first),
            angle + h * (rate + h / 2 * second),
            speed + h * first,
            rate + h * second,
        ]
        return first, second


def mujoco_xml(rig, timestep):
    """Return the rig as MuJoCo's model, with rods of some thickness."""
    plant, dry = rig.plant, rig.physics.joint_friction
    if plant.arm:
        joint = 'type="hinge" axis="0 0 1"'
        body = f'type="cylinder" fromto="0 0 0 0 {-plant.arm} 0" size="0.003"'
    else:
        joint, body = 'type="slide" axis="1 0 0"', 'type="box" size="0.08 0.04 0.03"'
    return f"""<mujoco><option timestep="{timestep}"><flag contact="disable"/></option><worldbody><body>
      <joint name="driven" {joint} damping="{plant.viscous[0]}" frictionloss="{dry[0]}"/>
      <geom {body} mass="{plant.mass}"/>
      <body pos="0 {-plant.arm} 0">
        <joint name="pole" axis="0 1 0" damping="{plant.viscous[1]}" frictionloss="{dry[1]}"/>
        <geom type="cylinder" fromto="0 0 0 0 0 {plant.pole_length}" size="0.004" mass="{plant.pole_mass}"/>
      </body></body></worldbody><actuator><motor joint="driven"/></actuator></mujoco>"""


class MuJoCo(Plant):
    """With its default integrator, semi-implicit Euler, and its soft friction."""

    def __init__(self, rig, start=None):
        import mujoco

        super().__init__(rig, start)
        self.model = mujoco.MjModel.from_xml_string(mujoco_xml(rig, self.h))
        self.data, self.mj_step = mujoco.MjData(self.model), mujoco.mj_step
        self.data.qpos[:], self.data.qvel[:] = self.x[:2], self.x[2:]

    def advance(self, u):
        data, before = self.data, self.x
        data.ctrl[0] = u
        self.mj_step(self.model, data)
        self.x = data.qpos.tolist() + data.qvel.tolist()
        return (self.x[2] - before[2]) / self.h, (self.x[3] - before[3]) / self.h
