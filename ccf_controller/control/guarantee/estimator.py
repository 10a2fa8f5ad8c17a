"""Bounds on the true state of a running loop, and whether its measurements agree with them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.settings import GuaranteeSettings
from ..compiler import allocate, compiled_for
from .kernel.estimation import (
    COARSEST_STEP,
    WINDOW,
    EstimatorLoop,
    Gauge,
    History,
    ModelFindings,
    store_model,
    track,
)
from .kernel.local_model import MotionBounds, joint_sizes, new_commands
from .local_models import LocalModels
from .timing import Timing, solve_time

MOST_SAMPLES = 400
_SPARING = 4  # Without the kernel, the monitor alone gets a new local model once in this many cycles.
_GAUGING = 8  # Samples before their noise can be told.


class Estimator:
    """Each cycle: ``observe``, which opens a command; perhaps ``fit`` that; and say what was ``sent``.

    Under ``continuous`` the stated bounds are taken as they are. Under ``sampled`` the sensors' errors are
    estimated, and a command may come up to a period late. With ``is_clocked``, a state goes on ageing while
    its torque is decided.

    Attributes:
        proves: Whether the guarantee is ``continuous``.
        timing: When commands act.
        t: The time of the newest measurement.
        onset: The earliest and the latest start of the open command, in s after its measurement.
        start: Bounds on the true state when the open command can first act. Angles are not wrapped.
        slot: That command's place in ``commands``.
        fitted_at: The torque at which its local model was made, from ``findings``; empty before that.
        has_estimate: Whether there have been two measurements. With one, the bounds are only that state.
    """

    def __init__(self, settings: GuaranteeSettings, is_clocked: bool = False) -> None:
        joints = len(settings.joint_names)
        period = 1 / settings.rate
        self.proves = settings.guarantee == "continuous"
        self._no_signal = None
        self._solve_time = 0.0
        if self.proves:
            self.timing = Timing.from_settings(settings)
            if settings.velocity_error < 0:
                self._no_signal = [math.nan] * joints
            if is_clocked or self.timing.drive:
                self._solve_time = solve_time(settings.rate)
        else:
            latest = max(settings.delay_max, settings.delay_min + period)
            self.timing = Timing(settings.rate, settings.delay_min, latest, age_max=0.0)
        sizes = joint_sizes(joints, slots=min(max(math.ceil(WINDOW / period) + 2, 64), MOST_SAMPLES))
        self.loop = allocate(
            EstimatorLoop, sizes, span=self.timing.span, wraps=settings.wrap_angles, gauges=not self.proves
        )
        self.history = allocate(History, sizes)
        self.commands = new_commands(64 + math.ceil(2 * self.timing.delay_max / period), joints)
        self.commands.growth.disturbance[:] = settings.per_joint(settings.disturbance)
        self.findings = allocate(ModelFindings, sizes)
        motion = allocate(MotionBounds, sizes)
        gauge = allocate(Gauge, sizes)
        gauge.step[:] = COARSEST_STEP
        position_error = np.maximum(settings.per_joint(settings.position_error), 0)
        self.history.position_error[:] = gauge.stated_position[:] = position_error
        self.history.velocity_error[:] = gauge.stated_velocity[:] = max(settings.velocity_error, 0)
        self._track = compiled_for(track, self.loop, self.history, self.commands, motion, gauge)
        self._store = compiled_for(store_model, self.loop, self.commands, self.findings)
        self.start = motion.state
        self.fitted_at: list[float] = []
        self.t = 0.0
        self.onset = (0.0, 0.0)
        self._age = math.nan
        self.models: LocalModels
        self.restart()

    def adopt(self, models: LocalModels, limits: tuple[Array, Array]) -> None:
        """Work with these from now on."""
        before = self.models if self._samples else models
        self.models = models
        self._limits = limits
        growth = self.commands.growth
        uncertainty = models.uncertainty
        growth.slopes[:] = models.slopes
        growth.gain_slopes[:] = models.gain_slopes
        growth.lipschitz_f[0] = uncertainty.lipschitz_f
        growth.lipschitz_g[0] = uncertainty.lipschitz_g
        growth.bend[0] = models.bend
        growth.counted[:] = 0.0
        growth.counted[models.depends_on] = 1.0
        self.history.drag[:] = models.cancelled_drag(self.history.position_error[0], self.timing.rate, limits)
        if models.model is not before.model or uncertainty != before.uncertainty:
            try:
                self._remake_models()
            except Exception:  # The user's model fails here. The next cycle meets that too, and reports it.
                self.restart()

    def _remake_models(self) -> None:
        """A local model holds only with the slopes and bounds that it was made under."""
        commands = self.commands
        slots = len(commands.earliest)
        for number in range(self._samples, max(self._samples - slots, -1), -1):
            slot = number % slots
            self.loop.centre[:] = commands.centre[slot] - self.loop.origin
            self.findings.reference[:] = commands.reference[slot]
            self.models.find(self.loop.centre, self.findings)
            if not self._store(slot):
                self.restart()
            if commands.latest[slot] <= self.t or not self._samples:
                break

    def restart(self) -> None:
        """Forget the past, after a time in which it is not known what torque acted."""
        self.history.total[0] = self.commands.total[0] = self._samples = self.slot = 0
        self.has_estimate = False

    def observe(self, t: float, x: Array, velocities: Sequence[float], age: float = 0.0) -> bool:
        """Take the state of time ``t``, now ``age`` old, and the velocity signal, NaN where there is none.

        Return whether the recent measurements agree with the bounds.
        """
        self.loop.sample[:] = [*x.tolist(), *(self._no_signal or velocities)]
        if age != self._age:
            self._age = age
            self.loop.onset[:] = self.onset = self.timing.onset(age, age + self._solve_time)
        agrees = self._track(t)
        self.t = t
        if not self._samples:  # Any torque within the limits may have stood before the first command.
            self.fit([0.0] * len(velocities))
            self.commands.torque.low[0], self.commands.torque.high[0] = self._limits
        self._samples += 1
        self.fitted_at = []
        self.slot = self._samples % len(self.commands.earliest)
        self.has_estimate = self._samples > 1
        return bool(agrees) or (not self.proves and self._samples <= _GAUGING)

    def start_box(self) -> tuple[Array, Array]:
        """Return ``start`` as a centre and half-widths, each of shape (1, 2J), with the angles wrapped."""
        low, high = self.start
        return ((low + high) / 2 - self.loop.origin)[None], ((high - low) / 2)[None]

    def fit(self, u: list[float]) -> bool:
        """Make the open command's local model tightest at ``u``. False if the data contradict the bounds."""
        self.findings.reference[:] = u
        is_consistent = self.models.find(self.loop.centre, self.findings)
        if is_consistent or not self._samples:
            if not self._store(self.slot):
                raise InputError(f"the model is not finite at {self.loop.centre.tolist()}")
            self.fitted_at = u
        elif not self.fitted_at:  # A best effort.
            self._keep_last_model()
        return is_consistent

    def _keep_last_model(self) -> None:
        commands = self.commands
        for part in (
            commands.centre,
            commands.tangent,
            commands.reference,
            *commands.acceleration,
            *commands.gain,
        ):
            part[self.slot] = part[self.slot - 1]

    def sent(self, u: Array, age: float) -> None:
        """Close the command: ``u`` went out when the measurement was ``age`` seconds old."""
        commands = self.commands
        slot = self.slot
        commands.torque.low[slot] = commands.torque.high[slot] = u
        if age != self._age or self._solve_time:
            earliest, latest = self.timing.onset(age, age)
            commands.earliest[slot] = self.t + earliest
            commands.latest[slot] = self.t + latest
        if not (self.proves or self.models.is_compiled) and self._samples % _SPARING != 1:
            self._keep_last_model()
        elif self.fitted_at != (torque := u.tolist()):
            self.fit(torque)
