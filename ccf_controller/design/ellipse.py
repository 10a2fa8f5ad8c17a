"""The ellipse that holds a pendulum near upright: its search, its proof, and what would make it better."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigvalsh
from scipy.optimize import minimize

from ..control.guarantee.ellipse import extents, least_values
from ..control.guarantee.kernel.local_model import Interval
from ..core.arrays import Array, shortened
from ..core.certificate import QuadraticCertificate
from .proof import STALLS, Premises, Prover, bisected
from .record import peak
from .result import Stall

_LEVEL_WEIGHT = 0.5  # A level that is 1% nearer is worth a region that is this many percent smaller each way.
_ANGLE_WEIGHT = 1.25  # With 1, the region's angle and speed would count alike. With 2, only its angle would.
_NEAR = 0.095  # rad. While the level is further out than this,
_FAR_WEIGHT = 0.7  # it is worth so many percent more.
_NEAREST = 0.045  # rad. A nearer level only keeps the filter busy,
_NEAREST_SHARE = 0.3  # unless it is above this share of the box.
_WIDEST_LEVEL = 0.64  # Of the region, or 80% of its reach. With more, next to nothing would be promised.
_PROMISING = 1.15 / _WIDEST_LEVEL  # The ratio of region to level below which a proof is unlikely.
_EASE = 1.3  # The level is this much above the least that can be proved, so that the filter can rest.
_SHRINKING = (0.998, 0.95, 0.88, 0.8, 0.68, 0.55, 0.4)  # Shares of the proposed region.
_BISECTIONS = 5  # Of the level.
_RADII = 28  # Of the grid of points that proposes,
_DIRECTIONS = 48  # in polar coordinates.
_KEPT = 0.95  # Share of the angle that an ideal computer would get, which is wanted on any other.
_SETTLED = 0.1  # Share of the way from the level to the region within which V must be before a stall.
_NOTICEABLE = 0.1  # Of the score: a region 10% wider, which one commissioning can tell from the next.

TORQUE = "a torque limit that is a quarter higher"
DISTURBANCE = "half the disturbance, which may be friction, cogging or a torque that is not linear"
ENCODER = "an encoder with half the error"
PLAY = "half the error of position that the encoder does not explain, which may be backlash, a belt or a lag"
POSITION = "half the position error"
DELAY = "half the delay"
JITTER = "half the range of the delay"
RATE = "twice the rate"
REACH = "data, and a box, that reach a quarter further"
SHARPER = "data that leave half the uncertainty: more of them, at more varied torques"


@dataclass(frozen=True)
class Ellipse:
    """V = xᵀPx = (θ̇ + Λθ)² + (κθ)², which from V ≤ ``region`` falls towards ``level`` at ``rate``.

    Attributes:
        wanted: The angle that the region should reach, even at the cost of a wider level.
        promise: Its score as a proposal. One that is unlikely to be proved has lost much of it.
    """

    P: Array
    rate: float
    level: float
    region: float
    wanted: float = 0.0
    promise: float = 0.0

    @property
    def certificate(self) -> QuadraticCertificate:
        """As the controller makes it."""
        return QuadraticCertificate(self.P, self.level, self.rate)

    @property
    def score(self) -> float:
        """See ``_score``."""
        return float(_score(self.P, self.region, self.level, self.wanted))

    @property
    def reach(self) -> float:
        """The greatest |θ| in the region."""
        return extents(self.P, self.region)[0]

    @property
    def level_reach(self) -> float:
        """The greatest |θ| within the level."""
        return extents(self.P, self.level)[0]

    def outline(self, value: float) -> Array:
        """Return the line V = value, with shape (N, 2)."""
        return math.sqrt(value) * _unit_outline(self.P, np.linspace(0, math.tau, 200))

    def is_proved(self, prover: Prover) -> bool:
        """Return whether every estimate of a state in the region has a certified torque."""
        return prover.covers(
            [self.certificate],
            lambda centres, halves: least_values(self.P, centres, halves) <= self.region,
            extents(self.P, self.region),
        )


def _width(P: Array) -> float:
    """Return κ."""
    return math.sqrt(np.linalg.det(P))


def _unit_outline(P: Array, turns: Array) -> Array:
    """Return the states with V = 1 in these directions of the plane (κθ, θ̇ + Λθ), shape (N, 2)."""
    angles = np.cos(turns) / _width(P)
    return np.column_stack((angles, np.sin(turns) - P[0, 1] * angles))


def _score(P: Array, region: Array | float, level: Array | float, wanted: float) -> Array:
    """Return the region's size less the level's, as logarithms."""
    width = _width(P)
    nearness = np.sqrt(level) / width
    size = np.log(region / width**_ANGLE_WEIGHT) / 2 - 3 * _log_above(wanted * width / np.sqrt(region))
    return size - _LEVEL_WEIGHT * np.log(nearness) - _FAR_WEIGHT * _log_above(nearness / _NEAR)


def _log_above(ratio: Array | float) -> Array:
    return np.log(np.maximum(ratio, 1.0))


def _assess(prover: Prover, P: Array, rate: float, wanted: float) -> Ellipse:
    """Propose one certificate's region and level, from the level that each point of a grid needs."""
    furthest = np.min(prover.box / extents(P, 1.0))  # The greatest √V within the box.
    turns = np.linspace(0, math.tau, _DIRECTIONS, endpoint=False)
    turns -= 0.3 * np.sin(2 * turns)  # Closer together where the torque has little effect.
    radii = furthest * np.linspace(0, 1.15, _RADII)
    cells = prover.cells(np.multiply.outer(radii, _unit_outline(P, turns)).reshape(-1, 2))
    values = least_values(P, cells.centres, cells.uncertainties)
    order = np.argsort(values)
    least = (min(_NEAREST, _NEAREST_SHARE * prover.box[0]) * _width(P)) ** 2
    margins = prover.margins([QuadraticCertificate(P, 0.0, rate)], cells, -rate * least)
    needed = np.maximum.accumulate(-margins[order] / rate).clip(least, 1e12)
    # Between two points the need is taken to grow evenly.
    roots = furthest * np.linspace(0, 1, 200)[1:]
    regions = roots**2
    levels = np.interp(roots + furthest / _RADII / 2, np.sqrt(values[order]), needed)
    promises = _score(P, regions, levels, wanted) - 10 * _log_above(_PROMISING * levels / regions)
    best = promises.argmax()
    return Ellipse(P, rate, levels[best], regions[best], wanted, promises[best])


def propose(prover: Prover) -> Ellipse:
    """Return the best proposal. The computer's share of the delay is paid for in level, not in width."""
    timing = prover.timing
    if not timing.age_max:
        return _search(prover, 0.0)
    ideal = replace(timing.allowing(0.0), drive=None, tick=None)
    best = _search(prover.under(replace(prover.premises, timing=ideal)), 0.0)
    return _search(prover, _KEPT * best.reach)


def _search(prover: Prover, wanted: float) -> Ellipse:
    """Λ, κ and the rate are searched in units of the pendulum's own frequency."""
    omega = math.sqrt(prover.premises.stiffness)

    def assess(logs: Array) -> Ellipse:
        slope, width, rate = omega * np.exp(np.clip(logs, -2.5, 1.5))
        cross = shortened(slope)
        P = np.array([[shortened(slope**2 + width**2), cross], [cross, 1.0]])
        return _assess(prover, P, shortened(rate), wanted)

    def cost(logs: Array) -> float:
        return -assess(logs).promise

    start = min(np.log(list(itertools.product((0.7, 1.1, 1.6), (0.5, 1.0), (0.7, 1.4)))), key=cost)
    simplex = np.vstack((start, start + 0.25 * np.eye(3)))
    options = {"initial_simplex": simplex, "maxfev": 90, "xatol": 0.02, "fatol": 0.002}
    return assess(minimize(cost, start, method="Nelder-Mead", options=options).x)


def prove(prover: Prover, proposal: Ellipse) -> Ellipse | None:
    """Return the best ellipse that is proved, of smaller and smaller regions while the score improves."""
    best = None
    for share in _SHRINKING:
        found = _with_least_level(prover, replace(proposal, region=shortened(share * proposal.region)))
        if best and (not found or found.score <= best.score):
            break
        best = found
    if best is None:
        return None
    eased = max(best.level, min(_EASE * best.level, best.region / 2))  # That only raises the margins.
    return replace(best, level=shortened(eased))


def _with_least_level(prover: Prover, proposal: Ellipse) -> Ellipse | None:
    """Bisect between the proposed level and the widest that is of use."""

    def is_proved(level: float) -> bool:
        return replace(proposal, level=level).is_proved(prover)

    level = shortened(_WIDEST_LEVEL * proposal.region)
    if not is_proved(level):
        return None
    if proposal.level < level:
        level = bisected(is_proved, level, proposal.level, _BISECTIONS)
    return replace(proposal, level=level)


def longest_stall(prover: Prover, ellipse: Ellipse) -> Stall | None:
    """Return the longest stall that keeps a settled state in the region, with a certified torque after it.

    Whatever torque stands, d√V/dt ≤ push + growth·√V. ``push`` bounds the acceleration at θ = θ̇ = 0, and
    ``growth`` is the logarithmic norm of the motion around it, for either extreme of the stiffness.
    """
    premises = prover.premises
    table = prover.table
    _, drag, gain = table.model
    middle = len(table.edges) // 2
    undisturbed = peak(np.array(table.error)[:, middle] + gain * table.torques)
    push = undisturbed + (gain + peak(np.array(table.gain_error)[:, middle])) * premises.disturbance
    growth = 0.0
    for slope in (premises.steepest, -premises.steepest):
        half = ellipse.P @ [[0, 1], [slope, -drag]]
        growth = max(growth, eigvalsh(half + half.T, 2 * ellipse.P)[-1])
    settled = math.sqrt(ellipse.level + _SETTLED * (ellipse.region - ellipse.level))
    for seconds in STALLS:
        reached = (settled + (settled + push / growth) * math.expm1(growth * seconds)) ** 2
        if reached <= ellipse.region and replace(ellipse, region=reached).is_proved(
            prover.after_stall(seconds)
        ):
            interval = max(-math.log(_SETTLED) / ellipse.rate, premises.memory)
            return Stall(seconds, interval, "at the file's own level")
    return None


def advise(prover: Prover, proposal: Ellipse, encoder_error: float | None) -> list[tuple[str, Ellipse]]:
    """Return the changes to the rig that help, best first, with what the same certificate would then give.

    ``encoder_error`` is the encoder's share of the position error, if an experiment has shown it.
    """
    premises = prover.premises
    box = prover.box
    table = prover.table
    provers = {words: prover.under(each) for words, each in _improved(premises, encoder_error).items()}
    provers[TORQUE] = Prover(replace(premises, torque_limit=1.25 * premises.torque_limit), box)
    if encoder_error is None:  # An experiment reaches as far as it can, and fits its tuples.
        low, high = table.error
        quarter = (high - low) / 4
        provers[SHARPER] = Prover(
            premises, box, table._replace(error=Interval(low + quarter, high - quarter))
        )
        provers[REACH] = Prover(premises, 1.25 * box)
    helpful = {}
    for words, each in provers.items():
        look = _assess(each, proposal.P, proposal.rate, proposal.wanted)
        if look.promise > proposal.promise + _NOTICEABLE and _PROMISING * look.level <= 1.01 * look.region:
            helpful[words] = look
    return sorted(helpful.items(), key=lambda item: -item[1].promise)


def _improved(premises: Premises, encoder_error: float | None) -> dict[str, Premises]:
    """Return the premises with one of them better at a time."""
    timing = premises.timing
    error = premises.position_error

    def earlier(first: float, last: float) -> Premises:
        drive = timing.drive and (timing.drive[0] - first, timing.drive[1] - last)
        low = timing.delay_min - first
        high = timing.delay_max - last
        return replace(premises, timing=replace(timing, delay_min=low, delay_max=high, drive=drive))

    improved = {
        DISTURBANCE: replace(premises, disturbance=premises.disturbance / 2),
        DELAY: earlier(timing.delay_min / 2, timing.delay_min / 2),
        JITTER: earlier(0.0, timing.jitter / 2),
        RATE: replace(premises, timing=replace(timing, rate=2 * timing.rate)),
    }
    shares = {POSITION: error}
    if encoder_error is not None:
        shares = {ENCODER: min(encoder_error, error), PLAY: error - encoder_error}
    for words, share in shares.items():
        if share > 0:
            improved[words] = replace(premises, position_error=error - share / 2)
    return improved
