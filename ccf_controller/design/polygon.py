"""The widest polygon from which the motor provably brakes in time, around upright or between stops."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from ..core.arrays import Array, shortened
from ..core.certificate import PADDING, LinearCertificate, Polygon
from .proof import STALLS, Premises, Prover, bisected
from .record import Mask, peak
from .result import Stall

_SPEEDS = (1.0, 0.75, 0.55, 0.4, 0.28, 0.18)  # Shares of the greatest speed that are tried.
_RATES = (0.15, 0.3, 0.6)  # The barriers' rates that are tried, times the span for which a torque is held.
_SLOWEST = 0.25  # 1/s. k is sought from here up to the barriers' rate,
_BISECTIONS = 7  # in so many steps.
_GRID = (21, 13)  # Points that propose a polygon, in angle and in speed.
_NEARNESS = 10.0  # A policy that can rest 1% further out is worth this many percent of the set's area.
_FREE = 0.5  # Share of the range, and of the speed, that a policy must be left.
_GIVING_WAY = (0.98, 0.94, 0.88, 0.8, 0.65)  # Shares of the proposed k, until the proof goes through.
_LEAST_STALL = 0.0044  # s. A polygon leaves room for such a stall if it can, at a few percent of k.
_MOST_TRIED = 4  # Of the proposals.
PADDED = 1 + PADDING

STATEMENT = (
    "Once the state has been in that set for a fifth of a second, every timely cycle has a certified torque, "
    "whatever torque is desired. So the state stays in it. The proof holds for no change to the file but "
    "that of the desired torque. Stalls of the length that is stated below can take the state at most "
    f"{PADDING:.1%} beyond the set. The proof covers that margin too, and the barriers bring the state back."
)


@dataclass(frozen=True)
class SafeSet:
    """The states with |θ − middle| ≤ reach, |θ − middle + θ̇/k| ≤ reach and |θ̇| ≤ speed.

    Attributes:
        rate: The slope of the barriers' α inside the set, in 1/s.
        standoff: About how far inside its reach a constant full torque brings the joint to rest, in rad.
        stall: The longest that it is proved to survive.
    """

    middle: float
    reach: float
    k: float
    speed: float
    rate: float
    standoff: float = 0.0
    stall: Stall | None = None

    @property
    def polygon(self) -> Polygon:
        """The set itself."""
        return Polygon(self.middle - self.reach, self.middle + self.reach, self.k, self.speed)

    @property
    def barriers(self) -> list[LinearCertificate]:
        """As the controller makes them."""
        return self.polygon.barriers(self.rate)

    @property
    def outline(self) -> Array:
        """Its corners, with the first again at the end."""
        corners = self.polygon.corners()
        return np.vstack((corners, corners[:1]))

    @property
    def padded(self) -> SafeSet:
        """The slightly larger set that stalls cannot take the state out of."""
        return replace(self, reach=PADDED * self.reach, speed=PADDED * self.speed)

    def touches(self, centres: Array, halves: Array) -> Mask:
        """Return for each box whether it may hold a state of the set."""
        normals = np.array([(1.0, 0.0), (1.0, 1 / self.k), (0.0, 1.0)]).T
        least = np.abs((centres - (self.middle, 0.0)) @ normals) - halves @ normals
        return np.all(least <= (self.reach, self.reach, self.speed), axis=1)


def widest_polygon(premises: Premises, middle: float, reaches: list[float], fastest: float) -> SafeSet | None:
    """Search and prove. ``reaches`` are tried from the greatest down, for as long as the score improves."""
    table = Prover(premises, PADDED * np.array([reaches[0], fastest]), centre=middle).table
    speeds = [shortened(share * fastest) for share in _SPEEDS]
    for stall in (_LEAST_STALL, 0.0):
        stalled = replace(premises, stall=stall)
        provers = {
            speed: Prover(stalled, PADDED * np.array([reaches[0], speed]), table, middle) for speed in speeds
        }
        scores: dict[SafeSet, float] = {}
        for reach in reaches:
            further = dict(_proposals(provers, middle, reach))
            if max(further.values(), default=-math.inf) < max(scores.values(), default=-math.inf):
                break
            scores |= further
        best = heapq.nlargest(_MOST_TRIED, scores, key=scores.__getitem__)
        for proposed, share in itertools.product(best, _GIVING_WAY):
            polygon = replace(proposed, k=shortened(share * proposed.k))
            prover = provers[polygon.speed]
            if _is_proved(prover, polygon):
                standoff, _ = _losses(prover.after_stall(0.0), polygon)
                return replace(polygon, standoff=standoff, stall=_longest_stall(prover, polygon))
    return None


def _is_proved(prover: Prover, polygon: SafeSet) -> bool:
    return prover.covers(polygon.barriers, polygon.padded.touches, prover.box)


def _proposals(provers: dict[float, Prover], middle: float, reach: float) -> Iterator[tuple[SafeSet, float]]:
    """Yield, for each speed and rate, the polygon with the greatest k that seems safe, and its score."""
    for (speed, prover), share in itertools.product(provers.items(), _RATES):
        # A steeper barrier would not outlast that stall, and would turn the estimate's noise into chatter.
        rate = shortened(share / max(prover.timing.span, _LEAST_STALL))
        polygon = _quickest(prover, SafeSet(middle, reach, _SLOWEST, speed, rate))
        k = polygon.k
        standoff, lost_speed = _losses(prover, polygon)
        free = 2 * (reach - standoff)
        if k > _SLOWEST and standoff <= (1 - _FREE) * reach and lost_speed <= (1 - _FREE) * speed:
            speed = min(speed - lost_speed, k * free)
            area = speed * (free - speed / (2 * k))
            yield polygon, math.log(area) + _NEARNESS * math.log(free)


def _quickest(prover: Prover, slow: SafeSet) -> SafeSet:
    """Return the same polygon with the greatest k, up to its rate, that seems safe."""
    k = bisected(lambda k: _seems_safe(prover, replace(slow, k=k)), slow.k, slow.rate, _BISECTIONS)
    return replace(slow, k=k)


def _seems_safe(prover: Prover, polygon: SafeSet) -> bool:
    """Try the estimates that lie furthest out, at several speeds, and those between."""
    padded = polygon.padded
    fastest = min(padded.speed, 2 * padded.k * padded.reach)
    across, speeds = np.mgrid[-1 : 1 : _GRID[0] * 1j, -fastest : fastest : _GRID[1] * 1j].reshape(2, -1)
    shift = speeds / (2 * padded.k)
    points = np.column_stack((padded.middle - shift + across * (padded.reach - np.abs(shift)), speeds))
    outward = np.where(np.abs(across) == 1, across, np.sign(speeds))
    points += outward[:, None] * prover.cells(points).uncertainties
    return bool(prover.margins(polygon.barriers, prover.cells(points), 0.0).min() >= 0)


def _losses(prover: Prover, polygon: SafeSet) -> tuple[float, float]:
    """Return about how much of the reach and of the speed a policy loses. At rest on a barrier,

    standoff = Δθ + (Δθ̇ + Δθ̈·(span + 1/rate))/k + Δθ̇/rate, where Δ are the estimate's half-widths.
    """
    of_angle, of_speed, of_acceleration = prover.uncertainty_at_rest(polygon.middle)
    lost_speed = of_speed + of_acceleration * (prover.timing.span + 1 / polygon.rate)
    return of_angle + lost_speed / polygon.k + of_speed / polygon.rate, lost_speed


def _longest_stall(prover: Prover, polygon: SafeSet) -> Stall | None:
    """Return the longest stall that keeps the state in the padded set, with a certified torque after it."""
    for seconds in STALLS:
        if _outlasts(prover, polygon, seconds) and _is_proved(prover.after_stall(seconds), polygon):
            recovery = math.log(2) / polygon.barriers[0].recovery
            return Stall(seconds, max(recovery, prover.premises.memory))
    return None


def _outlasts(prover: Prover, polygon: SafeSet, seconds: float) -> bool:
    """Return whether any certified torque may stand for so much longer, within half of the padding.

    When its planned hold ends, a barrier C has Ċ ≤ r = −α(C) under the worst disturbance. From there the
    acceleration follows θ⃛ = κ·θ̇ − drag·θ̈, with |κ| at most the stiffness and the error's slope. Over a
    short time the extremes of κ bound that motion, and it is linear in r and in the speed at the start.
    The part from r must not outweigh the room −C, and the part from the speed must fit in the padding.
    """
    k = polygon.k
    _, drag, _ = prover.table.model
    steepest = prover.premises.steepest
    if seconds * (k + math.sqrt(steepest) + abs(drag)) > 1:
        return False
    jerks = np.array([[[0, 1, 0], [0, 0, 1], [0, slope, -drag]] for slope in (steepest, -steepest)])
    flows = expm(np.linspace(0, seconds, 17)[:, None, None, None] * jerks)
    barrier = (1, 1 / k, 0) @ flows  # θ + θ̇/k, from the (θ, θ̇, θ̈) at the start.
    per_rate = (barrier @ (0, 0, k)).max()
    per_speed = barrier @ (0, 1, -k) - 1 / k
    reversal = -k * per_speed.min()  # A joint that moves inward has |θ̇| ≤ k·(padding − C).
    speed_gain = peak(flows[..., 1, 1] - 1)
    return bool(
        polygon.rate * per_rate + reversal <= 1
        and PADDED * polygon.speed * per_speed.max() / polygon.reach + reversal * PADDING <= PADDING / 2
        and PADDED * speed_gain <= PADDING / 2
    )
