"""The experiment on an unknown pendulum, from hanging to hanging. It sees only positions."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ...control.laws.observer import RoughModel, clip
from ...core.joints import wrap
from ...design.fit import JointFit, Missing, fit_joint
from ...design.record import FIRST_GUESS, Record, Windows
from ..script import IN_RADIANS, ExperimentError, Script, Steps
from ..trials import Trials
from .swing import OVERSPEED, WEAKEST, PendulumSwing

# While it hangs.
_SWAY = 0.2  # rad either way by which it may swing at the start, as a drive's offset makes it.
_NUDGED = 0.15  # rad
_FIRST_NUDGE = 1e-3  # Share of the limit.
_DOUBLING = 0.4  # s in which the nudge's torque doubles.
_NUDGING = 4.8  # s at most. The last 0.8 s of them are at the limit.
_ROCKING = 8.0  # s
_ROCKED = 0.5  # rad of swing at which the rocking torque stops growing,
_WIDE = 0.8  # at which it brakes,
_TOPPLED = 2.0  # and at which the pendulum cannot have been hanging.
_DELAYS = np.arange(0.0, 0.1, 0.008)  # s. The fit refines the best of these.
_EXPLAINED = 0.8  # Share of the accelerations' variance that a model must explain, to be trusted with speed.

# Around upright. Times are in units of 1/ω.
_STIFFNESS = 2.5  # How fast the capture point is steered, over ω.
_SWINGS = 150.0  # Time for one swing up, or for coming down: some fifty swings.
_REACHED = 0.6  # rad from upright, within which a swing counts as having got there.
_TRIALS = 220.0  # Three laps,
_LONGEST_TRIALS = 90.0  # but no more than so many seconds.
_WARM_UP = 20.0  # Time in which the trials reach out fully.
_BOLDNESS = 0.9  # Holding the pendulum out takes this share of the authority,
_FURTHEST = 1.1  # and it goes this many rad from upright at most.
_INNER_BOLDNESS = 0.8  # Likewise for steps and shaking,
_INNER_FURTHEST = 0.55  # which stay nearer to upright.
_FALLEN = 1.5  # rad
_FALLS = 6  # After each, the trials reach a fifth less far.
_NEAR = 0.5  # rad within which a sample counts fully for the upright gain.
_MEMORY = 30.0  # Time after which a sample is forgotten.
_PRIOR = 0.02  # What the hanging gain counts for: the square of a share of gravity's torque, times ω·t.


@dataclass
class TwoGainModel(RoughModel):
    """The input gain is ``gain`` upright, and ``hanging_gain`` from the horizontal down."""

    hanging_gain: float = 1.0

    def gain_at(self, angle: float) -> float:
        return self.hanging_gain + (self.gain - self.hanging_gain) * max(math.cos(angle), 0.0)


class GainLearningSwing(PendulumSwing):
    """Learns the input gain near upright while the pendulum is there, as it may be another than below.

    The disturbance estimate is the model's error through a known filter. Passing the torque through the
    same filter gives a regression for the true gain.
    """

    model: TwoGainModel

    def __init__(self, model: TwoGainModel, limit: float) -> None:
        super().__init__(model, limit, _STIFFNESS)
        self._filtered = np.zeros((3, 2))  # The torque and the model's answer to it, after each stage.
        self._sums = np.zeros(2)  # Of the filtered torque times itself, and times the true answer.

    def update(self, t: float, angle: float) -> None:
        model = self.model
        step = min(t - self._t, self.longest_gap)
        torque = self.command_integrals(step)[0] / step if self._t > -math.inf else 0.0
        super().update(t, angle)
        signals = np.array((torque, torque * model.gain_at(self.angle)))
        for stage in self._filtered:
            stage -= math.expm1(-self.bandwidth * step) * (signals - stage)
            signals = stage
        weight = math.exp(-((self.angle / _NEAR) ** 2)) * model.omega * step
        self._sums += weight * (signals[0] * (signals + (0, self.disturbance)) - self._sums / _MEMORY)
        square, cross = self._sums.tolist()
        hanging = model.hanging_gain
        prior = _PRIOR * (model.omega**2 / hanging) ** 2
        model.gain = min(max((cross + prior * hanging) / (square + prior), hanging / 6), 2 * hanging)


class PendulumExperiment(Script):
    """See :class:`Experiment`."""

    PHASES = (
        "checking that the pendulum hangs still. Keep clear: it will swing full circle",
        "nudging it",
        "rocking it, to find gravity, gain, friction and delay",
        "swinging it up",
        "pushing and shaking it around upright",
        "letting it down",
    )

    _law: PendulumSwing | None

    def __init__(self, limit: float, speed_max: float, rate: float) -> None:
        super().__init__(limit, rate, speed_max)
        self._hanging = self._upright = 0.0

    def _observe(self, x: list[float]) -> None:
        if self._law:
            self._law.update(self._t, wrap(self._angle - self._upright))

    def _run(self) -> Steps:
        self._enter(1)
        low, high = yield from self._rest(2 * _SWAY)
        self._hanging = (low + high) / 2
        moved = high - low
        if moved > 2 * _SWAY:
            raise ExperimentError(
                f"the pendulum was not hanging still: it moved by {moved:.2f} rad with no torque. "
                f"Let it come to rest, and start again. {IN_RADIANS}"
            )
        yield from self._nudge(moved / 2)
        yield from self._rock(self._commands[-2])
        try:
            found, delay = yield from self._fit()
        except Missing as missing:
            raise ExperimentError(f"{missing}. {IN_RADIANS}") from missing
        self._law = swing = self._swing_for(found, delay)
        self._speed_max = min(self._speed_max, OVERSPEED * swing.model.omega)
        yield 0.0
        yield from self._try_out(swing)

    def _nudge(self, sway: float) -> Steps:
        """Raise the torque slowly from next to nothing, until it has moved the pendulum."""
        self._enter(2)
        clearly = sway + _NUDGED / 4
        torque = furthest = 0.0
        for spent in self._during(_NUDGING):
            moved = self._angle - self._hanging
            if moved >= sway + _NUDGED:
                return
            if moved < -clearly:
                raise ExperimentError(
                    f"the position fell by {-moved:.2f} rad under a positive torque of {torque:.2g} N·m: "
                    "the torque may have the wrong sign in the driver"
                )
            furthest = max(furthest, moved)
            torque = min(_FIRST_NUDGE * 2 ** (spent / _DOUBLING), 1.0) * self._limit
            yield torque
        if furthest < clearly:
            raise ExperimentError(
                f"the joint did not move under {torque:g} N·m: the motor does not answer, or the joint is "
                "blocked. Is the drive on, and its controller active?"
            )
        raise ExperimentError(
            f"{torque:g} N·m lifts the pendulum by only {furthest:.2f} rad: "
            "the motor is too weak, or the joint is blocked there"
        )

    def _rock(self, size: float) -> Steps:
        """Apply random steps of torque, which grow until it swings well. If it swings too far, they brake."""
        self._enter(3)
        random = np.random.default_rng(0)
        torque = pump = until = amplitude = 0.0
        for spent in self._during(_ROCKING):
            out = abs(self._angle - self._hanging)
            if out > _TOPPLED:
                raise ExperimentError(
                    f"the pendulum went {out:.1f} rad away under small torques: it was not hanging when it "
                    f"started, or gravity does not pull it back. {IN_RADIANS}"
                )
            speed = self._speed()
            amplitude = max(amplitude * (1 - 0.5 / self._rate), out)  # It forgets in two seconds.
            if spent >= until:
                stay = random.uniform(0.05, 0.3)
                until = spent + stay
                pump = 0.0
                if amplitude < _ROCKED:
                    size = min(size * 2 ** (stay / 2), self._limit)
                    pump = math.copysign(size / 3, speed)
                torque = math.copysign(size * random.uniform(0.5, 1), -torque)
            if amplitude > _WIDE and torque * speed > 0:
                yield -torque
            else:
                yield torque + pump

    def _fit(self) -> Generator[float, None, tuple[JointFit, float]]:
        """Return a fit and its delay. A little is done in each cycle, so that none takes long."""
        t = np.array(self._times)
        record = Record(t, np.array(self._angles), np.array(self._commands), 0 * t)
        delays = _DELAYS.tolist()
        omega = FIRST_GUESS
        for _ in range(2):  # The second time with windows that suit the pendulum, and with the best delay.
            yield 0.0
            windows = Windows.for_fit(record, omega)
            fits = []
            for delay in delays:
                yield 0.0
                fits.append((fit_joint(windows.rows(delay), has_offset=False), delay))
            found, delay = min(fits, key=lambda each: each[0].spread)
            delays = [delay + clip(found.torque("later"), _DELAYS[1])]
            omega = math.sqrt(max(found.stiffness, 1.0))
        return found, delays[0]

    def _swing_for(self, found: JointFit, delay: float) -> PendulumSwing:
        """Return the laws for this fit, if it is that of a hanging pendulum which can be swung up."""
        gain = found.gain
        if gain <= 0 or found.explained < _EXPLAINED:
            raise ExperimentError(
                f"a pendulum explains only {max(found.explained, 0):.0%} of how the joint moved under these "
                f"torques. Is it free, and is anything else driving it? {IN_RADIANS}"
            )
        off = math.pi - abs(wrap(found.upright - self._hanging))
        if off > 2 * _SWAY:
            raise ExperimentError(
                f"the pendulum was not hanging when it started: gravity pulls it {off:.1f} rad away"
            )
        self._upright = found.upright
        omega = math.sqrt(max(found.stiffness, 1.0))
        drag = gain * max(found.torque("damping"), 0)
        friction = gain * found.friction
        swing = GainLearningSwing(TwoGainModel(omega, gain, drag, friction, max(delay, 0), gain), self._limit)
        if swing.authority < WEAKEST:
            raise ExperimentError(
                "the motor is too weak: "
                f"its limit, less friction, is {swing.authority:.0%} of gravity's torque"
            )
        if self._speed_max < 2.1 * omega:
            raise ExperimentError(
                f"swinging up takes {2.1 * omega:.3g} rad/s, and speed_max is {self._speed_max:g}"
            )
        return swing

    def _swing_up(self, swing: PendulumSwing) -> Steps:
        self._enter(4)
        omega = swing.model.omega
        held_since = 0.0
        highest = math.pi
        for spent in self._during(_SWINGS / omega):
            if spent >= held_since + 4 / omega:
                return
            highest = min(highest, abs(swing.angle))
            if swing.can_catch:
                yield swing.hold(0.0)
            else:
                held_since = spent
                yield swing.up()
        if highest > _REACHED:
            raise ExperimentError(
                f"in {_SWINGS / omega:.0f} s the pendulum came no nearer to upright than {highest:.1f} rad: "
                f"the motor may be too weak for its friction. {IN_RADIANS}"
            )
        raise ExperimentError(
            f"the pendulum reached upright, and could not be held there: {self._loop(swing)}"
        )

    def _loop(self, swing: PendulumSwing) -> str:
        return (
            f"it falls by a factor e in {1e3 / swing.model.omega:.0f} ms, the delay is about "
            f"{1e3 * swing.model.delay:.0f} ms, the period {1e3 / self._rate:.3g} ms, and the motor has "
            f"{swing.authority:.0%} of gravity's torque to spare. {IN_RADIANS}"
        )

    def _try_out(self, swing: PendulumSwing) -> Steps:
        omega = swing.model.omega
        trials = Trials(swing, self._rate)
        torques = iter(trials)
        time_left = min(_TRIALS / omega, _LONGEST_TRIALS)
        for falls in range(_FALLS):
            yield from self._swing_up(swing)
            self._enter(5)
            for spent in self._during(time_left):
                if abs(swing.angle) > _FALLEN:
                    time_left -= spent
                    break
                share = 0.8**falls * min(spent * omega / _WARM_UP, 1)
                # Holding a capture point c takes c·cos(θ/2) of gravity's torque.
                outward = swing.angle if swing.angle * swing.capture > 0 else 0.0
                holdable = _BOLDNESS * swing.authority / math.cos(outward / 2)
                trials.reach = share * min(holdable, 2 * math.sin(_FURTHEST / 2))
                trials.inner_reach = share * min(_INNER_BOLDNESS * swing.authority, _INNER_FURTHEST)
                yield next(torques)
            else:
                return
        raise ExperimentError(f"the pendulum fell {_FALLS} times: {self._loop(swing)}")

    def _wind_down(self) -> Steps:
        swing = self._law
        if swing is None:
            return
        self._enter(6)
        omega = swing.model.omega
        still_since = 0.0
        for spent in self._during(_SWINGS / omega):
            if spent >= still_since + 1.0:
                return
            if abs(swing.angle) < math.pi - 2 * _SWAY or abs(swing.speed) > 0.1 * omega:
                still_since = spent
            yield swing.down()
