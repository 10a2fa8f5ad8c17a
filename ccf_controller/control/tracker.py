"""Bounds on the true state of a running loop, and whether its measurements agree with them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.settings import GuaranteeSettings
from .kernel import compiled_for
from .kernel.local_model import UNKNOWN, new_commands
from .kernel.observer import new_history, observe
from .kernel.reach import new_motion, predict
from .kernel.sensor_noise import gauge_errors, new_gauge
from .local_models import LocalModels

WINDOW = 0.3
"""s of measurements that an estimate rests on, and that must agree."""

HOLD = 1.25
"""Periods from one cycle's measurement to the next one's, at most."""

_MOST_SAMPLES = 400
_GAUGING = 8  # Samples before their noise can be told.


class Tracker:
    """Each cycle: ``observe``, ``begin`` a command, perhaps ``fit`` it, and say what was ``sent``.

    Under ``continuous`` the stated bounds are taken as they are. Under ``sampled`` the sensors' errors are
    estimated, and a command may come up to a period late.

    Attributes:
        start: Bounds on the true state when the newest command can first act. Angles are not wrapped.
        span: The time from then until the next command has begun for sure.
        origin: The whole turns to take from such a state, for the model and the certificates.
    """

    def __init__(self, settings: GuaranteeSettings) -> None:
        joints, period = len(settings.joint_names), 1 / settings.rate
        self._joints, self._wrap = joints, settings.wrap_angles
        self._proves = settings.guarantee == "continuous"
        self._trusts_velocity = not self._proves or settings.velocity_error >= 0
        self._delay_min = settings.delay_min
        self._delay_max = (
            settings.delay_max if self._proves else max(settings.delay_max, self._delay_min + period)
        )
        self.span = self._delay_max - self._delay_min + HOLD * period
        self.history = new_history(min(max(math.ceil(WINDOW / period) + 2, 64), _MOST_SAMPLES), joints)
        self.commands = new_commands(64 + math.ceil(2 * self._delay_max / period), joints)
        self.commands.growth.disturbance[:] = settings.per_joint(settings.disturbance)
        gauge, motion = new_gauge(joints), new_motion(joints)
        gauge.stated_position[:] = np.maximum(settings.per_joint(settings.position_error), 0)
        gauge.stated_velocity[:] = max(settings.velocity_error, 0)
        self.history.position_error[:], self.history.velocity_error[:] = (
            gauge.stated_position,
            gauge.stated_velocity,
        )
        self.start, self.origin, self.centre = motion.state, np.zeros(2 * joints), np.zeros(2 * joints)
        self._gauge = compiled_for(gauge_errors, self.history, gauge)
        self._observe = compiled_for(observe, self.history, self.commands, motion, example=(0.0,))
        self._predict = compiled_for(
            predict, self.commands, self.history.estimate, motion, example=(0.0, 0.0)
        )
        self.slot, self._t, self._fitted = 0, 0.0, False
        self._angles: Sequence[float] = ()

    def adopt(self, models: LocalModels, limits: tuple[Array, Array]) -> None:
        """Work with these from now on. The local models made so far stay true."""
        self._models, self._limits = models, limits
        growth, uncertainty = self.commands.growth, models.uncertainty
        growth.slopes[:], growth.gain_slopes[:] = models.slopes, models.gain_slopes
        growth.lipschitz_f[0], growth.lipschitz_g[0] = uncertainty.lipschitz_f, uncertainty.lipschitz_g
        growth.bend[0], growth.counted[:] = models.bend, 0.0
        growth.counted[uncertainty.indices(2 * self._joints)[1]] = 1.0

    def restart(self) -> None:
        """Forget the past, after a time in which it is not known what torque acted."""
        self.history.total[0] = self.commands.total[0] = 0

    @property
    def has_estimate(self) -> bool:
        """Whether there have been two measurements. Before that, the bounds are only the measured state."""
        return bool(self.history.total[0] > 1)

    def observe(self, t: float, x: Array, velocities: Sequence[float]) -> bool:
        """Take the measured state at time ``t``, and the velocity signal, NaN where there is none.

        Return whether the recent measurements agree with the bounds.
        """
        history, joints, count = self.history, self._joints, int(self.history.total[0])
        angles, row = x[:joints].tolist(), count % len(history.time)
        for j, (angle, before) in enumerate(zip(angles, self._angles)):
            if self._wrap and abs(angle - before) > math.pi:
                self.origin[j] += math.copysign(math.tau, before - angle)
        self._t, self._angles = t, angles
        history.time[row], history.position[row] = t, x[:joints] + self.origin[:joints]
        history.velocity[row] = velocities if self._trusts_velocity else math.nan
        history.total[0] = count + 1
        if not count:
            history.estimate.low[:] = history.estimate.high[:] = self.centre[:] = x + self.origin
            self._add_command(-math.inf, -math.inf)
            self.fit(np.zeros(joints))
            self.commands.torque.low[0], self.commands.torque.high[0] = self._limits
            return True
        if not self._proves:
            self._gauge()
        return bool(self._observe(WINDOW)) or (not self._proves and count < _GAUGING)

    def estimate(self) -> Array:
        """Return the middle of the bounds on the state at the last measurement."""
        return (self.history.estimate.low + self.history.estimate.high) / 2 - self.origin

    def start_box(self) -> tuple[Array, Array]:
        """Return ``start`` as a centre and half-widths, each of shape (1, 2J), with the angles wrapped."""
        low, high = self.start
        return ((low + high) / 2 - self.origin)[None], ((high - low) / 2)[None]

    def begin(self) -> None:
        """Open the command that answers the last measurement."""
        t, joints = self._t, self._joints
        self._predict(t, t + self._delay_min)
        np.add(self.start.low, self.start.high, out=self.centre)
        self.centre /= 2
        self.centre[:joints] += self.span / 2 * self.centre[joints:]
        self._add_command(t + self._delay_min, t + self._delay_max)

    def _add_command(self, earliest: float, latest: float) -> None:
        commands = self.commands
        self.slot = slot = int(commands.total[0]) % len(commands.earliest)
        commands.earliest[slot], commands.latest[slot], self._fitted = earliest, latest, False
        commands.total[0] += 1

    def fit(self, u: Array) -> bool:
        """Make the open command's local model tightest at ``u``. False if the data contradict the bounds."""
        commands, slot = self.commands, self.slot
        if self._models.fit(commands, slot, self.centre - self.origin, u):
            commands.centre[slot], self._fitted = self.centre, True
            return True
        if not self._fitted:  # As a best effort, go on with the last command's.
            for part in (
                commands.centre,
                commands.tangent,
                commands.reference,
                *commands.acceleration,
                *commands.gain,
            ):
                part[slot] = part[slot - 1]
            if commands.total[0] == 1:
                commands.acceleration.low[slot], commands.acceleration.high[slot] = -UNKNOWN, UNKNOWN
        return False

    def sent(self, u: Array, age: float) -> None:
        """Close the command: ``u`` went out when the measurement was ``age`` seconds old."""
        commands, slot = self.commands, self.slot
        commands.torque.low[slot] = commands.torque.high[slot] = u
        if not self._proves or age > self._delay_max:
            commands.latest[slot] += age
        if not self._fitted or commands.reference[slot].tolist() != u.tolist():
            self.fit(u)
