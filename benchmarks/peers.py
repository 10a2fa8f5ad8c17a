"""One solve at 5,166 tuples, beside Theorem 1 in cvxpy and beside cbfpy's QP, all in one run.

Run it with OPENBLAS_NUM_THREADS=1, as cbfpy advises and as the nodes do.
"""

import contextlib
import os
import time
from importlib.util import find_spec

import numpy as np
from closed_loop import PLANT, processor, robust, timed_loop

from ccf_controller.control.socp.conic import Balls, Program, SolverError
from ccf_controller.control.socp.reference import theorem_1
from ccf_controller.control.task import Task
from ccf_controller.core.model import predict
from ccf_controller.runs.settings.scenario import resolve
from ccf_controller.runs.start.grids import paper_grid

DATA = paper_grid(PLANT, "stability", "dense")
SYSTEM = Task.from_settings(resolve("stability", {}))
(CERTIFICATE,) = SYSTEM.certificates


def reference(calls):
    """Time the paper's SOCP alone, without the checks that the selectable cvxpy solver adds to it."""
    model = SYSTEM.model
    bounds = SYSTEM.uncertainty
    seconds = []
    residuals = DATA.derivatives - predict(model, DATA.states, DATA.inputs)
    regressors = np.column_stack((np.ones(len(DATA)), DATA.inputs))
    slopes = bounds.lipschitz_f + bounds.lipschitz_g * np.abs(DATA.inputs[:, 0])
    for x, desired in calls:
        gradient = CERTIFICATE.gradient(x)
        offset = gradient @ model.drift(x) + CERTIFICATE.comparison(CERTIFICATE.value(x))
        conditions = np.array([[offset, *gradient @ model.actuation(x), *gradient]])
        balls = Balls(regressors, residuals, slopes * np.linalg.norm(DATA.states - x, axis=1))
        program = Program(
            balls, np.eye(2), np.zeros((0, 2)), conditions, np.zeros(1), desired, *SYSTEM.input_limits, False
        )
        start = time.perf_counter()
        with contextlib.suppress(SolverError):  # On this many cones ECOS can give up. That takes as long.
            theorem_1(program)
        seconds.append(time.perf_counter() - start)
    return np.array(seconds)


def cbfpy_filter():
    """The same certificate on the nominal model, with the settings that cbfpy advises for a CPU."""
    os.environ.update(
        JAX_ENABLE_X64="True", JAX_PLATFORMS="cpu", XLA_FLAGS="--xla_cpu_multi_thread_eigen=false"
    )
    import jax.numpy as jnp
    from cbfpy import CBF, CBFConfig

    model = SYSTEM.model

    class Config(CBFConfig):
        def f(self, z):
            return jnp.array([z[1], model.gravity / model.length * jnp.sin(z[0])])

        def g(self, z):
            return jnp.array(model.actuation(np.zeros(2)))

        def h_1(self, z):
            return jnp.array([-z @ jnp.array(CERTIFICATE.P) @ z])

        def alpha(self, h):
            return CERTIFICATE.rate * h

    barrier = CBF.from_config(Config(n=2, m=1, u_min=[-10.0], u_max=[10.0]))
    return lambda x, desired: np.asarray(barrier.safety_filter(x, desired))


def main():
    results = {}
    for solver in ("auto", "ecos"):
        for uncertainty in ("structured", "paper"):
            controller = robust(DATA, solver=solver, uncertainty=uncertainty)
            runs = [timed_loop(controller.solve) for _ in range(5 if solver == "auto" else 1)]
            results[f"{solver}, {uncertainty}"] = np.concatenate([seconds for seconds, _ in runs])
    results["cvxpy and ECOS"] = slow = reference(runs[0][1][::25])
    if find_spec("cbfpy"):
        solve = cbfpy_filter()
        results["cbfpy"] = np.concatenate([timed_loop(solve, lambda u: u)[0] for _ in range(6)][1:])
    else:
        print('cbfpy is not installed: pip install ".[benchmark]"')
    print(f"{processor()}\n{'':<18}{'median µs':>12}{'99% µs':>12}{'cvxpy / this':>14}{'this / cbfpy':>14}")
    for name, seconds in results.items():
        median, tail = np.percentile(seconds, [50, 99])
        to_cbfpy = median / np.median(results.get("cbfpy", np.nan))
        speedup = np.median(slow) / median
        print(f"{name:<18}{1e6 * median:>12.0f}{1e6 * tail:>12.0f}{speedup:>14.0f}{to_cbfpy:>14.2f}")


if __name__ == "__main__":
    main()
