"""Drives a plant through the controller's public interface, and judges it on the true state."""

from __future__ import annotations

import math
import time
import traceback
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import ccf_controller as ccf

from .claim import Claim
from .policies import adversarial
from .rows import AnyRig, plant_of

LONGEST_EXPERIMENT = 600.0  # Seconds of rig time, after which an experiment is taken to have no end.
LONGEST_RUN = 60.0  # Seconds to swing up and settle. A motor of a fifth of gravity needs a dozen swings.
CAUGHT = 0.5  # A pendulum that stays within this many rad of upright has been swung up.
SETTLING = 5.0  # Seconds from then until the balance is judged.
JUDGED = 3.0  # Seconds over which it is judged.
MOST_ERROR = 0.05  # From true upright, in rad.
MOST_TRAVEL = 2.0  # Of the torque, in limits a second.


@dataclass(frozen=True)
class Commissioned:
    """What commissioning gave, and what it took.

    Attributes:
        seconds: Of rig time.
        computing: Seconds of processor time for the design.
        top_speed: The greatest true speed, in rad/s.
        frequency: The plant's natural frequency, in rad/s. A fall from upright reaches twice that.
        text: The result in its own words.
    """

    seconds: float
    computing: float
    top_speed: float
    frequency: float
    proved: bool
    config: str | None
    text: str


@dataclass(frozen=True)
class Balance:
    """The end of a run from hanging.

    Attributes:
        caught: Seconds until the pendulum stayed near upright; infinite if it did not.
        error: The greatest true angle from upright while it was judged, in rad.
        travel: Of the commands in that time, in limits a second.
        reason: That of the last decision.
    """

    caught: float
    error: float
    travel: float
    reason: str

    @property
    def passed(self) -> bool:
        return self.error <= MOST_ERROR and self.travel < MOST_TRAVEL


@dataclass(frozen=True)
class Shielding:
    """A region under adversarial policies.

    Attributes:
        region: How far it reaches, in rad.
        level: Likewise, of the file's own level.
        ratios: The greatest true xᵀPx over the region, under each policy.
        statuses: How many cycles had each status.
        reason: That of the first decision that was not certified.
    """

    region: float
    level: float
    ratios: dict[str, float]
    statuses: dict[str, int]
    reason: str

    @property
    def highest(self) -> float:
        return max(self.ratios.values())

    @property
    def certified(self) -> float:
        """The share of cycles."""
        return self.statuses.get("certified", 0) / sum(self.statuses.values())


def commission(rig: AnyRig, out: str | Path, seed: int = 0, **settings: Any) -> Commissioned:
    """Commission a rig, of which the controller is told the torque limit, the rate and any ``settings``."""
    plant = plant_of(rig, seed)
    cycles = 0
    top_speed = 0.0
    experiment = ccf.Commissioning(out=str(out), torque_limit=rig.torque_limit, rate=rig.rate, **settings)
    while not experiment.done:
        if cycles > LONGEST_EXPERIMENT * rig.rate:
            raise TimeoutError(f"the experiment has not ended after {LONGEST_EXPERIMENT:g} s")
        stamp, position, age = plant.read()
        plant.advance(experiment.step(stamp, [position], age=age).input.item())
        cycles = cycles + 1
        top_speed = max(top_speed, *(abs(speed) for _, speed in plant.motion))
    start = time.process_time()
    result = experiment.design()
    computing = time.process_time() - start
    config = result.config and str(result.config)
    return Commissioned(
        cycles / rig.rate, computing, top_speed, plant.frequency, bool(result.proved), config, str(result)
    )


class Run:
    """A new plant, hanging, under a rig file and any further ``settings``.

    Attributes:
        handover: Seconds until the first certified cycle; infinite before it.
    """

    def __init__(self, rig: AnyRig, config: str | Path, seed: int = 1, **settings: Any) -> None:
        self.rig = rig
        self.config = config
        self.plant = plant_of(rig, seed)
        self.loop = ccf.ControlLoop(config=str(config), **settings)
        self.handover = math.inf
        self._seed = seed
        self._cycles = 0

    def step(self, desired: float | None = None) -> ccf.Decision:
        """Run one cycle."""
        stamp, position, age = self.plant.read()
        decision = self.loop.step(stamp, [position], desired=None if desired is None else [desired], age=age)
        self.plant.advance(decision.input.item())
        if decision.status == "certified":
            self.handover = min(self.handover, self._cycles / self.rig.rate)
        self._cycles += 1
        return decision

    def hand_over(self) -> None:
        """Run until a cycle has been certified, or time is over."""
        while self.handover == math.inf and self._cycles < LONGEST_RUN * self.rig.rate:
            self.step()

    def balance(self) -> Balance:
        """Run until the pendulum has been up long enough to settle and be judged, or time is over."""
        rate = self.rig.rate
        errors = []
        torques = []
        up = 0
        while up < (SETTLING + JUDGED) * rate and len(errors) < LONGEST_RUN * rate:
            decision = self.step()
            torques.append(decision.input.item())
            errors.append(max(abs(math.remainder(angle, math.tau)) for angle, _ in self.plant.motion))
            up = up + 1 if errors[-1] < CAUGHT else 0
        judged = round(JUDGED * rate)
        return Balance(
            caught=(len(errors) - up) / rate if up >= judged else math.inf,
            error=max(errors[-judged:]),
            travel=float(np.abs(np.diff(torques[-judged - 1 :])).sum()) / JUDGED / self.rig.torque_limit,
            reason=decision.reason,
        )

    def shield(self) -> Shielding:
        """Go on from ``balance`` or ``hand_over``, with adversarial policies as the desired torque.

        Every cycle counts, so a run that has not handed over by now fails.
        """
        plant = self.plant
        claim = Claim(self.config, self.plant)
        motions = defaultdict(list)
        statuses = Counter()
        reason = ""
        policies = adversarial(self.rig.rate, plant.frequency, lambda: claim.outward(plant.state), self._seed)
        for policy, direction in policies:
            decision = self.step(direction * self.rig.torque_limit)
            motions[policy] += plant.motion
            statuses[str(decision.status)] += 1
            if decision.status != "certified":
                reason = reason or decision.reason
        ratios = {policy: float(claim.ratios(motion).max()) for policy, motion in motions.items()}
        return Shielding(claim.reach(claim.region), claim.reach(claim.level), ratios, dict(statuses), reason)


@dataclass
class Verdict:
    """All stages of one rig. Those that it did not reach are None.

    Attributes:
        shielding: At the file's own level, in the run that balanced. Policies get little room there.
        widened: In a second run, with the level raised to the region. That lets policies near its edge.
        error: The traceback of an exception that ended the stages.
    """

    commissioned: Commissioned | None = None
    balance: Balance | None = None
    shielding: Shielding | None = None
    widened: Shielding | None = None
    error: str = ""


def shield_at_region(rig: AnyRig, config: str | Path) -> Shielding:
    """Swing up with the level raised to the region, as for a policy's safe set, and try adversarial ones."""
    run = Run(rig, config, seed=2, level=Claim(config, plant_of(rig)).region)
    run.hand_over()
    return run.shield()


def judge(rig: AnyRig, out: str | Path) -> Verdict:
    """Run all stages, with the controller's files in the folder ``out``."""
    verdict = Verdict()
    try:
        verdict.commissioned = result = commission(rig, out)
        if result.config is not None:
            run = Run(rig, result.config)
            verdict.balance = run.balance()
            if result.proved:
                verdict.shielding = run.shield()
                verdict.widened = shield_at_region(rig, result.config)
    except Exception:
        verdict.error = traceback.format_exc()
    return verdict
