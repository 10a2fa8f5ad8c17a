"""The third-order observer of the laws that prove nothing.

For each joint it estimates the position, the speed, and a constant disturbance that the model does not
explain. It reads only positions, and predicts the state through the commands that are still on their way.
"""

from __future__ import annotations

import math
import operator
from collections import deque
from dataclasses import dataclass
from typing import TypeVar

from ...core.joints import wrap
from ...core.model import Pendulum
from ...core.settings import GuaranteeSettings
from .quiet import quiet_bandwidth

_Model = TypeVar("_Model", bound="RoughModel")
_Values = list[float]


class Observer:
    """Each cycle: ``observe``, then ``sent``. A subclass supplies the model.

    A state is a list of the positions and then the speeds. Its last position is an angle.

    Attributes:
        bandwidth: Where each joint's three poles lie, in rad/s.
        delay: From a measurement until its command acts, in s.
        longest_gap: After so many seconds without a measurement, the estimate starts afresh.
    """

    def __init__(self) -> None:
        self.bandwidth = 1.0
        self.delay = 0.0
        self.longest_gap = 1.0
        self._t = -math.inf
        self._commands = deque([(-math.inf, 0.0)])  # When each begins to act, and its value.

    def start(self, t: float, state: _Values, samples: float = math.inf) -> None:
        """Take this as the state at ``t``, as well known as from so many ``samples``."""
        self._t = t
        self._state = list(state)
        self._samples = samples
        self._disturbances = [0.0] * (len(state) // 2)

    def observe(self, t: float, measured: _Values, samples: float = math.inf) -> None:
        """Take the state measured at ``t``. Its speeds, and ``samples``, count only for a fresh start."""
        step = t - self._t
        commands = self._commands
        if not 0 < step < self.longest_gap:
            commands.append((t, 0.0))
            self.start(t, measured, samples)
            return
        state = self._predict(step)
        while len(commands) > 1 and commands[1][0] <= t:
            commands.popleft()

        # At first a straight line through all samples is quicker than the observer.
        self._samples += 1
        line_gain = 6 / (self._samples + 1)
        pole = math.exp(-self.bandwidth * step)
        position_gain = max(1 - pole**3, line_gain * (2 - 1 / self._samples) / 3)
        speed_gain = max(1.5 * (1 - pole**2) * (1 - pole), line_gain / self._samples) / step

        joints = len(self._disturbances)
        innovations = list(map(operator.sub, measured[:joints], state))
        innovations[-1] = wrap(innovations[-1])
        disturbance_gain = (1 - pole) ** 3 / step**2
        for joint, force in enumerate(self._forces(state, innovations)):
            state[joint] = measured[joint] - (1 - position_gain) * innovations[joint]
            state[joints + joint] += speed_gain * innovations[joint]
            self._disturbances[joint] += disturbance_gain * force
        self._t = t
        self._state = state

    def sent(self, command: float) -> None:
        """Take the command that went to the motor in this cycle."""
        self._commands.append((max(self._t + self.delay, self._commands[-1][0]), command))

    def command_integrals(self, span: float) -> tuple[float, float]:
        """Return the command's first and second integral over ``span`` seconds from the last measurement."""
        first = second = 0.0
        until = end = self._t + span
        for onset, command in reversed(self._commands):
            if onset < until:
                since = onset if onset > self._t else self._t
                impulse = command * (until - since)
                first += impulse
                second += impulse * (end - (until + since) / 2)
                until = since
        return first, second

    def _predict(self, span: float) -> _Values:
        """Return the model's state ``span`` seconds after the last measurement."""
        raise NotImplementedError

    def _forces(self, state: _Values, accelerations: _Values) -> _Values:
        """Return the disturbances that would add these accelerations."""
        return accelerations


@dataclass
class RoughModel:
    """θ̈ = gravity(θ) − drag·θ̇ − friction·sign θ̇ + gain_at(θ)·u, for a torque that acts ``delay`` s late.

    This is a pendulum of frequency ``omega``, with θ = 0 upright. Another joint is steered at ``omega``.
    """

    omega: float = 1.0
    gain: float = 1.0
    drag: float = 0.0
    friction: float = 0.0
    delay: float = 0.0

    @classmethod
    def of(cls: type[_Model], pendulum: Pendulum, settings: GuaranteeSettings) -> _Model:
        """Return the model of a commissioned joint."""
        omega = math.sqrt(abs(pendulum.gravity / pendulum.length))
        gain = 1 / (pendulum.mass * pendulum.length**2)
        return cls(omega, gain, gain * pendulum.damping, delay=mean_delay(settings))

    def gravity(self, angle: float) -> float:
        """Return the acceleration at rest with no torque."""
        return self.omega**2 * math.sin(angle)

    def gain_at(self, angle: float) -> float:
        """Return the input gain at this angle."""
        return self.gain


class JointObserver(Observer):
    """The observer of one joint with a motor. Each cycle: ``update``, then ``sent``.

    Attributes:
        angle: Predicted for the time when the next torque will act.
        speed: Likewise.
        disturbance: The acceleration that the model does not explain.
    """

    def __init__(self, model: RoughModel, limit: float) -> None:
        super().__init__()
        self.model = model
        self.limit = limit
        self.angle = self.speed = self.disturbance = 0.0

    def update(self, t: float, angle: float) -> None:
        """Take the angle that was measured at ``t``."""
        self.delay = self.model.delay
        self.longest_gap = 1 / self.model.omega
        self.observe(t, [angle, 0.0], samples=1)
        self.disturbance = self._disturbances[0]
        self.angle, self.speed = self._predict(self.delay)

    def spare_the_motor(self, stiffness: float, position_error: float) -> None:
        """Lower the bandwidth if the encoder is noisy, for a law with poles at ω and ``stiffness``·ω."""
        omega = self.model.omega
        gains = stiffness * omega**2, (1 + stiffness) * omega
        self.bandwidth = quiet_bandwidth(self.bandwidth, *gains, position_error, self.model.gain * self.limit)

    def torque_for(self, acceleration: float) -> float:
        """Return the torque within the limit that comes nearest to adding this acceleration."""
        return clip(acceleration / self.model.gain_at(self.angle), self.limit)

    def _predict(self, span: float) -> _Values:
        model = self.model
        angle, speed = self._state
        impulse, moment = self.command_integrals(span)
        middle = angle + speed * span / 2
        gain = model.gain_at(middle)
        free = model.gravity(middle) + self.disturbance
        pushed = gain * impulse
        free -= model.drag * (speed + (free * span + pushed) / 2)
        return [angle + span * (speed + free * span / 2) + gain * moment, speed + free * span + pushed]


def clip(value: float, limit: float) -> float:
    """Return the nearest value within ± ``limit``."""
    if value < -limit:
        return -limit
    return limit if value > limit else value


def mean_delay(settings: GuaranteeSettings) -> float:
    """Return the middle of the range of delays, in s."""
    return (settings.delay_min + max(settings.delay_max, settings.delay_min)) / 2
