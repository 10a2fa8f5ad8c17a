"""The online test of one joint, made for every estimate in a cell at once.

Each step of that test only grows with its inputs. So it is run on bounds that hold all that the online ones
can be: the widest start, any torque before, and a local model for any centre in the cell. A torque that
passes here passes online.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

from ...compiler import entry, inlined
from ...compiler.records import Matrix, Vector
from .hold import Hold, judge
from .local_model import Commands, Interval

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
    earlier: Vector
    margins: Vector


class ErrorTable(NamedTuple):
    """What the data allow of the model's error, anywhere in each of B bins of the angle, at M torques.

    Attributes:
        edges: Evenly spaced, (B + 1,).
        torques: (M,).
        error: Of the acceleration, (B, M).
        gain_error: Of the input gain, (B,).
        model: The pendulum's g/ℓ, drag and input gain, (3,).
    """

    edges: Vector
    torques: Vector
    error: Annotated[Interval, 2]
    gain_error: Interval
    model: Vector


@inlined
def _margin(
    commands: Commands, hold: Hold, table: ErrorTable, bins: tuple[int, int], spread: float, m: int
) -> float:
    """Judge torque number m. ``spread`` covers the distance of the online model's centre from ours."""
    torque = table.torques[m]
    angle = commands.centre[_NEW, 0]
    speed = commands.centre[_NEW, 1]
    gravity = table.model[0]
    drag = table.model[1]
    gain = table.model[2]
    nominal = gravity * math.sin(angle) - drag * speed + gain * torque
    low = math.inf
    high = -math.inf
    for b in range(bins[0], bins[1] + 1):
        low = min(low, table.error.low[b, m])
        high = max(high, table.error.high[b, m])
    commands.torque.low[_NEW, 0] = commands.torque.high[_NEW, 0] = commands.reference[_NEW, 0] = torque
    commands.acceleration.low[_NEW, 0] = nominal + low - spread
    commands.acceleration.high[_NEW, 0] = nominal + high + spread
    judge(commands, hold)
    least = math.inf
    for k in range(len(hold.margins)):
        least = min(least, hold.margins[k])
    return least


@entry
def judge_cells(commands: Commands, hold: Hold, table: ErrorTable, cells: Cells, enough: float) -> None:
    """Search each cell for its best torque, or for one whose margin is ``enough``."""
    growth = commands.growth
    count = len(table.torques)
    best = len(table.torques) // 2
    greatest = table.torques[count - 1] + growth.disturbance[0]
    width = table.edges[1] - table.edges[0]
    lead = hold.span[0] / 2
    for n in range(len(cells.margins)):
        for i in range(2):
            reach = cells.halves[n, i] + cells.uncertainties[n, i]
            hold.start.low[i] = cells.centres[n, i] - reach
            hold.start.high[i] = cells.centres[n, i] + reach
        angle = cells.centres[n, 0] + lead * cells.centres[n, 1]
        stray = cells.halves[n, 0] + lead * cells.halves[n, 1]
        first = math.floor((angle - stray - table.edges[0]) / width)
        last = math.floor((angle + stray - table.edges[0]) / width)
        cells.margins[n] = -math.inf
        if first < 0 or last >= len(table.gain_error.low):
            continue
        for slot in (_BEFORE, _NEW):
            commands.centre[slot, 0] = angle
            commands.centre[slot, 1] = cells.centres[n, 1]
        commands.acceleration.low[_BEFORE, 0] = -cells.earlier[n]
        commands.acceleration.high[_BEFORE, 0] = cells.earlier[n]
        weak = math.inf
        strong = -math.inf
        for b in range(first, last + 1):
            weak = min(weak, table.gain_error.low[b])
            strong = max(strong, table.gain_error.high[b])
        commands.gain.low[_NEW, 0, 0] = table.model[2] + weak
        commands.gain.high[_NEW, 0, 0] = table.model[2] + strong
        commands.tangent[_NEW, 0, 0] = table.model[0] * math.cos(angle)
        commands.tangent[_NEW, 0, 1] = -table.model[1]
        # The online model is within twice its remainder of the true f̂, which ours encloses.
        fastest = abs(cells.centres[n, 1]) + cells.halves[n, 1] + cells.uncertainties[n, 1]
        fastest += 2 * lead * cells.earlier[n]
        spread = growth.bend[0] * (cells.uncertainties[n, 0] + 3 * lead * fastest) ** 2
        spread += (growth.lipschitz_f[0] + growth.lipschitz_g[0] * greatest) * stray
        margin = _margin(commands, hold, table, (first, last), spread, best)
        stride = count // 8
        while stride and margin < enough:  # Climb from the last cell's torque, in ever smaller strides.
            start = best
            for m in (max(start - stride, 0), min(start + stride, count - 1)):
                other = _margin(commands, hold, table, (first, last), spread, m)
                if other > margin:
                    margin = other
                    best = m
            if best == start:
                stride //= 2
        cells.margins[n] = margin
