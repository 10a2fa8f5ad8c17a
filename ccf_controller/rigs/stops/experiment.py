"""The experiment on an unknown joint between stops. It sees only positions, and keeps clear of the stops."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from ...core.arrays import Array
from ..script import Failure, Script, Steps
from ..trials import Trials
from .holding import OBSERVER, Steering, pace
from .learner import Learner
from .leash import Leash

_FIRST_NUDGE = 2e-3  # Share of the limit.
_NUDGE, _DOUBLING = 0.15, 0.3  # s that a nudge lasts, and in which its torque doubles.
_SURE = 4.0  # Standard errors by which the gain must stand out.
_REPLAY = 0.1  # s of the past that bring a new observer up to date.
_BRAKING = 0.6  # Share of the acceleration to spare that braking for a stop may take.
_LEAST_SPARE = 0.1  # Share of the motor's acceleration that is taken to be spare, whatever the model says.
_SPEED_SHARE = 0.8  # Of speed_max.
_CLEARANCE = 0.05  # Share of the range that is kept from each stop, and twice the worst overshoot so far.
_INNER = 0.7  # Share of the reach within which it is shaken.
_WIDENING = 70.0  # Time in which the trials reach out fully, in units of 1/pace: a lap.
_TRIALS, _LONGEST_TRIALS = 290.0, 100.0  # Likewise: four laps; and in seconds at most.
_SETTLING = 5.0  # Time to get somewhere, in units of 1/approach.


class StopsExperiment(Script):
    """See :class:`Experiment`."""

    PHASES = (
        "catching the joint, or nudging it. Keep clear: it will move from stop to stop",
        "bringing it to the middle",
        "leaning and shaking it, further and further out",
        "bringing it to where it rests without torque, or as near to that as the stops allow",
    )

    def __init__(self, stops: tuple[float, float], limit: float, speed_max: float, rate: float) -> None:
        super().__init__(limit, speed_max, rate)
        self._stops, self._middle, self._width = stops, sum(stops) / 2, stops[1] - stops[0]
        self._learner, self._overshoot = Learner(limit, rate), 0.0
        self._steering: Steering | None = None

    def _observe(self, t: float, angle: float) -> None:
        low, high = self._stops
        if len(self._times) == 1 and not low < angle < high:
            raise Failure(
                f"the stops are not around the joint: it is at θ = {angle:.3f}, and they at {low:.3f} and "
                f"{high:.3f}"
            )
        self._learner.update(t, angle)
        if self._steering:
            self._tune(self._steering)
            self._steering.update(t, angle)

    def sent(self, u: Array, age: float) -> None:
        super().sent(u, age)
        if not self.verdict:
            self._learner.sent(float(u[0]))
        if self._steering:
            self._steering.sent(float(u[0]))

    def _tune(self, steering: Steering) -> None:
        """Follow the model as it is learned."""
        model = self._learner.model
        model.gain = math.copysign(max(abs(model.gain), self._learner.gain_error), model.gain)
        strength, stiffness = abs(model.gain) * self._limit, math.hypot(*model.terms[1:])
        model.omega = pace(min(stiffness, strength), strength, model.delay + 1 / self._rate)
        steering.bandwidth = OBSERVER * model.omega

    def _run(self) -> Steps:
        steering = yield from self._catch()
        try:
            yield from self._go_to(steering, 0.0, self._enter(2))
            if steering.model.gain < 0:
                raise Failure(
                    "the position falls under a positive torque: it may have the wrong sign in the driver"
                )
            yield from self._try_out(steering)
        except Failure:
            yield from self._park(steering)
            raise
        yield from self._park(steering)

    def _catch(self) -> Generator[float, None, Steering]:
        """Push back against any motion, and nudge harder and harder, until the gain is known."""
        begin, start, learner = self._enter(1), self._angles[0], self._learner
        leash = Leash(self._stops, self._rate)
        # While the leash holds, the torque's sign is right, whatever a ringing belt makes the fit say.
        while (abs if leash.is_slipping else float)(learner.model.gain) < _SURE * learner.gain_error:
            spent, push = self._times[-1] - begin, leash(self._angles)
            if (nudge := _FIRST_NUDGE * 2 ** (spent / _DOUBLING)) > 16:
                raise Failure(
                    f"the joint does not answer torques of ±{self._limit:g} N·m: it moved by "
                    f"{np.ptp(self._angles):.2g} rad. Is the drive on, its controller active, and the "
                    "joint free?"
                )
            inward = math.copysign(min(nudge, 1.0), self._middle - start) * (-1) ** int(spent / _NUDGE)
            yield self._limit * (inward * (1 - abs(push)) + push)
        steering = Steering(learner.model, self._limit, self._middle, _SPEED_SHARE * self._speed_max)
        self._tune(steering)
        for k in range(max(len(self._times) - math.ceil(_REPLAY * self._rate) - 2, 0), len(self._times)):
            steering.update(self._times[k], self._angles[k])
            if k < len(self._times) - 1:
                steering.sent(self._torques[k])
        self._steering = steering
        return steering

    def _approach(self, steering: Steering, reach: float) -> float:
        """The quickest approach that the motor can brake for, from one end of ± ``reach`` to the other."""
        model = self._learner.model
        # Gravity helps to brake where it pulls inward.
        pulls = (
            side * model.gravity(self._middle + side * out * reach) for side in (-1, 1) for out in (0, 0.5, 1)
        )
        strength = model.gain * self._limit
        spare = max(strength - max(pulls), _LEAST_SPARE * strength)
        return min(math.sqrt(_BRAKING * spare / max(1.5 * reach, 1e-3)), model.omega)

    def _go_to(self, steering: Steering, target: float, begin: float) -> Steps:
        """Move the point of rest there no faster than the joint is learned."""
        start = steering.angle - self._middle
        while (done := (self._times[-1] - begin) * steering.model.omega / (3 * _SETTLING)) < 1.5:
            steering.approach = steering.model.omega
            yield steering.hold(start + (target - start) * (1 - math.cos(math.pi * min(done, 1))) / 2)

    def _try_out(self, steering: Steering) -> Steps:
        begin, omega = self._enter(3), steering.model.omega
        trials, length = Trials(steering, self._rate), min(_TRIALS / omega, _LONGEST_TRIALS)
        lap, aimed = trials.lap(), 0.0
        while (spent := self._times[-1] - begin) < length:
            if not self._stops[0] < self._angles[-1] < self._stops[1]:
                raise Failure(
                    f"the position reached a stop, while it was steered within ±{aimed:.2f} of the middle"
                )
            aimed = max(aimed, trials.reach)
            self._overshoot = max(self._overshoot, abs(self._angles[-1] - self._middle) - aimed)
            trials.reach = self._furthest() * min(0.1 + spent / length * _TRIALS / _WIDENING, 1)
            trials.inner_reach = _INNER * trials.reach
            steering.approach = self._approach(steering, trials.reach)
            trials.leaning = _SETTLING * omega / steering.approach
            if (torque := next(lap, None)) is None:
                torque = next(lap := trials.lap())
            yield torque

    def _furthest(self) -> float:
        return max((0.5 - _CLEARANCE) * self._width - 2 * self._overshoot, 0.1 * self._width)

    def _park(self, steering: Steering) -> Steps:
        """Go to where gravity's energy is least, and friction is taken to hold it against a lesser pull."""
        model, targets = self._learner.model, np.linspace(-1, 1, 101) * self._furthest()
        pulls = np.array([model.gravity(self._middle + target) for target in targets])
        energy = -np.cumsum(pulls) + model.friction / 2 * np.abs(np.arange(-50, 51))
        yield from self._go_to(steering, float(targets[energy.argmin()]), self._enter(4))
