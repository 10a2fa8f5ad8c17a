"""The proof that the backup law is certified in every timely cycle, while the true state is in a region."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..guarantee.safety_filter import look_back
from ..guarantee.timing import HOLD, Timing
from .decrease import Decrease, Forecast
from .remainder import GREATEST_ANGLE, remainder_over, sizes_over
from .upright import Envelope, Pair, Upright

UNEVEN = 0.05
"""Share of a period by which the time between two samples may differ from it."""

_ROUNDS = 12
_SLACK = 1.05  # Doubts are tried this much above what the last round gave, so that they can be confirmed.


class Proof(NamedTuple):
    """What holds in a region V ≤ region.

    Attributes:
        level: The least level for which the backup law is certified. The proof needs it below the region.
        command: A bound on that law's command. The proof needs it within the limit.
        extents: The greatest |x| in the region.
        radius: Bounds the estimator's.
        forces: Bounds on |w₁| and |w₂| under any command.
        miss: A bound on |u − offset − Kx| under the backup law.
        near_law: Bounds on |w₁| and |w₂ − lean·θ| under any command that is within ``miss`` like that.
        shares: What makes up the level, by name.
    """

    level: float
    command: float
    extents: Array
    radius: list[float]
    forces: Pair
    miss: float
    near_law: Pair
    shares: dict[str, float]


class Prover:
    """For one model with its bounds, and one timing."""

    def __init__(self, upright: Upright, timing: Timing) -> None:
        self.upright, self._timing, period = upright, timing, 1 / timing.rate
        self._span, self._step = timing.delay_max + HOLD * period, (1 + UNEVEN) * period
        shortest, counts = (1 - UNEVEN) * period, np.arange(1, look_back(timing.rate) + 1)
        self._lags, self._stretch = np.outer((shortest, self._step), counts), self._step / shortest
        self._impulse = upright.limit * timing.jitter  # A step of twice the limit, half the jitter off.
        self._in_flight = math.ceil(timing.delay_max / shortest)
        bunched = math.ceil((timing.delay_max - timing.delay_min) / shortest)
        self._jitter = self._impulse * ((counts + 1) / 2 * self._stretch + bunched + self._in_flight)

    def _radius(self, momenta: Array, sizes: Array, radius: Array, envelope: Envelope) -> list[float]:
        """Return the estimator's next half-widths, after estimates within ``radius`` and this envelope."""
        upright, shares, unsure = self.upright, np.abs(momenta), (self._in_flight + 1) * self._impulse
        estimates = list(sizes + radius[1:, None])
        doubts = upright.step_doubts(estimates, radius.tolist(), envelope, self._step, unsure * self._stretch)
        force, drag = (shares @ np.max(doubts, axis=2)).T
        reading = upright.reading_errors(momenta)[:, None, None]
        widths = (reading / self._lags + force[:, None, None] / 2 * self._lags).max(axis=1)  # It is convex.
        return [
            *upright.position_error,
            *((widths + shares[:, :1] * self._jitter).min(axis=1) + drag).tolist(),
        ]

    def _doubts(self, gains: Array, shape: Array, cap: Pair) -> tuple[list[float], Array, Envelope] | None:
        """Iterate the estimator's doubt and the envelope, each of which bounds the other, until both hold."""
        spread, tried, momenta = np.abs(self.upright.from_momenta), np.zeros(4), self.upright.momenta(gains)
        extents, sizes = np.sqrt(shape.diagonal()), sizes_over(shape)
        for _ in range(_ROUNDS):
            envelope = self.upright.envelope((extents + 2 * tried).tolist(), self._span, cap)
            if envelope is None:
                return None
            radius = self._radius(momenta, sizes, tried, envelope)
            if ((state_radius := spread @ radius[:4]) <= tried).all():
                return radius, state_radius, envelope
            tried = _SLACK * state_radius
        return None

    def _forces(self, shape: Array, flow: Array, command: float, known: Pair, lean: float) -> Pair:
        """Bound the forces in the region, where ẋ = flow·x + forcing·(w + a command of up to this size)."""
        upright = self.upright
        slack = np.abs(upright.forcing[2:]) @ (command + known[0], known[1])
        driven, pole = remainder_over(upright.model, shape, flow[2:], slack, lean)
        return upright.disturbance[0] + driven, upright.disturbance[1] + pole

    def prove(self, decrease: Decrease, region: float = 1.0) -> Proof | None:
        """Return what holds, given the matrix inequality. None if the doubts have no bound."""
        upright, timing, gains = self.upright, self._timing, decrease.gains
        shape, offset = region * np.linalg.inv(decrease.P), abs(upright.model.offset)
        if shape.diagonal().min() <= 0:
            return None
        extents = np.sqrt(shape.diagonal())
        if extents[1] > GREATEST_ANGLE or (rough := upright.envelope(extents.tolist(), 0.0)) is None:
            return None
        forces = self._forces(shape, upright.A, upright.limit + offset, rough.forces, 0.0)
        if (doubts := self._doubts(gains, shape, forces)) is None:
            return None
        radius, state_radius, envelope = doubts
        forecast, half = Forecast(upright, gains[None]), (self._span - timing.delay_min) / 2
        if not 0 < -(push := forecast.push[0]) * half < 1:
            return None
        jitter = self._in_flight * self._impulse + upright.limit * timing.open_jitter
        (doubt,) = forecast.radii(radius, state_radius.tolist(), envelope, jitter)
        turning = gains @ (flow := decrease.closed_loop(upright.A, upright))
        span, rates = self._span, np.array(envelope.speeds + envelope.accelerations)
        _, off = upright.strayed(state_radius.tolist(), envelope, span)
        # The forecast's slope is that of the true state in the region, but for this and for half a hold.
        strayed = state_radius + span * np.append(state_radius[2:] + span / 2 * rates[2:], off)
        strayed += jitter * np.abs(upright.forcing[:, 0])
        slope = math.sqrt(abs(turning @ shape @ turning)) + np.abs(gains @ upright.A) @ (
            strayed + 1.5 * half * rates
        )
        sweep = half * slope
        miss = float(doubt + sweep) / (1 + push * half)
        w1, w2 = near_law = self._forces(shape, flow, miss, forces, decrease.lean)
        (d1, d2), (first, second) = upright.disturbance, decrease.multipliers
        driven, pole = (miss + w1) / first / decrease.rate, w2 / second / decrease.rate
        shares = {
            "the disturbance on the driven joint": driven * d1,
            "the disturbance on the pole": pole * d2,
            "the doubt of the estimate": driven * doubt,
            "the motion while a command is held": driven * (miss - doubt),
            "the nonlinear remainder": driven * (w1 - d1) + pole * (w2 - d2),
        }
        command = offset + math.sqrt(abs(gains @ shape @ gains)) + miss
        return Proof(sum(shares.values()), command, extents, radius, forces, miss, near_law, shares)
