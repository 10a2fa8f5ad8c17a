"""The point nearest to a target under a growing list of linear cuts (Goldfarb and Idnani, unit Hessian)."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...core.arrays import Array, Indices
from . import inner


class Projection(NamedTuple):
    """The state of the method, in q unknowns.

    Attributes:
        cuts: Per cut nᵀv ≤ offset: n, then the offset.
        point: v. It starts at the target, with no cut active.
        active: The cuts that bind; entry q + 1 is their number.
        multipliers: One per active cut.
        frame: Scratch, (2q + 2, q + 1): the QR factors of the active normals.
    """

    cuts: Array
    point: Array
    active: Indices
    multipliers: Array
    frame: Array


@inner
def _split(state: Projection, held: int) -> float:
    """Split the normal of ``active[held]`` into shares of the active ones and a rest; return ‖rest‖².

    The rest is left in ``frame[held]`` and the shares in ``frame[q + 1 + held]``.
    """
    frame, q = state.frame, len(state.point)
    square = 0.0
    for a in range(held + 1):
        for j in range(q):
            frame[a, j] = state.cuts[state.active[a], j]
            frame[q + 1 + a, j] = 0.0
        for _ in range(2):  # Gram-Schmidt twice is accurate to rounding.
            for b in range(a):
                share = 0.0
                for j in range(q):
                    share += frame[a, j] * frame[b, j]
                for j in range(q):
                    frame[a, j] -= share * frame[b, j]
                frame[q + 1 + a, b] += share
        square = 0.0
        for j in range(q):
            square += frame[a, j] ** 2
        if a < held:
            frame[q + 1 + a, a] = math.sqrt(square)
            for j in range(q):
                frame[a, j] /= frame[q + 1 + a, a]
    for b in range(held - 1, -1, -1):
        for c in range(b + 1, held):
            frame[q + 1 + held, b] -= frame[q + 1 + c, b] * frame[q + 1 + held, c]
        frame[q + 1 + held, b] /= frame[q + 1 + b, b]
    return square if held < q else 0.0


@inner
def project(state: Projection, count: int) -> bool:
    """Move the point until it meets the first ``count`` cuts. False if it cannot."""
    cuts, point, active, multipliers = state.cuts, state.point, state.active, state.multipliers
    q = len(point)
    for _ in range(20 * count):
        held = active[q + 1]
        worst, entering = 0.0, -1
        for i in range(count):
            violation, terms = -cuts[i, q], 1.0
            for j in range(q):
                violation += cuts[i, j] * point[j]
                terms += abs(cuts[i, j] * point[j])
            if violation > worst and violation > 1e-12 * terms:
                worst, entering = violation, i
        if entering < 0:
            return True
        size, multiplier = 0.0, 0.0
        for j in range(q):
            size += cuts[entering, j] ** 2
        while True:
            active[held] = entering
            square = _split(state, held)
            if square <= 1e-22 * size:
                square = 0.0
            step, leaving = worst / square if square > 0 else math.inf, -1
            for a in range(held):
                share = state.frame[q + 1 + held, a]
                if share > 0 and multipliers[a] < step * share:
                    step, leaving = multipliers[a] / share, a
            if not step < math.inf:
                return False
            if square > 0:
                for j in range(q):
                    point[j] -= step * state.frame[held, j]
            for a in range(held):
                multipliers[a] -= step * state.frame[q + 1 + held, a]
            worst, multiplier = worst - step * square, multiplier + step
            if leaving < 0:
                break
            held -= 1
            active[leaving], multipliers[leaving] = active[held], multipliers[held]
        multipliers[held], active[q + 1] = multiplier, held + 1
    return False
