"""The search for a certificate with a large region and a small level. It only proposes; the proof decides."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from ..control.guarantee.ellipse import extents, least_values
from ..core.arrays import Array, shortened
from ..core.certificate import QuadraticCertificate
from .proof import Prover

_LEVEL_WEIGHT = 0.5  # A level 1% nearer is worth a region that is this many percent smaller each way,
_NEAR, _FAR_WEIGHT = 0.095, 0.7  # and this many more while the level is further out than so many rad.
_NEAREST, _NEAREST_SHARE = 0.045, 0.3  # rad, or share of the box. A nearer level only busies the filter.
_WIDEST_LEVEL = 0.64  # Of the region: 80% of its reach. With more, next to nothing would be promised.
_ROOM = 1.15 / _WIDEST_LEVEL  # The ratio of region to level below which a proposal is unlikely to be proved.
_EASE = 1.3  # The level is this much above the least that can be proved, so that the filter can rest.
_SHRINKING = (0.998, 0.9, 0.8, 0.68, 0.55, 0.4)  # Shares of the proposed region.
_BISECTIONS = 6
_RADII, _DIRECTIONS = 28, 48


@dataclass(frozen=True)
class Proposal:
    """xᵀPx = (θ̇ + Λθ)² + (κθ)², its rate, and where a grid of points suggests that it works."""

    P: Array
    rate: float
    level: float
    region: float
    score: float

    @property
    def certificate(self) -> QuadraticCertificate:
        """The certificate at the proposed level."""
        return QuadraticCertificate(self.P, self.level, self.rate)

    @property
    def is_promising(self) -> bool:
        """Whether the level is far enough inside the region for a proof to be likely."""
        return _ROOM * self.level <= 1.01 * self.region

    @property
    def headline(self) -> str:
        """See :class:`Claim`."""
        (angle, speed), level = extents(self.P, self.region), extents(self.P, self.level)[0]
        return (
            f"from the handover on, a region that reaches {angle:.3f} rad and {speed:.2f} rad/s is never "
            "left, "
            f"and the pendulum tends to within {level:.3f} rad of upright"
        )

    @property
    def statement(self) -> list[str]:
        """See :class:`Claim`."""
        return [
            f"V = {self.P[0, 0]:g}·θ² + {2 * self.P[0, 1]:g}·θ·θ̇ + θ̇². The controller hands over once "
            "the state "
            f"has provably had V ≤ {self.region:g} for a fifth of a second. From then on every timely "
            "cycle has "
            f"a certified torque, whatever torque is desired. So dV/dt ≤ −{self.rate:g}·(V − "
            f"{self.level:g}) at "
            "almost every instant.",
            f"The proof also holds for any level up to {self.region:g}, and for no other change to rig.yaml. "
            "Swinging up and catching are not proved, even from inside the region.",
        ]

    @property
    def outlines(self) -> dict[str, Array]:
        """See :class:`Claim`."""
        turn = np.linspace(0, math.tau, 200)
        circle = np.linalg.solve(np.linalg.cholesky(self.P).T, np.array([np.cos(turn), np.sin(turn)])).T
        return {"proved region": math.sqrt(self.region) * circle, "level": math.sqrt(self.level) * circle}


def assess(prover: Prover, P: Array, rate: float) -> Proposal:
    """Find one certificate's best region and level, from the level that each point needs, inside first."""
    widest = float(np.min(prover.box / extents(P, 1.0)) ** 2)
    turns, radii = np.linspace(0, math.tau, _DIRECTIONS, endpoint=False), np.linspace(0, 1.15, _RADII)
    turns -= 0.3 * np.sin(2 * turns)  # Closer together where the torque has little effect.
    along, across = (math.sqrt(widest) * np.outer(radii, f(turns)).ravel() for f in (np.cos, np.sin))
    angles = along / math.sqrt(np.linalg.det(P))
    points = np.column_stack((angles, across - P[0, 1] * angles))
    cells = prover.cells(points, np.zeros(points.shape))
    values = least_values(P, points, cells.doubts)
    order = np.argsort(values)
    width = math.sqrt(np.linalg.det(P))
    least = (min(_NEAREST, _NEAREST_SHARE * prover.box[0]) * width) ** 2
    margins = prover.margins(QuadraticCertificate(P, 0.0, rate), cells, -rate * least)
    needed = np.maximum.accumulate(-margins[order] / rate).clip(least, 1e12)
    # Between two points the need is taken to grow evenly.
    regions = np.linspace(0, 1, 200)[1:] ** 2 * widest
    levels = np.interp(np.sqrt(regions) + math.sqrt(widest) / _RADII / 2, np.sqrt(values[order]), needed)
    scores = _score(P, regions, levels) - 10 * np.log(np.maximum(_ROOM * levels / regions, 1.0))
    best = int(scores.argmax())
    return Proposal(P, rate, float(levels[best]), float(regions[best]), float(scores[best]))


def _score(P: Array, region: Array | float, level: Array | float) -> Array:
    """The region's size less the level's, as logarithms. Its angle counts a little more than its speed."""
    width = math.sqrt(np.linalg.det(P))
    nearness = np.sqrt(level) / width
    score = np.log(region / width**1.25) / 2 - _LEVEL_WEIGHT * np.log(nearness)
    return np.asarray(score - _FAR_WEIGHT * np.log(np.maximum(nearness / _NEAR, 1.0)))


def search(prover: Prover) -> Proposal:
    """Return the best proposal. Λ, κ and the rate are searched in units of the pendulum's own frequency."""
    omega = math.sqrt(prover.table.model[0])

    def proposal(logs: Array) -> Proposal:
        slope, width, rate = omega * np.exp(np.clip(logs, -2.5, 1.5))
        P = np.array([[shortened(slope**2 + width**2), shortened(slope)], [shortened(slope), 1.0]])
        return assess(prover, P, shortened(rate))

    starts = np.log(list(itertools.product((0.7, 1.1, 1.6), (0.5, 1.0), (0.7, 1.4))))
    start = max(starts, key=lambda logs: proposal(logs).score)
    simplex = np.vstack((start, start + 0.25 * np.eye(3)))
    options = {"initial_simplex": simplex, "maxfev": 90, "xatol": 0.02, "fatol": 0.002}
    return proposal(
        minimize(lambda logs: -proposal(logs).score, start, method="Nelder-Mead", options=options).x
    )


def proved(prover: Prover, proposal: Proposal) -> tuple[Proposal, int] | None:
    """Find the least level that can be proved, for smaller and smaller regions while that scores better.

    Return the best that was proved, and the number of its cells.
    """
    best: tuple[Proposal, int] | None = None
    for share in _SHRINKING:
        region = shortened(share * proposal.region)
        level, failed, found = _WIDEST_LEVEL * region, proposal.level, None
        for _ in range(_BISECTIONS):
            trial = replace(proposal, level=shortened(level), region=region)
            if cells := prover.prove(trial.certificate, region):
                found = replace(trial, score=float(_score(trial.P, region, level))), cells
            elif found:
                failed = level
            if not found or failed >= found[0].level:
                break
            level = math.sqrt(failed * found[0].level)
        if best and (not found or found[0].score <= best[0].score):
            break
        best = found
    if best is None:
        return None
    level, region = best[0].level, best[0].region  # A higher level only raises the margins.
    return replace(best[0], level=shortened(max(level, min(_EASE * level, region / 2)))), best[1]
