"""What would give a better region: a look with the same certificate, under one better premise at a time."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ..control.guarantee.ellipse import extents
from .proof import Premises, Prover
from .search import Proposal, assess

TORQUE = "a torque limit that is a quarter higher"
DISTURBANCE = "half the disturbance, which may be friction, cogging or a torque that is not linear"
ENCODER = "an encoder with half the error"
PLAY = "half the error of position that the encoder does not explain, which may be backlash, a belt or a lag"
POSITION = "half the position error"
DELAY = "half the delay"
JITTER = "half the range of the delay"
RATE = "twice the rate"
REACH = "data, and a box, that reach a quarter further"
SHARPER = "data that leave half the doubt: more of them, at more varied torques"
_NOTICEABLE = 0.1  # Of the score: a region 10% wider, which one commissioning can tell from the next.


class Advice(NamedTuple):
    """A change, and how far region and level would then reach by a rough look, in rad."""

    change: str
    region: float
    level: float


def advise(prover: Prover, proposal: Proposal, encoder: float | None) -> list[Advice]:
    """Return the changes that help, best first. ``encoder`` is its share of the position error, if known."""
    p, box, table = prover.premises, prover.box, prover.table
    provers = {words: Prover(premises, box, table) for words, premises in _better(p, encoder).items()}
    provers[TORQUE] = Prover(replace(p, torque_limit=1.25 * p.torque_limit), box)
    if encoder is None:  # An experiment reaches as far as it can, and fits its tuples.
        centre, half = (table.error.high + table.error.low) / 2, (table.error.high - table.error.low) / 2
        provers[SHARPER] = Prover(
            p, box, table._replace(error=type(table.error)(centre - half / 2, centre + half / 2))
        )
        provers[REACH] = Prover(p, 1.25 * box)
    looks = {words: assess(each, proposal.P, proposal.rate) for words, each in provers.items()}
    return [
        Advice(words, float(extents(look.P, look.region)[0]), float(extents(look.P, look.level)[0]))
        for words, look in sorted(looks.items(), key=lambda item: -item[1].score)
        if look.score > proposal.score + _NOTICEABLE and look.is_promising
    ]


def _better(p: Premises, encoder: float | None) -> dict[str, Premises]:
    timing, error = p.timing, p.position_error
    sooner, narrower = timing.delay_min / 2, timing.jitter / 2
    low, high = timing.drive or (0.0, 0.0)
    timings = {
        DELAY: replace(
            timing,
            delay_min=sooner,
            delay_max=timing.delay_max - sooner,
            drive=timing.drive and (low - sooner, high - sooner),
        ),
        JITTER: replace(
            timing, delay_max=timing.delay_max - narrower, drive=timing.drive and (low, high - narrower)
        ),
        RATE: replace(timing, rate=2 * timing.rate),
    }
    errors = {POSITION: error} if encoder is None else {ENCODER: min(encoder, error), PLAY: error - encoder}
    return {
        DISTURBANCE: replace(p, disturbance=p.disturbance / 2),
        **{
            words: replace(p, position_error=error - share / 2)
            for words, share in errors.items()
            if share > 0
        },
        **{words: replace(p, timing=better) for words, better in timings.items()},
    }
