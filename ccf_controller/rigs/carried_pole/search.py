"""The search for the gains and the ellipsoid with the greatest ratio of region to level."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import minimize

from ...control.underactuated.decrease import Decrease
from ...control.underactuated.region import Proof, Prover
from ...core.arrays import Array

_STRICT = 1.01  # The ellipsoid is made for this much more than the rate, so that rounding cannot undo it.
_PENALTY = 20.0  # Per share by which a limit is passed, beside the logarithm of the level.
_ROOM = 0.99  # Share of each limit that the search aims at.
_HOPELESS = 1e3
_EVALUATIONS = 700  # Per start of the simplex.
_STARTS = 4


def _candidate(prover: Prover, numbers: Array) -> Decrease:
    """Return the least invariant ellipsoid of a linear law, for forces in a given proportion.

    ``numbers`` are the logarithms of: frequency and damping of two pairs of poles; the odds of the rate
    against its greatest; the pole's force against the motor's; the region's reach in θ; and the lean
    against gravity.
    """
    upright, model = prover.upright, prover.upright.model
    fast, fast_damping, slow, slow_damping, odds, proportion, reach, lean = np.exp(numbers).tolist()
    fast, slow = fast * math.sqrt(model.gravity), slow * math.sqrt(model.gravity)
    polynomial = np.convolve([1, 2 * fast_damping * fast, fast**2], [1, 2 * slow_damping * slow, slow**2])
    push, A = upright.forcing[:, 0], upright.leaning(lean := lean * model.gravity)
    gains = (model.gains(polynomial[1:].tolist()) - A[2]) / push[2]
    flow = A + np.outer(push, gains)
    rate = -2 * float(np.linalg.eigvals(flow).real.max()) * odds / (1 + odds)
    weights = np.array([1.0, proportion * model.lever * push[2]]) ** 2
    shape = solve_continuous_lyapunov(
        flow + rate / 2 * np.eye(4), -upright.forcing * weights @ upright.forcing.T
    )
    scale = reach**2 / shape[1, 1]
    P = np.linalg.inv(scale * shape)
    return Decrease((P + P.T) / 2, rate / _STRICT, gains, tuple((scale * weights / _STRICT).tolist()), lean)


def search(prover: Prover, box: Array) -> tuple[Decrease, Proof] | None:
    """Return the best that is found within |x| ≤ ``box`` and the limit. Its level may be above 1."""
    best: tuple[Decrease, Proof] | None = None

    def cost(numbers: Array) -> float:
        nonlocal best
        try:
            decrease = _candidate(prover, numbers)
            proof = prover.prove(decrease) if decrease.rate > 0 and min(decrease.multipliers) > 0 else None
        except (np.linalg.LinAlgError, OverflowError):
            proof = None
        if proof is None:
            return _HOPELESS + float(numbers[0] + numbers[-2])  # Toward a gentler law and a smaller region.
        used = max(proof.command / prover.upright.limit, float((proof.extents / box).max()))
        is_better = used <= 1 and (best is None or proof.level < best[1].level)
        if is_better and decrease.holds_for(prover.upright):
            best = decrease, proof
        return math.log(proof.level) + _PENALTY * max(math.log(used / _ROOM), 0.0)

    numbers = np.log([1.5, 1.0, 0.4, 0.8, 1.5, 0.1, 0.08, 0.05])
    for _ in range(_STARTS):
        simplex = np.vstack((numbers, numbers + 0.3 * np.eye(len(numbers))))
        options = {"initial_simplex": simplex, "maxfev": _EVALUATIONS, "xatol": 0.02, "fatol": 0.003}
        numbers = minimize(cost, numbers, method="Nelder-Mead", options=options).x
    return best
