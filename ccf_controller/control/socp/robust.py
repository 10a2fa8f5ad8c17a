"""The data-driven robust controller."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Indices, input_box, number
from ...core.certificate import CertificateLike, as_list, weight_of
from ...core.dataset import Dataset
from ...core.decision import Decision, Status, without_margin
from ...core.errors import CcfWarning, InputError, describe
from ...core.model import Model, write_terms
from ...core.uncertainty import Uncertainty
from ..checks import check_system
from ..compiler import SharesArrays, allocate, compiled_for, is_available
from .ecos_solver import MAX_ROUNDS
from .evidence import Evidence
from .kernel.problem import AGAIN, AGAIN_WITNESSED, DONE, FAILED, IGNORED, INCONSISTENT, Problem, prepare
from .working_set import SOLVER_ENTRIES, choose_solvers

_WIDENINGS = [2.0**power for power in range(-10, 21)]  # Added to the noise in turn, until the data agree.


class RobustController(SharesArrays):
    """Finds the input nearest to a desired one that is safe under every model error that the data allow.

    The plant is ẋ = f̂(x) + ĝ(x)u + b(x) + A(x)u, with n states and m inputs. The errors b and A are unknown,
    but the recorded tuples and the Lipschitz bounds confine them to a set U(x). At a state x it solves

        minimise ‖u − desired‖  subject to  Ċ(x, u) ≤ −α(C(x)) for all (b, A) in U(x),

    for each certificate C. The condition holds at that state and that instant. For a guarantee between
    samples, with delays and sensor errors, use :class:`ControlLoop`.

    An instance keeps its working set from one call to the next, so use it from one thread at a time. It can
    be pickled and deep-copied. The first one on a computer compiles the solver, which is then cached.

    Args:
        model: The nominal model, with ``drift(x)`` of shape (n,) and ``actuation(x)`` of shape (n, m).
        certificate: One certificate, or a list. All must hold, except those with a ``weight``.
        data: The recorded tuples (x, u, ẋ), in the units of the model.
        uncertainty: The Lipschitz constants of the model's errors, and the noise of the recorded ẋ.
        input_limits: ``(lower, upper)`` in the input's units, each a number, an array of shape (m,) or None.
        solver: ``auto``, ``ecos`` or ``cvxpy``. They differ in speed, not in the answer.
        time_limit: Seconds after which ``solve`` starts no further round. By default there is no limit.

    Raises:
        InputError: If an argument has the wrong type, shape or range, if the model or a certificate fails at
            a recorded state, or if a certificate's gradient does not match its values.

    Warns:
        CcfWarning: If the recorded inputs vary too little to bound the input gain, or if the input cannot act
            on a certificate.

    Example:
        The motor of this pendulum is 20% weaker than its model says. Zero torque would let it fall.

        >>> import numpy as np
        >>> import ccf_controller as ccf
        >>> model = ccf.Pendulum()
        >>> random = np.random.default_rng(0)
        >>> states = random.uniform(-0.5, 0.5, (500, 2))
        >>> torques = random.uniform(-10, 10, (500, 1))
        >>> rates = [model.drift(x) + 0.8 * model.actuation(x) @ u for x, u in zip(states, torques)]
        >>> controller = ccf.RobustController(
        ...     model,
        ...     ccf.lyapunov_certificate(kp=4.0, kd=4.0),
        ...     ccf.Dataset(states, torques, rates),
        ...     ccf.Uncertainty(lipschitz_f=0.1, lipschitz_g=0.1, rows=[1]),
        ...     input_limits=(-10, 10),
        ... )
        >>> decision = controller.solve([0.3, 0.1], desired=[0.0])
        >>> print(f"{decision.status.value}: {decision.input[0]:.1f} N·m")
        certified: -2.0 N·m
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
        self._model = model
        self._certificates = as_list(certificate)
        self._limits = input_box(input_limits, m)
        self._time_limit = math.inf if time_limit is None else number("time_limit", time_limit, above=0)
        check_system(model, self._certificates, data.states, m)
        self._weights = weights = list(map(weight_of, self._certificates))
        self._hard = [k for k, weight in enumerate(weights) if weight == 0]
        is_available(*SOLVER_ENTRIES)
        self._evidence = evidence = Evidence(model, data, uncertainty)
        if not evidence.is_bounded:
            warnings.warn(
                "the data have too little variety of input (Lemma 1): "
                f"the vectors (1, u) span {len(evidence.anchors)} of {m + 1} dimensions, "
                "so the input gain is unknown and only inputs like the recorded ones can be certified. "
                "Record with more than one input",
                CcfWarning,
                stacklevel=2,
            )
        sizes = {**evidence.sizes, "n": data.states.shape[1], "K": len(weights)}
        self._problem = allocate(Problem, sizes, rows=evidence.rows, depends_on=evidence.depends_on)
        self._constrain(weights, *self._limits)
        self._prepare = compiled_for(prepare, self._problem)
        self._solvers = choose_solvers(solver, evidence, self._problem)
        self._zero = np.zeros(m)
        if solver != "cvxpy":
            self.solve(data.states[0], self._zero)  # The first cycle then finds everything loaded.

    def solve(self, x: ArrayLike, desired: ArrayLike) -> Decision:
        """Decide the input at one state. It never raises: the status says what went wrong.

        Args:
            x: The state, shape (n,).
            desired: The input to stay near, shape (m,).

        Returns:
            The input, shape (m,), with its status and its margin −Ċ − α(C) under the worst error. Only the
            status ``certified`` proves that the input is safe.
        """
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
        problem = self._problem
        # Ask for more than any input can give: the fallback then is the input that does best.
        shift = 1e3 * np.abs(problem.gradients).max(axis=1)
        problem.alphas[:] += shift
        self._prepare()
        if self._run() != DONE:
            return -math.inf
        return self._least((problem.margins + shift).tolist())

    def error_range(self, x: ArrayLike, u: ArrayLike, row: int) -> tuple[float, float] | None:
        """Return the range of entry ``row`` of the model error b + Au over U(x), or None if U(x) is empty."""
        self._pose(x, u)
        problem = self._problem
        if not 0 <= row < len(problem.state):
            raise InputError(f"row must be from 0 to {len(problem.state) - 1}, got {row}")
        # With no model, and a gradient along that row, the first certificate's margin is an end of the range.
        problem.drift[:] = problem.actuation[:] = problem.gradients[:] = problem.alphas[:] = 0.0
        weights = np.full(len(self._weights), IGNORED)
        weights[0] = 1.0
        ends = []
        for sign in (-1.0, 1.0):
            problem.gradients[0, row] = sign
            self._prepare()
            code = self._run_with(weights, problem.desired, problem.desired)
            if code == INCONSISTENT:
                return None
            ends.append(-sign * float(problem.margins[0]) if code == DONE else sign * math.inf)
        return ends[0], ends[1]

    def contradiction(self, x: ArrayLike) -> Indices:
        """Return the indices of tuples that no model error at ``x`` fits together; none if one fits all."""
        self._pose(x, self._zero)
        if self._run_with(self._weights, 0.0, 0.0) == INCONSISTENT:
            return self._conflict()
        return np.zeros(0, dtype=np.int64)

    def _pose(self, x: ArrayLike, desired: ArrayLike) -> None:
        problem = self._problem
        state = np.asarray(x, dtype=np.float64)
        wanted = np.asarray(desired, dtype=np.float64)
        if state.shape != problem.state.shape:
            raise InputError(f"x has shape {state.shape}, expected {problem.state.shape}")
        if wanted.size != problem.desired.size:
            raise InputError(f"desired has shape {wanted.shape}, expected {problem.desired.shape}")
        problem.state[:] = state
        problem.desired[:] = wanted
        values = state.tolist()
        if not math.isfinite(sum(values)):
            raise InputError(f"the state is not finite: {values}")
        write_terms(self._model, state, problem.drift, problem.actuation)
        for k, certificate in enumerate(self._certificates):
            problem.gradients[k] = certificate.gradient(state)
            problem.alphas[k] = certificate.comparison(certificate.value(state))
        if not self._prepare():
            raise InputError(f"the desired input, the model or a certificate is not finite at {values}")

    def _constrain(self, weights: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        problem = self._problem
        problem.weights[:] = weights
        problem.lower[:] = lower
        problem.upper[:] = upper

    def _run(self, deadline: float = math.inf, widening: float = 0.0) -> int:
        """Run rounds until the answer is that of all tuples, or until ``deadline``. Return the last code."""
        for solver in self._solvers:
            self._last_solver = solver
            for count in range(MAX_ROUNDS):
                code = solver.round(widening, count == 0)
                if code == FAILED:
                    break
                if code < AGAIN or perf_counter() > deadline:
                    return code
        return FAILED

    def _run_with(
        self, weights: ArrayLike, lower: ArrayLike, upper: ArrayLike, deadline: float = math.inf
    ) -> int:
        """Run with other weights and limits, this once."""
        self._constrain(weights, lower, upper)
        try:
            return self._run(deadline)
        finally:
            self._constrain(self._weights, *self._limits)

    def _conflict(self) -> Indices:
        """After an inconsistent run, return the dataset's indices of tuples that no model error fits."""
        return np.unique(self._evidence.order[self._last_solver.conflict()])

    def _decide(self, deadline: float) -> Decision:
        code = self._run(deadline)
        if code == FAILED:
            return self._give_up(Status.SOLVER_FAILURE, "no solver gave an answer that could be checked")
        if code == INCONSISTENT:
            return self._despite_contradiction(deadline)
        u = self._problem.input.copy()
        margins = tuple(self._problem.margins.tolist())
        margin = self._least(margins)
        if math.isnan(sum(margins)) or not math.isfinite(sum(u.tolist())):
            return self._give_up(Status.SOLVER_FAILURE, "the solver's answer is not finite")
        if code == DONE and margin >= 0:
            return Decision(u, Status.CERTIFIED, margin, margins)
        status = Status.OUT_OF_TIME
        if code == DONE:
            status = Status.INFEASIBLE
            reason = self._obstacle(deadline)
        elif margin < 0:
            reason = "time ran out before a safe input was found"
        elif code == AGAIN_WITNESSED:
            status = Status.CERTIFIED
            reason = "time ran out: the input is safe, but may not be the nearest"
        else:
            reason = (
                "time ran out: the input is safe unless the data contradict the bounds, which is unchecked"
            )
        return Decision(u, status, margin, margins, reason)

    def _least(self, margins: Sequence[float]) -> float:
        """The least margin of the hard certificates, or of the soft ones if there is no hard one."""
        if len(margins) == 1:
            return margins[0]
        return min((margins[k] for k in self._hard), default=min(margins))

    def _obstacle(self, deadline: float) -> str:
        """Say why no input is safe, by solving again without limits, and with one certificate at a time."""
        problem = self._problem
        hard = self._hard
        if not hard:
            return "a soft certificate has slack, and there is no hard one"

        def is_feasible(certificates: Sequence[int]) -> bool:
            weights = [0.0 if k in certificates else IGNORED for k in range(len(problem.weights))]
            if perf_counter() > deadline or self._run_with(weights, -math.inf, math.inf, deadline) != DONE:
                raise TimeoutError
            return all(problem.margins[k] >= 0 for k in certificates)

        try:
            if np.isfinite(self._limits).any() and is_feasible(hard):
                return f"input limit: a safe input would be {problem.input.round(3).tolist()}"
            for k in hard:
                # The input acts through the model, or through its error.
                effects = np.append(problem.slopes[k], problem.directions[k])
                if np.abs(effects).max() <= 1e-12:
                    return f"no authority: the input has no effect on certificate {k} at this state"
                if len(hard) == 1 or not is_feasible([k]):
                    return f"too little data: they allow an error under which no input meets certificate {k}"
            needed = hard
            for k in hard:
                rest = [other for other in needed if other != k]
                if len(rest) > 1 and not is_feasible(rest):
                    needed = rest
            return f"conflict: certificates {needed} can each be met, but not together"
        except TimeoutError:
            return "no input is safe; the cause was not found in time"

    def _despite_contradiction(self, deadline: float) -> Decision:
        """Nothing is proved. As a best effort, decide as if the noise were just large enough."""
        reason = f"tuples {self._conflict().tolist()} contradict the bounds at this state"
        decision = self._give_up(Status.INCONSISTENT, reason)
        for widening in _WIDENINGS:
            code = self._run(deadline, widening)
            if code in (DONE, AGAIN, AGAIN_WITNESSED) and np.isfinite(self._problem.input).all():
                decision.input = self._problem.input.copy()
                decision.reason += f"; the input assumes {widening:.3g} more noise"
            if code != INCONSISTENT or perf_counter() > deadline:
                break
        return decision

    def _give_up(self, status: Status, reason: str) -> Decision:
        return without_margin(np.clip(self._zero, *self._limits), status, reason, len(self._weights))


def evidence_of(controller: RobustController) -> Evidence:
    """Return the evidence that a controller decides on. For this package's own use."""
    return controller._evidence
