"""Two estimators of the state: intervals that test the stated bounds, and a linear observer."""

from __future__ import annotations

import math
from collections import deque
from operator import add
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..guarantee.estimator import MOST_SAMPLES, WINDOW
from ..guarantee.timing import ROUNDING
from .model import Floats, Pair
from .tube import Flow, Tube
from .upright import Envelope, Upright

_NEVER = 1e30  # Marks a slot that holds no sample.
# The monitor's table has a column for each sample. Its rows are bounds on ±τ·π₁ and ±τ·π₂, then τ, then 1.
_ROWS = ((0, 0, 1), (1, 2, 3))  # Each row of π, with the table's rows for its two bounds.
_LAG = 4
_ONE = 5
_PATIENCE = 5.0  # s that the observer may take to settle.


class MomentumEstimator:
    """Encloses π = M·q̇ + C·q, whose rate is the generalised force. Each cycle: ``observe``, then ``sent``.

    For a sample τ ago, τ·π(t) = M·(q(t) − q(t − τ)) + C·∫q + ∫(s − t + τ)·π̇ ds. Each gives an interval for
    each row, and the truth is in all of them. If they have no point in common, a bound is false.

    Attributes:
        state: The middle of the bounds on x, and ``radius`` their half-widths.
        envelope: Of the motion from the last sample on; None while there is no estimate.
        last_step: Of the motion between the last two samples, if that is bounded.
        excess: For each row, a force that the bounds lack at least; 0 where they agree.
    """

    def __init__(self, upright: Upright, rate: float) -> None:
        self.upright = upright
        count = min(max(math.ceil(WINDOW * rate), 4), MOST_SAMPLES)
        self._table = np.ones((6, count))
        self._transition = np.eye(6)  # Takes the table through one step.
        self._slot = 0
        self._fresh = np.append(np.repeat(2 * abs(upright.mass) @ upright.position_error, 2), (0.0, 1.0))
        self._mass = upright.mass.tolist()
        self._positions = (0.0, 0.0)
        self.excess: Floats = (0.0, 0.0)
        self.restart()

    def restart(self) -> None:
        """Forget the past. The command that stands may be any within the limit, until the next has begun."""
        self.envelope: Envelope | None = None
        self.last_step: Envelope | None = None
        self._t = math.nan
        self._commands: deque[Floats] = deque()  # Step, middle of onset, its half-width.
        self._acting = self._last_command = 0.0
        self._known_from = math.inf

    def sent(self, u: float, earliest: float, latest: float) -> None:
        """Take a command, which begins to act between these times."""
        self._commands.append((u - self._last_command, (earliest + latest) * 0.5, (latest - earliest) * 0.5))
        self._last_command = u
        self._known_from = min(self._known_from, latest)

    def observe(self, t: float, p: float, angle: float, span: float) -> bool:
        """Take the positions at ``t``, and bound the next ``span`` seconds. False if a bound is refuted."""
        q = (p, angle)
        during = self.last_step = self._envelope_until(t, q)
        self.envelope = None
        self.excess = (0.0, 0.0)
        agrees = True
        if during is None:
            self._retire(t)
        elif agrees := self._update(t, q, during):
            self.envelope = self.upright.envelope(self._sizes, span)
        self._t = t
        self._positions = q
        return agrees

    def _envelope_until(self, t: float, q: Pair) -> Envelope | None:
        upright = self.upright
        step = t - self._t
        if not (step > 0 and self._t >= self._known_from):
            return None
        if self.envelope is None:  # The first step's accelerations are taken to be within the ceiling.
            moves = zip(q, self._positions, upright.position_error, upright.ceiling)
            speeds = [(abs(now - then) + 2 * error) / step + most * step for now, then, error, most in moves]
            self._take([*self._positions, 0.0, 0.0], [*upright.position_error, *speeds])
            self._table[:_LAG] = _NEVER
        elif step <= self.envelope.span:
            return self.envelope
        return upright.envelope(self._sizes, step)

    def _update(self, t: float, q: Pair, during: Envelope) -> bool:
        high, low, pole_high, pole_low = self._intersect(t, q, during)
        pending = 0.0
        for change, middle, half in self._commands:
            if middle - half < t:
                pending += abs(change) * half
        r1 = (high + low) * 0.5 + pending
        r2 = (pole_high + pole_low) * 0.5
        if r1 < 0 or r2 < 0:
            self.excess = [max(-2 * half / WINDOW, 0.0) for half in (r1, r2)]
            return False
        p, angle = q
        first = (high - low) * 0.5
        second = (pole_high - pole_low) * 0.5
        e1, e2 = self.upright.position_error
        state = [p, angle]
        radius = [e1, e2]
        for a, b, c, d in self.upright.to_speeds:
            state.append(a * p + b * angle + c * first + d * second)
            radius.append(abs(a) * e1 + abs(b) * e2 + abs(c) * r1 + abs(d) * r2)
        self._take(state, radius)
        return True

    def _take(self, state: Floats, radius: Floats) -> None:
        self.state = state
        self.radius = radius
        self._sizes = list(map(add, map(abs, state), radius))

    def _intersect(self, t: float, q: Pair, during: Envelope) -> Floats:
        """Add a step to every interval. Return the least upper bounds on ±π₁ and ±π₂."""
        upright = self.upright
        before = self._positions
        start = self._t
        step = t - start
        impulse = (self._acting - upright.model.offset) * step
        moment = impulse * step * 0.5
        unsure = 0.0
        for change, middle, half in self._commands:
            since = middle - start if middle > start else 0.0
            if since < step:
                impulse += change * (step - since)
                moment += change * (step * step - since * since) * 0.5
            unsure += abs(change) * half
        jitter = self._retire(t)
        remainders = upright.remainder(self.state, impulse / step)
        errors = upright.step_errors(self.state, self.radius, during, step, unsure)
        moved = q[0] - before[0]
        turned = q[1] - before[1]
        transition = self._transition
        for row, upper, lower in _ROWS:
            m1, m2 = self._mass[row]
            stiffness = upright.stiffness[row]
            remainder = remainders[row]
            mean = (before[row] + q[row]) * 0.5
            impulse += (stiffness * mean + remainder) * step
            moment += (stiffness * (2.0 * mean + q[row]) / 6.0 + remainder * 0.5) * step * step
            moment += m1 * moved + m2 * turned + upright.damping[row] * mean * step
            force, drag = errors[row]
            slope = force * step + jitter
            constant = (force * step * 0.5 + jitter + drag) * step
            transition[upper, _LAG] = slope + impulse
            transition[upper, _ONE] = constant + moment
            transition[lower, _LAG] = slope - impulse
            transition[lower, _ONE] = constant - moment
            impulse = moment = jitter = 0.0  # No command acts on the pole's row.
        transition[_LAG, _ONE] = step
        self._slot = (self._slot + 1) % self._table.shape[1]
        self._table[:, self._slot] = self._fresh
        table = self._table = transition.dot(self._table)
        bounds: Floats = np.minimum.reduce(table[:_LAG] / table[_LAG], axis=1).tolist()
        return bounds

    def _retire(self, t: float) -> float:
        """Drop the commands that have surely begun. Return the impulse that their onsets leave uncertain."""
        commands = self._commands
        unsure = 0.0
        while commands and commands[0][1] + commands[0][2] <= t:
            change, _, half = commands.popleft()
            self._acting += change
            unsure += abs(change) * half
        return unsure


class HeldCommand(NamedTuple):
    """A command less the model's offset, and the time from which the observer takes it to act."""

    onset: float
    value: float


COMMAND, DEBT, SHARE, SET_POINT = range(4, 8)
"""Where ``BackupObserver.state`` has u − offset, ξ, c and r. Its first four entries are the estimate x̂."""


class BackupObserver:
    """The linear observer in continuous time, with the backup law v and its debt ξ = ∫(u − v).

    Between two samples it is fed the model's prediction plus the chord of their residuals, so one analysis
    holds for any sample times. Whatever goes beyond the tube's bounds is added to the transient: a bound
    on each mode of the error, beside what the tube's inputs can cause.

    Attributes:
        t: The time of the last sample, and of ``state``. NaN while there is no estimate.
        monitor: Tests the bounds, and gives the first estimate.
        is_new: Whether the last sample has no earlier estimate to build on.
        has_stayed: Whether the state is proved to have been in the region since the sample before.
        law: The row that takes ``state`` to v.
        commands: The one that acts at ``t``, and those that follow it.
        steps: The sum of the commands' recent steps, less what the tube allows for in that time.
        is_settled: Whether the transient is within what the tube allows for.
        excess_impulse: What onsets that have not passed yet leave uncertain, beyond the tube's bounds.
    """

    def __init__(self, tube: Tube) -> None:
        self._tube = tube
        self._jitter = tube.timing.jitter
        self._decay = tube.observer.decay
        gains = tube.backup.gains
        self.law = np.array([*gains, 0.0, -gains @ tube.B, 1.0, tube.upright.model.spring - gains[0]])
        model = np.zeros((8, 8))
        model[:4, :5] = np.column_stack((tube.A, tube.B))
        model[DEBT] = -self.law
        model[DEBT, COMMAND] = 1.0
        model[SHARE, SHARE] = -tube.backup.fade
        self._slope = model[:4]
        self._flow = Flow(model)
        # The correction is a state of its own, followed by the residuals and their slopes.
        correction = np.eye(12, k=2)
        correction[:8] = np.pad(model, ((0, 0), (0, 4)))
        correction[:4, :4] = tube.error_matrix
        correction[:4, 8:10] = tube.backup.observer
        self._correction = Flow(correction, np.s_[:8, 8:])
        self.state = np.zeros(8)
        self.monitor = MomentumEstimator(tube.upright, tube.timing.rate)
        self.is_new = self.has_stayed = False
        self.restart()

    def restart(self) -> None:
        """Forget the past, and the commands."""
        self.monitor.restart()
        self.t = math.nan
        self.commands: list[HeldCommand] = []
        self.steps = self.excess_impulse = 0.0
        self._excess_until = -math.inf
        self.is_settled = False

    def observe(self, t: float, p: float, angle: float, is_covered: bool) -> bool:
        """Take the positions at ``t``. ``is_covered``: a plan is proved until then. False if refuted."""
        monitor = self.monitor
        positions = (p, angle)
        agrees = monitor.observe(t, p, angle, self._tube.hold)
        self.is_new = math.isnan(self.t) or not agrees or not self._follow(t, positions, is_covered)
        if self.is_new:
            self.t = math.nan
            self.has_stayed = False
            self.retire(t)
        if monitor.envelope and (self.is_new or (not self.is_settled and self._is_outdone())):
            self.start(t, positions, monitor.state, monitor.radius)
        return agrees

    def _is_outdone(self) -> bool:
        """Return whether a new start from the monitor's estimate would halve the slowest transient."""
        is_halved = 2 * self._transient_of(self.monitor.radius) < self._transient_at(self.t)
        return bool(is_halved[self._decay.argmin()])

    def _transient_of(self, radius: Floats) -> Array:
        tube = self._tube
        return abs(tube.observer.inverse) @ (radius + abs(tube.B) * tube.disturbances[2])

    def _follow(self, t: float, positions: Pair, is_covered: bool) -> bool:
        """Advance with the best bound on the forces that is known until ``t``. False if there is none."""
        tube = self._tube
        forces = None
        self.has_stayed = is_covered
        if not is_covered:
            margins = self.margins_until(self.commands, t)
            self.has_stayed = margins.min() > 0
            during = self.monitor.last_step
            if margins[:4].min() > 0:
                forces = tube.forces
            elif during:
                forces = np.add(during.forces, (0.0, abs(tube.extra_gravity) * during.sizes[1]))
            else:
                return False
        self.advance(t, positions, forces)
        return True

    def settles_at_rest(self) -> bool:
        """Return whether a rig that rests upright ever gets an estimate that a plan can start from."""
        timing = self._tube.timing
        for t in np.arange(0, _PATIENCE, 1 / timing.rate).tolist():
            self.observe(t, 0.0, 0.0, False)
            if not self.is_new and self.is_settled:
                return True
            self.sent(t, 0.0, t + timing.delay_min, t + timing.delay_max, t + timing.delay_max)
        return False

    def start(self, t: float, positions: Pair, state: Floats, radius: Floats) -> None:
        """Start from a ``state`` that is within ``radius`` of the true one."""
        self.t = t
        self.state = np.append(state, np.zeros(4))
        self._residual = _residual_of(self.state, positions)
        self._transient_time = t
        self._transient = self._transient_of(radius)
        # Onsets that have not passed are still to have their effect.
        self._add_impulse(self.excess_impulse, self._excess_until)
        self.retire(t)

    def bounds(self, unsure: float = 0.0) -> tuple[Array, Array]:
        """Return bounds on the estimate's error, and on the disturbances while the state is in the box.

        ``unsure`` is the impulse that the onset of a further command leaves uncertain.
        """
        tube = self._tube
        disturbances = tube.disturbances + (0.0, 0.0, self.excess_impulse + unsure)
        error = tube.steady_error + abs(tube.observer.basis) @ self._transient_at(self.t)
        return error + abs(tube.B) * disturbances[2], disturbances

    def pieces(self, commands: list[HeldCommand], until: float) -> list[tuple[Array, float]]:
        """Return the model's state and the length of each command's hold, and last the state at the end."""
        state = self.state.copy()
        t = self.t
        pieces = []
        for onset, value in commands:
            if onset >= until:
                break
            if onset > t:
                pieces.append((state, onset - t))
                state = self._flow(onset - t).dot(state)
                t = onset
            state[COMMAND] = value
        pieces.append((state, until - t))
        pieces.append((self._flow(until - t).dot(state), 0.0))
        return pieces

    def margins_until(self, commands: list[HeldCommand], until: float, unsure: float = 0.0) -> Array:
        """Return the share of each limit on the state that is sure to be left, from ``t`` until then.

        It assumes the forces that hold in the box, so it means something only if the first four are positive.
        """
        tube = self._tube
        rows = tube.state_rows
        radius = tube.prediction_error(until - self.t, *self.bounds(unsure))
        reach = [
            abs(rows @ state[:4]) + abs(rows) @ (radius + tube.growth(seconds) @ abs(self._slope @ state))
            for state, seconds in self.pieces(commands, until)[:-1]
        ]
        margins = 1 - np.max(reach, axis=0) / np.delete(tube.limits, (4, 5))
        greatest = max(abs(value) for _, value in commands)
        return np.minimum(margins, 1 - greatest / tube.limits[4])

    def advance(self, t: float, positions: Pair, forces: Array | None) -> None:
        """Take the positions at ``t``. ``forces`` bound w since the last; None if a plan covers that."""
        tube = self._tube
        gap = t - self.t
        if forces is not None:
            error, disturbances = self.bounds()
            excess = np.append(np.maximum(forces - tube.forces, 0.0), 0.0)
            reading = tube.reading_error(gap, error, disturbances + excess)
            excess = np.append(excess, np.maximum(reading - tube.reading, 0.0))
            self._add_transient(t, tube.excitation @ excess * -np.expm1(-self._decay * gap) / self._decay)
        state = self.pieces(self.commands, t)[-1][0]
        first, second = self._residual
        last_first, last_second = _residual_of(state, positions)
        chord = (first, second, (last_first - first) / gap, (last_second - second) / gap)
        state += self._correction(gap).dot(chord)
        self.state = state
        self._residual = _residual_of(state, positions)
        self.steps = max(self.steps - tube.variation * gap, 0.0)
        self.t = t
        self.retire(t)

    def _transient_at(self, t: float) -> Array:
        return self._transient * np.exp(self._decay * (self._transient_time - t))

    def _add_transient(self, t: float, added: Array) -> None:
        self._transient = self._transient_at(t) + added
        self._transient_time = t
        self.is_settled = bool((self._transient <= self._tube.transient).all())

    def retire(self, t: float) -> None:
        """Drop the commands that others have replaced by ``t``."""
        while len(self.commands) > 1 and self.commands[1].onset <= t:
            del self.commands[0]
        if t >= self._excess_until:
            self.excess_impulse = 0.0

    def onset_between(self, earliest: float, latest: float) -> float:
        """Return the time from which the next command is taken to act. Commands begin in their order."""
        middle = (earliest + latest) * 0.5
        return max(middle, self.commands[-1].onset) if self.commands else middle

    def repaying_command(self, onset: float) -> float:
        """Return the command that would clear the debt at the end of the horizon, if the law stood still."""
        law = float(self.law.dot(self.state))
        debt = float(self.state[DEBT])
        end = onset
        for begin, value in reversed(self.commands):
            begin = max(begin, self.t)
            debt += (value - law) * (end - begin)
            end = begin
        return law - debt / (self.t + self._tube.horizon - onset)

    def is_regular(self, t: float, earliest: float, onset: float, latest: float, width: float) -> bool:
        """Return whether the tube covers this window around an ``onset``, for a measurement at ``t``."""
        return onset - earliest <= width / 2 + ROUNDING and latest - t <= self._tube.latest + ROUNDING

    def sent(self, t: float, value: float, earliest: float, latest: float, planned: float) -> None:
        """Take the command that answers the measurement at ``t``, and begins between these times.

        It is taken to begin as near to the ``planned`` time as the tube's jitter allows.
        """
        tube = self._tube
        self.monitor.sent(value + tube.upright.model.offset, earliest, latest)
        onset = self.onset_between(earliest, latest)
        step = abs(value - self.commands[-1].value) if self.commands else 0.0
        if self.steps + step <= tube.burst and self.is_regular(t, earliest, onset, latest, self._jitter):
            self.steps += step
            onset = min(max(planned, latest - self._jitter / 2), earliest + self._jitter / 2)
        elif onset - earliest > ROUNDING:
            impulse = step * (onset - earliest)
            self.excess_impulse += impulse
            self._excess_until = max(self._excess_until, latest)
            self._add_impulse(impulse, latest)
        self.commands.append(HeldCommand(onset, value))

    def _add_impulse(self, impulse: float, latest: float) -> None:
        """Add an impulse that may come as late as ``latest``, so that it has not decayed by then."""
        if not math.isnan(self.t):
            growth = np.exp(self._decay * max(latest - self.t, 0.0))
            self._add_transient(self.t, self._tube.excitation[:, 0] * impulse * growth)


def _residual_of(state: Array, positions: Pair) -> Pair:
    return positions[0] - state.item(0), positions[1] - state.item(1)
