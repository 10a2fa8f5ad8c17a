"""The condition V̇ + rate·(V − level) ≤ 0, reduced to three linear functions of the state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from .upright import Envelope, Upright


class Decrease(NamedTuple):
    """V = xᵀPx, gains K and multipliers η. With (σ₁, σ₂) = forcingᵀ·P·x, if it ``holds_for`` the model:

        V̇ + rate·V ≤ 2σ₁·(u − offset − Kx + w₁) − η₁σ₁² + 2σ₂·(w₂ − lean·θ) − η₂σ₂²

    The pole's nonlinear remainder mostly has the sign of θ, and ``lean`` takes the middle of it as linear.
    """

    P: Array
    rate: float
    gains: Array
    multipliers: tuple[float, float]
    lean: float

    def closed_loop(self, A: Array, upright: Upright) -> Array:
        """Return A + BK."""
        return np.asarray(A + np.outer(upright.forcing[:, 0], self.gains))

    def holds_for(self, upright: Upright) -> bool:
        """Check the matrix inequality, in coordinates in which P is the identity."""
        if min(self.multipliers) <= 0 or np.linalg.eigvalsh(self.P)[0] <= 0:
            return False
        root = np.linalg.cholesky(self.P).T
        flow, forcing = (
            root @ self.closed_loop(upright.leaning(self.lean), upright) @ np.linalg.inv(root),
            root @ upright.forcing,
        )
        return bool(
            np.linalg.eigvalsh(flow + flow.T + forcing * self.multipliers @ forcing.T)[-1] < -self.rate
        )

    def rows(self, upright: Upright) -> Array:
        """Return the rows that give σ₁, σ₂ and Kx."""
        return np.vstack((upright.forcing.T @ self.P, self.gains))


def greatest(multiplier: float, centre: float, radius: float, low: float, high: float) -> float:
    """Return the greatest 2σw − multiplier·σ², for σ in centre ± radius and w from low to high."""
    least, most = centre - radius, centre + radius
    a, b = min(max(low / multiplier, least), most), min(max(high / multiplier, least), most)
    return max(a * (2 * low - multiplier * a), b * (2 * high - multiplier * b))


class Forecast:
    """For each row ℓ, within ``radii``, and with I = ∫(u − offset) from t:

        ℓx(t + s) = ℓx̂ + s·ℓAx̂ + s²/2·ℓA²x̂ + ℓB·I + ℓAB·∫I

    With ``ends_in_law`` the last row is the backup law's, whose share of π the estimator has on its own.

    Attributes:
        push: ℓB of each row, and ``bend`` ℓAB.
    """

    def __init__(self, upright: Upright, rows: Array, ends_in_law: bool = True) -> None:
        flow, forcing, count = rows @ upright.A, rows @ upright.forcing, len(rows)
        self._upright, self._values = upright, np.zeros((3 * count, 5))
        self._values[:, :4] = np.vstack((rows, flow, flow @ upright.A)) @ upright.from_momenta
        if ends_in_law:
            self._values[count - 1, 2:] = 0.0, 0.0, 1.0
        self.push, self.bend = forcing[:, 0].tolist(), (flow @ upright.forcing[:, 0]).tolist()
        self._weights = np.abs(np.column_stack((self._values[:count], forcing, flow, self.bend)))

    def values(self, centre: Sequence[float]) -> list[list[float]]:
        """Return ℓx̂, ℓAx̂ and ℓA²x̂, each for all rows."""
        values: list[list[float]] = self._values.dot(centre).reshape(3, -1).tolist()
        return values

    def radii(
        self, radius: Sequence[float], state_radius: Sequence[float], envelope: Envelope, jitter: float
    ) -> list[float]:
        """Return the doubts within the envelope's span. ``jitter`` is that of the commands' impulse."""
        (span, (first, second), forces, _), (p, angle, speed, rate) = envelope, state_radius
        _, (off_first, off_second) = self._upright.strayed(state_radius, envelope, span)
        half = span / 2
        strayed = (  # The integral of how far x is from x̂ + s·Ax̂ + B·I.
            span * (p + half * (speed + span * first / 3)),
            span * (angle + half * (rate + span * second / 3)),
            span * (speed + half * off_first),
            span * (rate + half * off_second),
        )
        sizes = [*radius, span * forces[0] + jitter, span * forces[1], *strayed, span * jitter]
        radii: list[float] = self._weights.dot(sizes).tolist()
        return radii
