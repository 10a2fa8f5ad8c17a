"""The filter's loop for one joint, without a return to Python between its steps.

A local model is tightest at its reference torque. So it is made again at each answer of the search, until
that has settled. ``SafetyFilter`` has the same loop for any number of joints, and for when this one gives up.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ...compiler import entry, example_of, inlined
from ...socp.kernel.problem import DONE
from ...socp.kernel.tree import Tree, example_tree
from .estimation import Findings, Loop, example_loop, new_findings, store_model
from .hold import Hold, nearest, new_hold
from .local_model import Commands, new_commands, new_interval
from .ranges import Query, Ranges, find_ranges, new_query, new_ranges

REFITS = 3
SETTLED = 0.02  # Share of the torque range. A local model made this near to the answer is tight enough.


class Refit(NamedTuple):
    """What the steps work in, and the best answer: its ``torque``, (1,), and its ``margins``, (K,)."""

    tree: Tree
    query: Query
    ranges: Ranges
    loop: Loop
    findings: Findings
    commands: Commands
    hold: Hold
    torque: Array
    margins: Array


@inlined
def _fit(refit: Refit, slot: int, torque: float) -> bool:
    """Make the open command's local model again, at the same centre."""
    query, findings = refit.query, refit.findings
    query.input[0] = findings.reference[0] = torque
    if find_ranges(refit.tree, query, refit.ranges, -1) != DONE:
        return False
    for i in range(2):
        findings.errors.low[0, i], findings.errors.high[0, i] = query.low[i], query.high[i]
    return store_model(refit.loop, refit.commands, findings, slot)


@entry
def settle(refit: Refit, slot: int) -> float:
    """Go on from a local model at the desired torque. Return the best answer's margin, or NaN to give up.

    A certified answer leaves the local model made at it, as the cycles to come need it.
    """
    hold, reference, best = refit.hold, refit.findings.reference, -math.inf
    near = SETTLED * (hold.limits.high[0] - hold.limits.low[0])
    for count in range(1, REFITS + 1):
        margin = nearest(refit.commands, hold)
        if margin >= min(best, 0.0):
            best, refit.torque[0] = margin, hold.torque[0]
            for k in range(len(hold.margins)):
                refit.margins[k] = hold.margins[k]
        if count == REFITS or abs(hold.torque[0] - reference[0]) <= near:
            break
        if not _fit(refit, slot, hold.torque[0]):
            return math.nan
    if best >= 0 and refit.torque[0] != reference[0] and not _fit(refit, slot, refit.torque[0]):
        return math.nan
    return best


@example_of(settle)
def _example() -> tuple[Refit, int]:
    tree, hold = example_tree(), new_hold(new_interval(2), np.zeros(2), 1)
    of_data = tree, new_query(tree), new_ranges(tree, np.arange(2))
    return Refit(*of_data, example_loop(), new_findings(1), new_commands(1, 1), hold, *np.zeros((2, 1))), 0
