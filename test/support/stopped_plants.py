"""Plants with real end stops, which halt the joint. They share no code with the simulator."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

SUBSTEP = 1e-3  # s
MIDDLES = {
    "hanging": math.pi,
    "standing": 0.0,
    "level": 0.0,
    "sideways": math.pi / 2,
    "raised": -math.pi / 5,
    "lowered": 3 * math.pi / 4,
}


@dataclass
class StoppedJoint:
    """A point mass on a link. Its position counts from the middle between the stops.

    Attributes:
        strength: The torque limit over gravity's greatest torque.
        half: The stated distance from the middle to each stop, rad.
        short: The real stops are this much nearer, rad.
        bounce: Share of its speed with which the joint leaves a stop.
        scale: Reported units per rad.
        contacts: The time and speed of each substep in which the joint was on a stop.
    """

    mass: float
    length: float
    pose: str
    strength: float
    half: float
    position: float = 0.0
    rate: float = 100.0
    delay: float = 0.005
    dry_share: float = 0.01
    steps: int = 4096
    short: float = 0.0
    bounce: float = 0.0
    scale: float = 1.0

    def __post_init__(self):
        self.weight = self.mass * 9.81 * self.length
        self.limit = self.strength * self.weight
        self.stops = (-self.half, self.half)
        self.speed = 0.0
        self.t = 0.0
        self.contacts = []
        self.furthest = 0.0
        self._queue = deque([0.0] * round(self.delay / SUBSTEP))

    def read(self):
        step = math.tau / self.steps
        return np.array([self.scale * step * round(self.position / step), 0.0])

    def advance(self, command):
        inertia = self.mass * self.length**2
        dry = self.dry_share * self.weight / inertia * SUBSTEP
        for _ in range(round(1 / self.rate / SUBSTEP)):
            self._queue.append(command)
            torque = self._queue.popleft()
            if self.pose != "level":
                torque += self.weight * math.sin(MIDDLES[self.pose] + self.position)
            free = self.speed + SUBSTEP * (torque / inertia - 0.2 * self.speed)
            speed = math.copysign(max(abs(free) - dry, 0.0), free)
            self.position += SUBSTEP * (self.speed + speed) / 2
            self.speed = speed
            self.t += SUBSTEP
            if abs(self.position) >= self.half - self.short:
                self.contacts.append((self.t, abs(self.speed)))
                self.position = math.copysign(self.half - self.short, self.position)
                if self.speed * self.position > 0:
                    self.speed *= -self.bounce
            self.furthest = max(self.furthest, abs(self.position))


@dataclass
class VelocityCart:
    """A cart whose speed follows its command with a first-order ``lag``, as a stepper's does, and its pole.

    Attributes:
        gain: m/s per unit of command.
        angle: Of the pole, from upright.
        scale: Reported units per rad of the pole.
        contacts: The time and speed of each substep in which the cart was on a stop.
    """

    lag: float
    rate: float = 100.0
    delay: float = 0.002
    gain: float = 1.0
    limit: float = 1.0
    length: float = 0.35
    half: float = 0.4
    position: float = 0.0
    angle: float = math.pi
    short: float = 0.0
    scale: float = 1.0

    def __post_init__(self):
        self.stops = (-self.half, self.half)
        self.speed = self.spin = self.t = self.furthest = 0.0
        self.contacts = []
        self._queue = deque([0.0] * round(self.delay / SUBSTEP))

    @property
    def tilt(self):
        return abs(math.remainder(self.angle, math.tau))

    def read(self):
        step = math.tau / 4096
        return np.array(
            [round(self.position * 4e4) / 4e4, self.scale * step * round(self.angle / step), 0, 0]
        )

    def advance(self, command):
        for _ in range(round(1 / self.rate / SUBSTEP)):
            self._queue.append(command)
            speed = self.speed - math.expm1(-SUBSTEP / self.lag) * (
                self.gain * self._queue.popleft() - self.speed
            )
            self.position += SUBSTEP * (self.speed + speed) / 2
            self.t += SUBSTEP
            if abs(self.position) >= self.half - self.short:
                self.contacts.append((self.t, abs(speed)))
                self.position = math.copysign(self.half - self.short, self.position)
                speed = 0.0
            self.angle += SUBSTEP * self.spin / 2
            kick = SUBSTEP * 9.81 * math.sin(self.angle) - (speed - self.speed) * math.cos(self.angle)
            self.spin += kick / self.length - SUBSTEP * 0.05 * self.spin
            self.angle += SUBSTEP * self.spin / 2
            self.speed = speed
            self.furthest = max(self.furthest, abs(self.position))


def run_experiment(experiment, plant, seconds=math.inf):
    """Run until there is a verdict, or for so many seconds. Return the commands."""
    commands = []
    while not experiment.verdict and plant.t < seconds:
        command = experiment(plant.t, plant.read())
        experiment.sent(command, 0.0)
        commands.append(float(command[0]))
        plant.advance(commands[-1])
    return np.array(commands)
