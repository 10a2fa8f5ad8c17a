"""Bounds on the true state, from positions and commands; and whether those agree with the stated bounds."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ...core.arrays import Array
from ..guarantee.estimator import MOST_SAMPLES, WINDOW
from .upright import NO_CAP, Envelope, Pair, Upright

_NEVER = 1e30  # Marks a slot that holds no sample.


class MomentumEstimator:
    """Encloses π = M·q̇ + C·q, whose rate is the generalised force. Each cycle: ``observe``, then ``sent``.

    For a sample τ ago, τ·π(t) = M·(q(t) − q(t − τ)) + C·∫q + ∫(s − t + τ)·π̇ ds. Each gives an interval for
    each row, and the truth is in all of them. The share κ of π in the backup law is a third row, since the
    encoders' errors partly cancel in it.

    Attributes:
        centre: Of the box that holds (q, π, κ), and ``radius`` its half-widths.
        state: The x of that centre, and ``state_radius`` its doubt.
        envelope: Of the motion from the last sample on; None while there is no estimate.
        excess: For each row, a force that the bounds lack at least; 0 where they agree.
    """

    def __init__(self, upright: Upright, gains: Array, rate: float) -> None:
        self.upright, count = upright, min(max(math.ceil(WINDOW * rate), 4), MOST_SAMPLES)
        self._sums, self._lags = np.zeros((6, count)), np.ones((2, count))
        momenta = upright.momenta(gains)
        self._fresh, self._shares = np.repeat(upright.reading_errors(momenta), 2), momenta[2].tolist()
        self._mass, self._back = upright.mass.tolist(), upright.from_momenta[2:].tolist()
        self._spread = np.abs(upright.from_momenta[2:]).tolist()
        self.centre, self.radius = [0.0] * 5, [0.0] * 5
        self.state, self.state_radius, self._sizes = [0.0] * 4, [0.0] * 4, [0.0] * 4
        self.excess, self._slot, self._cap = [0.0, 0.0], 0, NO_CAP
        self._commands: deque[tuple[float, float, float]] = deque()  # Step, middle of onset, its half-width.
        self.restart()

    def restart(self) -> None:
        """Forget the past. The torque that stands may be any within the limit, until the next has begun."""
        self.envelope: Envelope | None = None
        self._t, self._is_empty = math.nan, True
        self._commands.clear()
        self._base = self.last_command = 0.0
        self._known_from = math.inf

    def sent(self, u: float, earliest: float, latest: float) -> None:
        """Take a command, which begins to act between these times."""
        self._commands.append((u - self.last_command, (earliest + latest) / 2, (latest - earliest) / 2))
        self.last_command, self._known_from = u, min(self._known_from, latest)

    def impulse(self, until: float) -> tuple[float, float, float]:
        """Return ∫(u − offset) from the last sample to ``until``, its own integral, and the first's doubt.

        All commands so far count as begun.
        """
        t, doubt = self._t, 0.0
        total = (self._base - self.upright.model.offset) * (until - t)
        twice = total * (until - t) / 2
        for change, middle, half in self._commands:
            held = until - max(middle, t)
            total, twice, doubt = (
                total + change * held,
                twice + change * held * held / 2,
                doubt + abs(change) * half,
            )
        return total, twice, doubt

    def observe(self, t: float, p: float, angle: float, span: float, cap: Pair = NO_CAP) -> bool:
        """Take the positions at ``t``, and bound the next ``span`` seconds. False if a bound is refuted.

        ``cap`` bounds the forces from the last sample to the end of that span, if that is known otherwise.
        """
        upright, step, q, before = self.upright, t - self._t, (p, angle), self.centre[:2]
        during, self.envelope, self.excess = self.envelope, None, [0.0, 0.0]
        if not (step > 0 and self._t >= self._known_from):
            during = None
        elif during is None:  # The first step's accelerations are taken to be within the ceiling.
            moves = zip(q, before, upright.position_error, upright.ceiling)
            speeds = [(abs(a - b) + 2 * error) / step + most * step for a, b, error, most in moves]
            self._take([*before, 0.0, 0.0], upright.position_error + speeds)
            during, self._is_empty = upright.envelope(self._sizes, step), True
        elif step > during.span or cap != self._cap:
            during = upright.envelope(self._sizes, step, cap)
        if during is None:
            self._retire(t)
            self._t, self.centre = t, [p, angle, 0.0, 0.0, 0.0]
            return True
        high, low, pole_high, pole_low, law_high, law_low = self._intersect(t, step, q, before, during)
        pending = sum([abs(change) * half for change, middle, half in self._commands if middle - half < t])
        halves = (high + low) / 2 + pending, (pole_high + pole_low) / 2
        law = (law_high + law_low) / 2 + abs(self._shares[0]) * pending
        if min(*halves, law) < 0:  # The estimate starts afresh from here.
            self.excess = [max(-2 * half / WINDOW, 0.0) for half in halves]
            self._t, self.centre = t, [p, angle, 0.0, 0.0, 0.0]
            return False
        first, second = (high - low) / 2, (pole_high - pole_low) / 2
        self._t, self.centre = t, [p, angle, first, second, (law_high - law_low) / 2]
        self.radius = e1, e2, r1, r2, _ = [*upright.position_error, *halves, law]
        speeds = [a * p + b * angle + c * first + d * second for a, b, c, d in self._back]
        doubts = [a * e1 + b * e2 + c * r1 + d * r2 for a, b, c, d in self._spread]
        self._take([p, angle, *speeds], [e1, e2, *doubts])
        self.envelope, self._cap = upright.envelope(self._sizes, span, cap), cap
        return True

    def _take(self, state: list[float], radius: list[float]) -> None:
        self.state, self.state_radius, self._sizes = (
            state,
            radius,
            [abs(x) + r for x, r in zip(state, radius)],
        )

    def _intersect(
        self, t: float, step: float, q: tuple[float, float], before: list[float], during: Envelope
    ) -> list[float]:
        """Add a step to every interval. Return the least upper bounds on ±π₁, ±π₂ and ±κ."""
        upright, sums, lags, start = self.upright, self._sums, self._lags, self._t
        impulse = (self._base - upright.model.offset) * step
        moment = impulse * step / 2
        unsure = 0.0
        for change, middle, half in self._commands:
            if (since := max(middle - start, 0.0)) < step:
                impulse += change * (step - since)
                moment += change * (step * step - since * since) / 2
            unsure += abs(change) * half
        jitter, rows, state = self._retire(t), [], self.state
        remainders = upright.remainder(state, impulse / step)
        doubts = upright.step_doubts(list(map(abs, state[1:])), self.state_radius, during, step, unsure)
        for row, (m1, m2) in enumerate(self._mass):
            stiffness, mean, (force, drag) = upright.stiffness[row], (before[row] + q[row]) / 2, doubts[row]
            impulse += (stiffness * mean + remainders[row]) * step
            moment += (stiffness * (before[row] + 2 * q[row]) / 6 + remainders[row] / 2) * step * step
            moment += m1 * (q[0] - before[0]) + m2 * (q[1] - before[1]) + upright.damping[row] * mean * step
            rows.append((impulse, moment, force * step + jitter, (force * step / 2 + jitter + drag) * step))
            impulse = moment = jitter = 0.0  # No command acts on the pole's row.
        (a, b), (i1, m1, s1, c1), (i2, m2, s2, c2), terms = self._shares, *rows, []
        rows.append((a * i1 + b * i2, a * m1 + b * m2, abs(a) * s1 + abs(b) * s2, abs(a) * c1 + abs(b) * c2))
        for impulse, moment, slope, constant in rows:
            terms += [(slope + impulse, constant + moment), (slope - impulse, constant - moment)]
        if self._is_empty:
            sums[:], self._is_empty = _NEVER, False
        slot = self._slot = (self._slot + 1) % sums.shape[1]
        sums[:, slot], lags[0, slot] = self._fresh, 0.0
        sums += np.dot(terms, lags)
        lags[0] += step
        bounds: list[float] = np.minimum.reduce(sums / lags[0], axis=1).tolist()
        return bounds

    def _retire(self, t: float) -> float:
        """Drop the commands that have surely begun. Return the impulse that their onsets leave in doubt."""
        commands, doubt = self._commands, 0.0
        while commands and commands[0][1] + commands[0][2] <= t:
            change, _, half = commands.popleft()
            self._base, doubt = self._base + change, doubt + abs(change) * half
        return doubt
