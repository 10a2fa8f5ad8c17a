"""A design between stops: the widest set from which its motor provably brakes in time."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arrays import Array, shortened
from ...core.certificate import LinearCertificate, between_stops, stop_barriers
from ...core.errors import CcfError
from ...core.settings import ControllerSettings
from ...design.one_joint import JointSteps
from ...design.proof import Prover
from ...design.record import Mask
from ...design.result import ProvedSet
from .holding import pace

_COVERED = 0.6  # Share of the range that the data must cover. The fit is carried on to the stops.
_CLEARANCE = 0.005  # Share of the range that is kept from each stop, beyond what the encoder may be off.
_SPEED_SHARE = 0.85  # Of speed_max, which is checked on an estimate.
_SPEEDS = (1.0, 0.75, 0.55, 0.4, 0.28, 0.18)  # Shares of the greatest speed that are tried.
_RATES = (0.15, 0.3, 0.6)  # The barriers' rates that are tried, over the time that a torque is held.
_SLOWEST, _BISECTIONS = 0.25, 6  # k is sought from this many 1/s up to the rate.
_GRID = 21, 13  # Of the points that propose, in angle and speed.
_NEARNESS = 6.0  # Resting 1% of the range nearer to each stop is worth this many percent of the set's area.
_FREE = 0.5  # Share of the range, and of the speed, that a policy must be left.
_GIVING_WAY = (0.97, 0.9, 0.8, 0.65)  # Of k, until the proof goes through.
_MOST_TRIED = 4  # Of the proposals.


@dataclass(frozen=True)
class SafeSet:
    """low + clearance ≤ θ + θ̇/k ≤ high − clearance and |θ̇| ≤ speed. See :class:`Claim`.

    Attributes:
        standoff: About how far from a stop a policy that leans on it comes to rest.
    """

    low: float
    high: float
    k: float
    speed: float
    clearance: float
    rate: float
    standoff: float = 0.0

    @property
    def barriers(self) -> list[LinearCertificate]:
        """As the controller makes them."""
        return stop_barriers(
            self.low + self.clearance, self.high - self.clearance, self.k, self.speed, self.rate
        )

    def touches(self, centres: Array, halves: Array) -> Mask:
        """Return for each box whether it may hold a state of the set."""
        is_near = (
            np.abs(centres[:, 0] - (self.low + self.high) / 2) - halves[:, 0] <= (self.high - self.low) / 2
        )
        return np.asarray(
            is_near
            & np.all(
                [centres @ b.normal - halves @ np.abs(b.normal) <= b.level for b in self.barriers], axis=0
            )
        )

    @property
    def headline(self) -> str:
        return (
            f"from inside its safe set the joint never reaches a stop, nor {self.speed:.2f} rad/s. A policy "
            f"can bring it to about {self.standoff:.2f} rad from either"
        )

    @property
    def statement(self) -> list[str]:
        return [
            f"The safe set has θ + θ̇/{self.k:g} at least {self.clearance:g} rad inside the stops, which "
            "are at "
            f"θ = {self.low:.4g} and {self.high:.4g} rad, and |θ̇| ≤ {self.speed:g} rad/s. Once the "
            "controller has "
            "seen the state in it for a fifth of a second, every timely cycle has a certified torque, "
            "whatever "
            "torque is desired. So the state stays in it.",
            "The proof holds for no change to rig.yaml but that of the desired torque. With no torque, "
            "as after "
            "a fault or at the end, nothing keeps the joint from a stop.",
        ]

    @property
    def outlines(self) -> dict[str, Array]:
        corners = between_stops(self.low, self.high, self.k, self.speed, self.clearance)
        tall = 1.2 * self.speed
        stops = [(self.low, -tall), (self.low, tall), (math.nan, 0), (self.high, -tall), (self.high, tall)]
        return {"safe set": np.vstack((corners, corners[:1])), "stops": np.array(stops)}


class StopsSteps(JointSteps):
    """Proves a polygon between the stops."""

    def physical_limits(self) -> dict[str, Array]:
        return {}

    def prove(self) -> None:
        found, premises = self.found, self.premises
        low, high = (stop - found.zero for stop in self.settings.stop_angles or ())
        if (covered := 2 * found.box[0] / (high - low)) < _COVERED:
            raise CcfError(
                f"the data cover only the middle {max(covered, 0):.0%} of the range between the stops"
            )
        fastest = min(found.box[1], _SPEED_SHARE * self.settings.speed_max[0])
        clearance = shortened(_CLEARANCE * (high - low) + premises.position_error)
        middle, table, proposals = (low + high) / 2, None, []
        for share in _SPEEDS:
            speed = shortened(share * fastest)
            prover = Prover(premises, np.array([(high - low) / 2, speed]), table, middle, 4)
            table = prover.table
            for rate in _RATES:
                widest = SafeSet(low, high, 0.0, speed, clearance, shortened(rate / premises.timing.span))
                proposals += [(*scored, prover)] if (scored := _quickest(prover, widest)) else []
        proposals.sort(key=lambda proposal: -proposal[0])
        for (_, proposal, prover), share in itertools.product(proposals[:_MOST_TRIED], _GIVING_WAY):
            trial = replace(proposal, k=shortened(share * proposal.k), standoff=proposal.standoff / share)
            if prover.cover(trial.barriers, trial.touches, prover.box):
                settings = {
                    **self.filter_lines,
                    "certificates": "stops",
                    "approach": (trial.k, trial.speed, trial.clearance),
                    "decay_rate": trial.rate,
                    "region": 1.0,
                    # Zero torque would drop the joint on a stop. The least bad one brakes.
                    "engage_certified": False,
                    "max_uncertified": 0,
                }
                purpose = "keeps the joint from its stops"
                self.design.region = ProvedSet(
                    purpose, trial.headline, trial.statement, settings, [trial.outlines]
                )
                return
        raise self.no_proof()

    def own_lines(self) -> dict[str, Any]:
        found, premises = self.found, self.premises
        self.design.unproved_purpose = "holds the joint between its stops"
        model, timing, settings = found.model, premises.timing, self.settings
        strength, stiffness = (
            premises.torque_limit / (model.mass * model.length**2),
            model.gravity / model.length,
        )
        omega = 1.5 * pace(stiffness, strength, timing.delay_max + 1 / timing.rate)
        return {
            "angle_offset": round(settings.angle_offset[0] + settings.angle_sign[0] * found.zero, 7),
            "wrap_angles": False,
            "stops": settings.stops,
            # Beyond a stop the controller still pushes back.
            **{name: getattr(ControllerSettings, name)[0] for name in ("angle_min", "angle_max")},
            "speed_max": settings.speed_max[0],
            "kp": shortened(omega**2),
            "kd": shortened(2 * omega),
        }


def _quickest(prover: Prover, widest: SafeSet) -> tuple[float, SafeSet] | None:
    """Return the set with the greatest k at which a grid of points has certified torques, and its score."""
    slow, quick, found = _SLOWEST, widest.rate, None
    for _ in range(_BISECTIONS):
        trial = replace(widest, k=math.sqrt(slow * quick))
        if _seems_safe(prover, trial):
            slow, found = trial.k, trial
        else:
            quick = trial.k
    if found is None:
        return None
    # At rest on a barrier, the doubts alone use up its margin.
    (of_angle, of_speed, of_acceleration), k, width = prover.doubts_at_rest(), found.k, found.high - found.low
    lost = of_speed + of_acceleration * (1 / found.rate + prover.premises.timing.span)
    found = replace(found, standoff=found.clearance + of_angle + lost / k + of_speed / found.rate)
    free, speed = width - 2 * found.standoff, found.speed - lost
    if free < _FREE * width or speed < _FREE * found.speed:
        return None
    speed = min(speed, k * free)
    return math.log(speed * (free - speed / (2 * k))) - _NEARNESS * found.standoff / width, found


def _seems_safe(prover: Prover, safe: SafeSet) -> bool:
    """Try the estimates that lie furthest out, at several speeds, and those between."""
    low, high = safe.low + safe.clearance, safe.high - safe.clearance
    fastest = min(safe.speed, safe.k * (high - low))
    across, speeds = np.meshgrid(np.linspace(0, 1, _GRID[0]), np.linspace(-fastest, fastest, _GRID[1]))
    first, last = np.maximum(low, low - speeds / safe.k), np.minimum(high, high - speeds / safe.k)
    points = np.column_stack(((first + across * (last - first)).ravel(), speeds.ravel()))
    outward = np.where(np.isin(across.ravel(), (0, 1)), 2 * across.ravel() - 1, np.sign(points[:, 1]))
    points += outward[:, None] * prover.cells(points, 0 * points).doubts
    return bool(prover.margins(safe.barriers, prover.cells(points, 0 * points), 0.0).min() >= 0)
