"""The data-driven robust controller."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array, Indices, input_box, number
from ...core.certificate import CertificateLike, as_list, weight_of
from ...core.dataset import Dataset
from ...core.decision import Decision, Status
from ...core.errors import CcfWarning, InputError, describe
from ...core.model import Model, write_terms
from ...core.uncertainty import Uncertainty
from ..checks import check_system
from ..compiler import is_available
from .evidence import Evidence
from .kernel.problem import AGAIN, AGAIN_WITNESSED, DONE, FAILED, IGNORED, INCONSISTENT
from .working_set import SOLVER_ENTRIES, WorkingSet

_NOT_NEAREST = "time ran out: the input is safe, but may not be the nearest"
_WIDENINGS = tuple(2.0**power for power in range(-10, 21))


class RobustController:
    """Returns the input nearest to the desired one for which Ċ ≤ −α(C) under every error the data allow.

    An instance keeps its working set from one call to the next, so use it from one thread at a time.

    Args:
        model: f̂ and ĝ.
        certificate: One certificate, or a list. All must hold, except those with a ``weight``.
        data: The recorded tuples.
        uncertainty: The bounds on the model's errors.
        input_limits: ``(lower, upper)``, each a number, an array of shape (m,) or None.
        solver: ``auto``, ``ecos`` or ``cvxpy``. They differ in speed, not in the answer.
        time_limit: Seconds after which ``solve`` starts no further round.
    """

    def __init__(
        self,
        model: Model,
        certificate: CertificateLike | Sequence[CertificateLike],
        data: Dataset,
        uncertainty: Uncertainty,
        input_limits: Any = None,
        *,
        solver: str = "auto",
        time_limit: float | None = None,
    ) -> None:
        for name, given, kind in (("data", data, Dataset), ("uncertainty", uncertainty, Uncertainty)):
            if not isinstance(given, kind):
                raise InputError(f"{name} must be a {kind.__name__}, got {type(given).__name__}")
        m = data.inputs.shape[1]
        self._model, self._certificates = model, as_list(certificate)
        self._limits = input_box(input_limits, m)
        self._time_limit = math.inf if time_limit is None else number("time_limit", time_limit, above=0)
        check_system(model, self._certificates, data.states, m)
        self._weights = np.array([weight_of(certificate) for certificate in self._certificates])
        self._hard = np.flatnonzero(self._weights == 0).tolist()
        is_available(*SOLVER_ENTRIES)
        self._evidence = Evidence(model, data, uncertainty)
        if not self._evidence.is_bounded:
            warnings.warn(
                f"the data have too little variety of input (Lemma 1): the vectors (1, u) span "
                f"{len(self._evidence.anchors)} of {m + 1} dimensions, so the input gain is unknown and only "
                "inputs like the recorded ones can be certified. Record with more than one input",
                CcfWarning,
                stacklevel=2,
            )
        self._set = WorkingSet(self._evidence, data.states.shape[1], self._weights, self._limits, solver)
        self._zero = np.zeros(m)
        if solver != "cvxpy":
            self.solve(data.states[0], self._zero)  # The first cycle then finds everything loaded.

    def solve(self, x: ArrayLike, desired: ArrayLike) -> Decision:
        """Decide the input at state ``x``, shape (n,), for the ``desired`` one, shape (m,). Never raises."""
        deadline = perf_counter() + self._time_limit
        try:
            self._pose(x, desired)
        except Exception as error:
            return self._give_up(Status.INVALID, describe(error))
        try:
            return self._decide(deadline)
        except Exception as error:
            return self._give_up(Status.SOLVER_FAILURE, describe(error))

    def best_margin(self, x: ArrayLike) -> float:
        """Return the greatest margin that an input within the limits has at ``x`` (Theorem 2).

        It is −inf where the data are inconsistent or no solver answers.
        """
        self._pose(x, self._zero)
        # Ask for more than any input can give: the fallback then is the input that does best.
        shift = 1e3 * np.abs(self._set.gradients).max(axis=1)
        self._set.alphas += shift
        self._set.prepare()
        if self._set.run() != DONE:
            return -math.inf
        return self._least((self._set.margins + shift).tolist())

    def error_range(self, x: ArrayLike, u: ArrayLike, row: int) -> tuple[float, float] | None:
        """Return the range of entry ``row`` of the model error b + Au over U(x), or None if U(x) is empty."""
        self._pose(x, u)
        if not 0 <= row < len(self._set.state):
            raise InputError(f"row must be from 0 to {len(self._set.state) - 1}, got {row}")
        ends, work = [], self._set
        work.drift[:] = work.actuation[:] = work.gradients[:] = work.alphas[:] = 0.0
        for sign in (-1.0, 1.0):
            work.gradients[0, row] = sign
            work.prepare()
            code = work.run_with([1.0] + [IGNORED] * (len(self._weights) - 1), (work.desired, work.desired))
            if code == INCONSISTENT:
                return None
            ends.append(-sign * float(work.margins[0]) if code == DONE else sign * math.inf)
        return ends[0], ends[1]

    def contradiction(self, x: ArrayLike) -> Indices:
        """Return the indices of tuples that no model error at ``x`` fits together; none if one fits all."""
        self._pose(x, self._zero)
        code = self._set.run_with(self._weights, (self._zero, self._zero))
        return self._set.conflict() if code == INCONSISTENT else np.zeros(0, dtype=np.int64)

    def _pose(self, x: ArrayLike, desired: ArrayLike) -> None:
        work = self._set
        state, wanted = np.asarray(x, dtype=np.float64), np.asarray(desired, dtype=np.float64)
        if state.shape != work.state.shape:
            raise InputError(f"x has shape {state.shape}, expected {work.state.shape}")
        if wanted.size != work.desired.size:
            raise InputError(f"desired has shape {wanted.shape}, expected {work.desired.shape}")
        work.state[:], work.desired[:] = state, wanted
        if not math.isfinite(sum(state.tolist())):
            raise InputError(f"the state is not finite: {state.tolist()}")
        write_terms(self._model, state, work.drift, work.actuation)
        for k, certificate in enumerate(self._certificates):
            work.gradients[k] = certificate.gradient(state)
            work.alphas[k] = certificate.comparison(certificate.value(state))
        if not work.prepare():
            raise InputError(
                f"the desired input, the model or a certificate is not finite at {state.tolist()}"
            )

    def _decide(self, deadline: float) -> Decision:
        code = self._set.run(deadline)
        if code == FAILED:
            return self._give_up(Status.SOLVER_FAILURE, "no solver gave an answer that could be checked")
        if code == INCONSISTENT:
            return self._despite_contradiction(deadline)
        u, margins = self._set.input.copy(), tuple(self._set.margins.tolist())
        margin = self._least(margins)
        if math.isnan(sum(margins)) or not math.isfinite(sum(u.tolist())):
            return self._give_up(Status.SOLVER_FAILURE, "the solver's answer is not finite")
        if margin >= 0 and code in (DONE, AGAIN_WITNESSED):
            return Decision(u, Status.CERTIFIED, margin, margins, "" if code == DONE else _NOT_NEAREST)
        if code == DONE:
            return Decision(u, Status.INFEASIBLE, margin, margins, self._obstacle(deadline))
        if margin >= 0:
            reason = (
                "time ran out: the input is safe unless the data contradict the bounds, which is unchecked"
            )
        else:
            reason = "time ran out before a safe input was found"
        return Decision(u, Status.OUT_OF_TIME, margin, margins, reason)

    def _least(self, margins: Sequence[float]) -> float:
        """The least margin of the hard certificates, or of the soft ones if there is no hard one."""
        if len(margins) == 1:
            return margins[0]
        return min([margins[k] for k in self._hard] or margins)

    def _obstacle(self, deadline: float) -> str:
        """Say why no input is safe, by solving again without limits, and with one certificate at a time."""
        work = self._set
        if not self._hard:
            return "a soft certificate has slack, and there is no hard one"

        def is_feasible(certificates: Sequence[int]) -> bool:
            weights = [0.0 if k in certificates else IGNORED for k in range(len(self._weights))]
            if perf_counter() > deadline or work.run_with(weights, (-math.inf, math.inf), deadline) != DONE:
                raise TimeoutError
            return all(work.margins[k] >= 0 for k in certificates)

        try:
            if np.isfinite(self._limits).any() and is_feasible(self._hard):
                return f"input limit: a safe input would be {np.round(work.input, 3).tolist()}"
            for k in self._hard:
                if not work.can_act_on(k):
                    return f"no authority: the input has no effect on certificate {k} at this state"
                if len(self._hard) == 1 or not is_feasible([k]):
                    return f"too little data: they allow an error under which no input meets certificate {k}"
            needed = list(self._hard)
            for k in self._hard:
                rest = [other for other in needed if other != k]
                if len(rest) > 1 and not is_feasible(rest):
                    needed = rest
            return f"conflict: certificates {needed} can each be met, but not together"
        except TimeoutError:
            return "no input is safe; the cause was not found in time"

    def _despite_contradiction(self, deadline: float) -> Decision:
        """Nothing is proved. As a best effort, decide as if the noise were just large enough."""
        reason = f"tuples {self._set.conflict().tolist()} contradict the bounds at this state"
        decision = self._give_up(Status.INCONSISTENT, reason)
        for widening in _WIDENINGS:
            code = self._set.run(deadline, widening)
            if code in (DONE, AGAIN, AGAIN_WITNESSED) and np.isfinite(self._set.input).all():
                decision.input = self._set.input.copy()
                decision.reason += f"; the input assumes {widening:.3g} more noise"
            if code != INCONSISTENT or perf_counter() > deadline:
                break
        return decision

    def _give_up(self, status: Status, reason: str) -> Decision:
        rest: Array = np.clip(self._zero, *self._limits)
        return Decision(rest, status, -math.inf, (-math.inf,) * len(self._certificates), reason)


def evidence_of(controller: RobustController) -> Evidence:
    """Return the evidence that a controller decides on. For this package's own use."""
    return controller._evidence
