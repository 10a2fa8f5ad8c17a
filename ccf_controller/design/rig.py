"""From a store to a proved controller: estimate, search, prove, and say what would help."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..control.compiler import is_available
from ..control.guarantee.ellipse import extents
from ..core.arrays import Array
from ..core.dataset import Dataset
from ..core.errors import CcfError, InputError
from ..core.settings import ControllerSettings
from .estimate import FRICTION_ROOM, NOISE_ROOM, SLOPE_ROOM, UNSEEN, Estimate, Missing, estimate
from .proof import Premises, Prover
from .search import Proposal, assess, proved, search

_ASSUMED_STEPS = 4096


class Assumption(NamedTuple):
    """A setting that the proof rests on. ``origin`` is given, measured, estimated or assumed."""

    value: float
    origin: str
    how: str = ""


@dataclass
class Design:
    """As far as the design got. ``failure`` says why there is no ``proposal``.

    Attributes:
        cells: How many cells the proof took.
        advice: Changes with the region and level, in rad, that each would give by a rough look; best first.
    """

    data: Dataset | None = None
    estimate: Estimate | None = None
    assumptions: dict[str, Assumption] = field(default_factory=dict)
    proposal: Proposal | None = None
    cells: int = 0
    advice: list[tuple[str, float, float]] = field(default_factory=list)
    failure: str = ""


def design(data: Dataset, settings: ControllerSettings, known: Mapping[str, Assumption]) -> Design:
    """Design for the user's box in ``settings``. What is ``known`` already takes the place of an estimate."""
    if not is_available():
        raise CcfError("a design needs the compiled solver, and so a numba that works")
    result = Design(data)
    try:
        result.estimate = found = estimate(data, settings.gravity if settings.gravity > 0 else 9.81)
    except Missing as missing:
        result.failure = str(missing)
        return result
    result.assumptions = {**_assumptions(found, settings), **known}
    premises = _premises(found, {name: each.value for name, each in result.assumptions.items()})
    angle = min(-settings.angle_min[0], settings.angle_max[0])
    if angle <= 0:
        raise InputError("angle_min and angle_max must lie on either side of upright, which is 0")
    prover = Prover(premises, np.minimum(found.box, (angle, settings.speed_max[0])))
    proposal = search(prover)
    result.advice = _advice(prover, proposal)
    result.proposal, result.cells = proved(prover, proposal) or (None, 0)
    if result.proposal is None:
        result.failure = "no region could be proved: the doubt about this rig is too great for its motor"
        if result.advice:
            result.failure += f". What would help most: {result.advice[0][0]}"
    return result


def _assumptions(found: Estimate, settings: ControllerSettings) -> dict[str, Assumption]:
    bounds, period = found.uncertainty, 1 / settings.rate
    return {
        "torque_limit": Assumption(
            float(np.abs(found.data.inputs).max()), "assumed", "the greatest recorded torque"
        ),
        "rate": Assumption(settings.rate, "assumed", "the default"),
        "position_error": Assumption(
            math.pi / _ASSUMED_STEPS, "assumed", f"half a step of an encoder with {_ASSUMED_STEPS} steps"
        ),
        "delay_min": Assumption(0.0, "assumed", "tuples do not show the delay"),
        "delay_max": Assumption(period / 2, "assumed", "half a period; tuples do not show the delay"),
        "disturbance": Assumption(
            found.disturbance,
            "estimated",
            f"{FRICTION_ROOM} times the dry friction of {found.friction:.3g} N·m, plus the doubt about it "
            "and about the viscous friction. Friction at standstill may be greater",
        ),
        "noise": Assumption(
            bounds.noise,
            "estimated",
            f"{NOISE_ROOM} times the worst misfit of a tuple, less its own bound, plus three standard errors",
        ),
        "lipschitz_f": Assumption(
            bounds.lipschitz_f, "estimated", f"{UNSEEN:.0%} of gravity's slope, plus three standard errors"
        ),
        "lipschitz_g": Assumption(
            bounds.lipschitz_g,
            "estimated",
            f"{SLOPE_ROOM} times the fitted gain's steepest slope, plus {UNSEEN:.0%} of the gain per radian",
        ),
    }


def _premises(found: Estimate, values: Mapping[str, float]) -> Premises:
    if values["delay_min"] > values["delay_max"]:
        raise InputError(f"delay_min {values['delay_min']:g} s is above delay_max {values['delay_max']:g} s")
    uncertainty = replace(
        found.uncertainty,
        lipschitz_f=values["lipschitz_f"],
        lipschitz_g=values["lipschitz_g"],
        noise=values["noise"],
    )
    names = ("torque_limit", "rate", "position_error", "delay_min", "delay_max", "disturbance")
    return Premises(found.model, found.telling, uncertainty, **{name: values[name] for name in names})


def _advice(prover: Prover, proposal: Proposal) -> list[tuple[str, float, float]]:
    """Look again, with the same certificate, under one better premise at a time."""
    p, box = prover.premises, prover.box
    middle = (p.delay_min + p.delay_max) / 2
    changes: dict[str, tuple[Premises, Array]] = {
        "a torque limit that is a quarter higher": (replace(p, torque_limit=1.25 * p.torque_limit), box),
        "data, and a box, that reach a quarter further": (p, 1.25 * box),
        "half the friction and other disturbance": (replace(p, disturbance=p.disturbance / 2), box),
        "an encoder with four times the steps": (replace(p, position_error=p.position_error / 4), box),
        "half the delay": (replace(p, delay_min=p.delay_min / 2, delay_max=p.delay_max / 2), box),
        "a delay that does not vary": (replace(p, delay_min=middle, delay_max=middle), box),
        "twice the rate": (replace(p, rate=2 * p.rate), box),
    }
    provers = {
        words: Prover(
            premises,
            reach,
            prover.table if premises.torque_limit == p.torque_limit and reach is box else None,
        )
        for words, (premises, reach) in changes.items()
    }
    table = prover.table
    centre, half = (table.error.high + table.error.low) / 2, (table.error.high - table.error.low) / 2
    sharper = table._replace(error=type(table.error)(centre - half / 2, centre + half / 2))
    provers["data that leave half the doubt: more of them, at more varied torques"] = Prover(p, box, sharper)
    looks = {words: assess(each, proposal.P, proposal.rate) for words, each in provers.items()}
    return [
        (words, float(extents(look.P, look.region)[0]), float(extents(look.P, look.level)[0]))
        for words, look in sorted(looks.items(), key=lambda item: -item[1].score)
        if look.score > proposal.score + 0.005
    ]
