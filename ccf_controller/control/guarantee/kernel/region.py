"""The online test of one joint, made for every estimate in a cell at once.

Each step of that test only grows with its inputs. So it is run on bounds that hold all that the online ones
can be: the widest start, any torque before, and a local model for any centre in the cell. A torque that
passes here passes online.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

from ...compiler import entry, inlined
from ...compiler.records import Floats, Matrix
from .hold import Hold, judge
from .local_model import Commands, Interval, furthest, set_ends

_BEFORE, _NEW = range(2)  # The slots of the two commands.


class Cells(NamedTuple):
    """N cells, each of the centres that the bounds on the state can have when a torque begins to act.

    Attributes:
        centres: (N, 2).
        halves: Half-widths of the cells, (N, 2).
        uncertainties: The greatest half-widths of those bounds, (N, 2).
        earlier: Bounds on |q̈| that the models of earlier commands can give there, (N,).
        margins: The answer: the margin of the best torque that was found, (N,).
    """

    centres: Matrix
    halves: Matrix
    uncertainties: Matrix
    earlier: Floats
    margins: Floats


class ErrorTable(NamedTuple):
    """What the data allow of the model's error, anywhere in each of B bins of the angle, at M torques.

    Attributes:
        edges: Evenly spaced, (B + 1,).
        torques: (M,).
        error: Of the acceleration, (B, M).
        gain_error: Of the input gain, (B,).
        model: The pendulum's g/ℓ, drag and input gain, (3,).
    """

    edges: Floats
    torques: Floats
    error: Annotated[Interval, "B", "M"]
    gain_error: Interval
    model: Floats


@inlined
def _hull(low: Floats, high: Floats, bins: slice) -> tuple[float, float]:
    """Return the bounds that hold in all of these bins."""
    least = math.inf
    most = -math.inf
    for b in range(bins.start, bins.stop):
        least = min(least, low[b])
        most = max(most, high[b])
    return least, most


@inlined
def _margin(
    commands: Commands, hold: Hold, table: ErrorTable, bins: slice, free: float, spread: float, m: int
) -> float:
    """Judge torque number m, where the model's acceleration without a torque is ``free``.

    ``spread`` covers the distance of the online model's centre from ours.
    """
    commands.reference[_NEW, 0] = torque = table.torques[m]
    nominal = free + table.model[2] * torque
    low, high = _hull(table.error.low[:, m], table.error.high[:, m], bins)
    set_ends(commands.torque, (_NEW, 0), torque, torque)
    set_ends(commands.acceleration, (_NEW, 0), nominal + low - spread, nominal + high + spread)
    return judge(commands, hold)


@entry
def judge_cells(commands: Commands, hold: Hold, table: ErrorTable, cells: Cells, enough: float) -> None:
    """Search each cell for its best torque, or for one whose margin is ``enough``."""
    growth = commands.growth
    gravity = table.model[0]
    drag = table.model[1]
    gain = table.model[2]
    count = len(table.torques)
    best = count // 2
    lipschitz = growth.lipschitz_f[0] + growth.lipschitz_g[0] * (table.torques[-1] + growth.disturbance[0])
    edge = table.edges[0]
    width = table.edges[1] - edge
    lead = hold.span[0] / 2
    for n in range(len(cells.margins)):
        centre = cells.centres[n]
        half = cells.halves[n]
        uncertainty = cells.uncertainties[n]
        earlier = cells.earlier[n]
        for i in range(2):
            reach = half[i] + uncertainty[i]
            set_ends(hold.start, i, centre[i] - reach, centre[i] + reach)
        speed = centre[1]
        angle = centre[0] + lead * speed
        stray = half[0] + lead * half[1]
        first = math.floor((angle - stray - edge) / width)
        last = math.floor((angle + stray - edge) / width)
        cells.margins[n] = -math.inf
        if first < 0 or last >= len(table.gain_error.low):
            continue
        bins = slice(first, last + 1)
        for slot in (_BEFORE, _NEW):
            commands.centre[slot, 0] = angle
            commands.centre[slot, 1] = speed
        set_ends(commands.acceleration, (_BEFORE, 0), -earlier, earlier)
        weak, strong = _hull(table.gain_error.low, table.gain_error.high, bins)
        set_ends(commands.gain, (_NEW, 0, 0), gain + weak, gain + strong)
        commands.tangent[_NEW, 0, 0] = gravity * math.cos(angle)
        commands.tangent[_NEW, 0, 1] = -drag
        free = gravity * math.sin(angle) - drag * speed
        # The online model is within twice its remainder of the true f̂, which ours encloses.
        fastest = furthest(hold.start, 1, 0.0) + 2 * lead * earlier
        spread = growth.bend[0] * (uncertainty[0] + 3 * lead * fastest) ** 2 + lipschitz * stray
        margin = _margin(commands, hold, table, bins, free, spread, best)
        stride = count // 8
        while stride and margin < enough:  # Climb from the last cell's torque, in ever smaller strides.
            start = best
            for m in (max(start - stride, 0), min(start + stride, count - 1)):
                other = _margin(commands, hold, table, bins, free, spread, m)
                if other > margin:
                    margin = other
                    best = m
            if best == start:
                stride //= 2
        cells.margins[n] = margin
