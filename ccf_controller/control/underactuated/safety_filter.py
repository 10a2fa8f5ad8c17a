"""The filter: V̇ ≤ −rate·(V − level) for the true state, for as long as a command acts."""

from __future__ import annotations

import math

import numpy as np

from ...core.decision import Decision, Status
from .decrease import Decrease, Forecast, greatest
from .estimator import MomentumEstimator
from .region import Proof

_HALVINGS = 6  # The search ends within 1/64 of the way from the backup law to the desired command.


class PoleFilter:
    """Each cycle with an estimate: ``open``, then ``solve`` or ``margin``.

    While the state is known to be in the region, the bounds of its ``proof`` hold beside the local ones.
    """

    def __init__(
        self, estimator: MomentumEstimator, decrease: Decrease, level: float, proof: Proof | None
    ) -> None:
        self._estimator, upright = estimator, estimator.upright
        self._multipliers, self._allowance = decrease.multipliers, decrease.rate * level
        self._forecast = Forecast(upright, decrease.rows(upright))
        self._root = Forecast(upright, np.asarray(np.linalg.cholesky(decrease.P).T, float), ends_in_law=False)
        self._proof, self._lean = proof, abs(decrease.lean)
        self._offset, self._limit = upright.model.offset, upright.limit

    def open(self, t: float, earliest: float, latest: float, is_inside: bool) -> None:
        """Prepare for a command that begins between these times after ``t``, and ends within the envelope."""
        estimator = self._estimator
        assert estimator.envelope is not None
        (end, _, (driven, pole), (_, rate)), onset = estimator.envelope, (earliest + latest) / 2
        angle = abs(estimator.state[1]) + estimator.radius[1] + end * rate
        self._forces, self._known = (driven, pole + self._lean * angle), self._proof if is_inside else None
        middle, self._half, self._jitter = (earliest + end) / 2, (end - earliest) / 2, (latest - earliest) / 2
        held, forecast, self._last, self._rows = middle - onset, self._forecast, estimator.last_command, []
        impulse, twice, doubt = estimator.impulse(t + onset)
        radii = forecast.radii(estimator.radius, estimator.state_radius, estimator.envelope, doubt)
        for value, slope, curve, push, bend, radius in zip(
            *forecast.values(estimator.centre), forecast.push, forecast.bend, radii
        ):
            # In the middle of the hold: the value, its slope and its curvature, each as a + b·(u − offset).
            value += middle * (slope + middle * curve / 2) + push * impulse + bend * (twice + held * impulse)
            slope += middle * curve + bend * impulse
            gains = held * (push + held * bend / 2), push + held * bend, bend
            self._rows.append((value, slope, curve, *gains, radius, abs(push) + end * abs(bend)))

    @property
    def backup(self) -> float:
        """The command that equals offset + Kx in the middle of its own hold. The proof counts on it."""
        value, _, _, gain, *_ = self._rows[2]
        return min(max(self._offset + value / (1 - gain), -self._limit), self._limit)

    def intervals(self, u: float) -> list[tuple[float, float]]:
        """Return the centre and the radius of σ₁, σ₂ and Kx while ``u`` acts."""
        net, unsure, half = u - self._offset, self._jitter * abs(u - self._last), self._half
        return [
            (
                value + a * net,
                radius + half * (abs(slope + b * net) + half / 2 * abs(curve + c * net)) + jolt * unsure,
            )
            for value, slope, curve, a, b, c, radius, jolt in self._rows
        ]

    def margin(self, u: float) -> float:
        """Return a lower bound on −V̇ − rate·(V − level) while ``u`` acts."""
        driven, pole, (law, doubt) = self.intervals(u)
        (first, second), (w1, w2), extra = self._multipliers, self._forces, u - self._offset - law
        if (known := self._known) and abs(extra) + doubt <= known.miss:
            w1, w2 = min(w1, known.near_law[0]), min(w2, known.near_law[1])
        worst = greatest(first, *driven, extra - doubt - w1, extra + doubt + w1)
        return self._allowance - worst - greatest(second, *pole, -w2, w2)

    def solve(self, desired: float) -> Decision:
        """Return a certified command as near to ``desired`` as is found, or else the backup law's."""
        u = min(max(desired, -self._limit), self._limit)
        if (margin := self.margin(u)) < 0:
            refused, u = u, self.backup
            if (margin := self.margin(u)) < 0:
                reason = "too far from upright, or too much doubt: not even the backup law is certified"
                return Decision(np.array([u]), Status.INFEASIBLE, margin, (margin,), reason)
            for _ in range(_HALVINGS):
                if (found := self.margin(between := (u + refused) / 2)) >= 0:
                    u, margin = between, found
                else:
                    refused = between
        if math.isnan(margin):
            return Decision(
                np.zeros(1), Status.INVALID, -math.inf, (-math.inf,), "the margin is not a number"
            )
        return Decision(np.array([u]), Status.CERTIFIED, margin, (margin,))

    def greatest_value(self, span: float) -> float:
        """Bound V for so long after the last sample, within its envelope and under any command."""
        estimator, root = self._estimator, self._root
        assert estimator.envelope is not None
        values, envelope = root.values(estimator.centre), estimator.envelope._replace(span=span)
        impulse = span * (self._limit + abs(self._offset))
        radii = root.radii(estimator.radius, estimator.state_radius, envelope, 0.0)
        value, slope, curve = (math.hypot(*each) for each in values)
        reach = value + span * (slope + span * curve / 2)
        reach += impulse * (math.hypot(*root.push) + span / 2 * math.hypot(*root.bend))
        return (reach + math.hypot(*radii)) ** 2
