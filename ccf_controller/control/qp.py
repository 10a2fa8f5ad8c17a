"""The baseline: a CCF-QP that takes its model for the truth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from ..core.arrays import Array, input_box
from ..core.certificate import CertificateLike, weight_of
from ..core.decision import Decision, Status, without_margin
from ..core.errors import describe
from ..core.model import Model

_FALLBACK_GIVE = 1e-2  # If infeasible, missing a condition by 0.01 N·m costs as much as 1 N·m of input.


class QpController:
    """Minimises ‖u − desired‖² + Σ weight·slack² subject to ∇Cᵀ(f̂ + ĝu) ≤ −α(C), with OSQP.

    Its margins are those of the model, so its best status is ``unproved``.
    """

    def __init__(
        self, model: Model, certificates: Sequence[CertificateLike], m: int, input_limits: Any
    ) -> None:
        self._model = model
        self._certificates = certificates
        self._lower, self._upper = input_box(input_limits, m)
        weights = np.array(list(map(weight_of, certificates)))
        self._hard = weights == 0
        self._soft_gives = np.where(self._hard, np.inf, weights) ** -0.5
        self._set_up()

    def _set_up(self) -> None:
        size = len(self._lower) + len(self._hard)
        self._rows = np.eye(size)  # The limits on u, then the conditions; the unknowns are u, then slacks.
        floors = np.append(self._lower, np.full(len(self._hard), -np.inf))
        self._solver = osqp.OSQP()
        self._solver.setup(
            P=sparse.identity(size, format="csc"),
            q=np.zeros(size),
            A=sparse.csc_matrix(np.ones((size, size))),
            l=floors,
            u=np.full(size, np.inf),
            verbose=False,
            eps_abs=1e-9,
            eps_rel=1e-9,
            scaling=0,
            adaptive_rho_interval=25,  # The default depends on the clock, and runs would not repeat.
        )

    def __getstate__(self) -> dict[str, Any]:
        """OSQP's workspace cannot be copied. A copy sets up its own, and loses only the warm start."""
        return {**vars(self), "_solver": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._set_up()

    def solve(self, x: Array, desired: Array) -> Decision:
        """Decide the input at state ``x``. Never raises."""
        try:
            gradients = np.array([certificate.gradient(x) for certificate in self._certificates])
            slopes = gradients @ self._model.actuation(x)
            allowed = -gradients @ self._model.drift(x) - [
                c.comparison(c.value(x)) for c in self._certificates
            ]
            if not math.isfinite(slopes.sum() + allowed.sum() + np.sum(desired)):
                raise ArithmeticError("the state, the desired input or the model is not finite")
        except Exception as error:
            return self._give_up(Status.INVALID, describe(error))
        for give in (0.0, _FALLBACK_GIVE):
            if (u := self._nearest(slopes, allowed, desired, give)) is not None:
                break
        else:
            return self._give_up(Status.SOLVER_FAILURE, "OSQP did not converge")
        margins = allowed - slopes @ u
        margin = float(min(margins[self._hard], default=margins.min()))
        decision = Decision(u, Status.UNPROVED, margin, tuple(margins), "the QP trusts its model")
        if self._hard.any() and margin < -1e-6 * (1 + np.abs(allowed).max()):
            decision.status = Status.INFEASIBLE
            decision.reason = "no input is safe even on the model"
        return decision

    def _nearest(self, slopes: Array, allowed: Array, desired: Array, give: float) -> Array | None:
        m = len(desired)
        norms = np.linalg.norm(slopes, axis=1)
        acts = norms > 1e-12
        norms[~acts] = 1.0
        self._rows[m:, :m] = slopes / norms[:, None]
        self._rows[m:, m:] = -np.diag(np.where(self._hard, give, self._soft_gives / norms))
        self._solver.update(
            q=np.append(-desired, np.zeros_like(norms)),
            u=np.append(self._upper, np.where(acts, allowed / norms, np.inf)),
            Ax=self._rows.flatten(order="F"),
        )
        result = self._solver.solve(raise_error=False)
        if not result.info.status.startswith("solved") or not np.isfinite(result.x).all():
            return None
        return np.clip(result.x[:m], self._lower, self._upper)

    def _give_up(self, status: Status, reason: str) -> Decision:
        return without_margin(np.clip(0.0, self._lower, self._upper), status, reason, len(self._hard))
