"""Plants for carried_poles.py, built apart from the simulator: in plain Python, in MuJoCo, and at the bounds.

The first two take a rig of ``sim_pendulum.carried_poles``, and speak in its driver's coordinates.
"""

import itertools
import math
from collections import deque

import numpy as np

SUBSTEP = 5e-4  # s


class Plant:
    """The driver's side: zeros, directions, encoders and the delay.

    ``trace`` has rows of a stamp in s and an age in ms, which are replayed in a circle. With a ``tick`` in s,
    a command waits for the driver's next one.

    Attributes:
        path: The true (p, θ, ṗ, θ̇) in each substep since the measurement before.
    """

    def __init__(self, rig, start=None, trace=None, tick=0.0):
        self.rig = rig
        self.period = 1 / rig.told["rate"]
        self.h = self.period / max(round(self.period / SUBSTEP), 1)
        self.tick = tick
        cycles = [(self.period, 0.0)] if trace is None else zip(np.diff(trace[:, 0]), trace[:, 1] / 1e3)
        self.cycles = itertools.cycle(cycles)
        self.gap, self.age = next(self.cycles)
        self.queue = deque()
        self.x = list(start or rig.physics.initial_state)
        self.substeps = 0
        self.t = self.u = 0.0
        self.path = []

    def read(self):
        rig = self.rig
        parts = zip(self.x, rig.physics.resolution, rig.offset, rig.sign)
        return [offset + sign * step * round(q / step) for q, step, offset, sign in parts]

    def step(self, command):
        sent = self.t + self.age
        if self.tick:
            sent = self.tick * (math.floor(sent / self.tick + 1e-6) + 1)
        self.queue.append(((sent + self.rig.physics.command_delay) / self.h, self.rig.sign[0] * command))
        self.path = []
        for _ in range(round(self.gap / self.h)):
            self.substeps += 1
            mean = self.u
            while self.queue and self.queue[0][0] < self.substeps - 1e-6:
                onset, value = self.queue.popleft()
                mean += (value - self.u) * min(self.substeps - onset, 1.0)
                self.u = value
            self.path.append(self.x)
            self.advance(mean)
        self.t = self.substeps * self.h
        self.gap, self.age = next(self.cycles)


class Lagrangian(Plant):
    """Midpoint steps. Dry friction is the force within its bound that comes nearest to stopping a joint."""

    def advance(self, u):
        plant = self.rig.plant
        h = self.h
        p, angle, speed, rate = self.x
        most, pole_most = self.rig.physics.joint_friction
        moment = plant.pole_mass * plant.pole_length / 2
        first = second = rub = pole_rub = 0.0
        middle = angle + h / 2 * rate
        a, b, c = plant.inertias(middle)
        sin = math.sin(middle)
        spin = c * sin * math.cos(middle) if plant.arm else 0.0
        det = a * c - b * b
        for _ in range(3):
            v = speed + h / 2 * first
            w = rate + h / 2 * second
            f = u + moment * (plant.arm or 1) * sin * w * w - 2 * spin * v * w - plant.viscous[0] * v
            g = 9.81 * moment * sin + spin * v * v - plant.viscous[1] * w
            rub = min(max((b * (g + pole_rub) - det * speed / h) / c - f, -most), most)
            pole_rub = min(max((b * (f + rub) - det * rate / h) / a - g, -pole_most), pole_most)
            f = f + rub
            g = g + pole_rub
            first = (c * f - b * g) / det
            second = (a * g - b * f) / det
        self.x = [
            p + h * (speed + h / 2 * first),
            angle + h * (rate + h / 2 * second),
            speed + h * first,
            rate + h * second,
        ]


def mujoco_xml(rig, timestep):
    """Return the rig as MuJoCo's model, with rods of some thickness."""
    plant = rig.plant
    dry = rig.physics.joint_friction
    if plant.arm:
        joint = 'type="hinge" axis="0 0 1"'
        body = f'type="cylinder" fromto="0 0 0 0 {-plant.arm} 0" size="0.003"'
    else:
        joint = 'type="slide" axis="1 0 0"'
        body = 'type="box" size="0.08 0.04 0.03"'
    return f"""<mujoco><option timestep="{timestep}"><flag contact="disable"/></option><worldbody><body>
      <joint name="driven" {joint} damping="{plant.viscous[0]}" frictionloss="{dry[0]}"/>
      <geom {body} mass="{plant.mass}"/>
      <body pos="0 {-plant.arm} 0">
        <joint name="pole" axis="0 1 0" damping="{plant.viscous[1]}" frictionloss="{dry[1]}"/>
        <geom type="cylinder" fromto="0 0 0 0 0 {plant.pole_length}" size="0.004" mass="{plant.pole_mass}"/>
      </body></body></worldbody><actuator><motor joint="driven"/></actuator></mujoco>"""


class MuJoCo(Plant):
    """With its default integrator, semi-implicit Euler, and its soft friction."""

    def __init__(self, rig, start=None, **timing):
        import mujoco

        super().__init__(rig, start, **timing)
        self.model = mujoco.MjModel.from_xml_string(mujoco_xml(rig, self.h))
        self.data = mujoco.MjData(self.model)
        self.mj_step = mujoco.mj_step
        self.data.qpos[:] = self.x[:2]
        self.data.qvel[:] = self.x[2:]

    def advance(self, u):
        data = self.data
        data.ctrl[0] = u
        self.mj_step(self.model, data)
        self.x = data.qpos.tolist() + data.qvel.tolist()


class Equations:
    """The equations of docs/underactuated.md for these ``dynamics``, apart from the package's own."""

    def __init__(self, dynamics):
        self.dynamics = list(dynamics)

    def slope(self, x, force, pole_force):
        inertia, coupling, damping, spring, offset, _, lever, gravity, spin, pole_damping = self.dynamics
        p, angle, speed, rate = x
        sin = math.sin(angle)
        cos = math.cos(angle)
        swung = spin * coupling / lever
        driven = force - offset - spring * p - damping * speed
        driven += coupling * sin * rate**2 - swung * math.sin(2 * angle) * speed * rate
        pole = pole_force + (gravity + spin * speed**2 * cos) * sin - pole_damping * rate
        first = (driven - coupling * cos * pole) / (inertia + swung * sin**2 - coupling * lever * cos**2)
        return speed, rate, first, pole - lever * cos * first

    def advance(self, x, seconds, *forces):
        """Return the state after one step of the classical Runge-Kutta rule."""
        a = self.slope(x, *forces)
        b = self.slope([y + seconds / 2 * k for y, k in zip(x, a)], *forces)
        c = self.slope([y + seconds / 2 * k for y, k in zip(x, b)], *forces)
        d = self.slope([y + seconds * k for y, k in zip(x, c)], *forces)
        return [y + seconds / 6 * (i + 2 * j + 2 * k + m) for y, i, j, k, m in zip(x, a, b, c, d)]


class AtTheBounds:
    """A file's own model, in its coordinates, with both forces and both encoders at their bounds.

    Each error changes its sign at random, at a pace that changes too. Each command begins at one end of its
    range, and now and then the next measurement comes as late as the file's stall allows.
    """

    def __init__(self, values, seed):
        self.values = values
        self.equations = Equations(values["dynamics"])
        self.random = np.random.default_rng(seed)
        self.bounds = 0.9999 * np.array([*values["disturbance"], *values["position_error"]])
        self.signs = np.ones(4)
        self.paces = np.ones(4)
        self.period = 1 / values["rate"]
        self.stall = sum(values["backup"][19:]) + 0.249 * self.period
        self.x = [0.0] * 4
        self.t = self.u = self.age = 0.0
        self.queue = deque()

    def read(self):
        random = self.random
        if random.random() < self.period / 2:
            self.paces = math.sqrt(self.values["dynamics"][7]) * np.exp(random.uniform(-3, 3, 4))
        self.signs[random.random(4) < self.paces * self.period] *= -1
        if "drive_delay" in self.values:
            age = random.choice((0.0, self.values["delay_max"] - self.values["drive_delay"][1]))
            self.age = max(age, self.age - self.period / 2)  # Commands are sent in their order.
        return self.x[:2] + (self.signs * self.bounds)[2:]

    def step(self, command, may_stall):
        """Go on to the next measurement, and return the states on the way."""
        values = self.values
        delays = values.get("drive_delay", (values["delay_min"], values["delay_max"]))
        self.queue.append((self.t + self.age + delays[int(self.random.integers(2))], command))
        end = self.t + self.period
        if may_stall and self.random.random() < 0.03:
            end += self.stall
        force, pole_force, _, _ = (self.signs * self.bounds).tolist()
        path = []
        while self.t < end:
            while self.queue and self.queue[0][0] <= self.t:
                _, self.u = self.queue.popleft()
            until = min(self.queue[0][0] if self.queue else end, end, self.t + 4 * SUBSTEP)
            self.x = self.equations.advance(self.x, until - self.t, self.u + force, pole_force)
            self.t = until
            path.append(self.x)
        return np.array(path)
