"""Random systems with known Lipschitz constants, and Theorem 1 written out once more as a second opinion."""

import warnings

import cvxpy as cp
import numpy as np

import ccf_controller as ccf


class Affine:
    def __init__(self, F, G):
        self.F = F
        self.G = G

    def drift(self, x):
        return self.F @ x

    def actuation(self, x):
        return self.G


class RandomSystem:
    """The errors are b₀ + b₁ sin(vᵀx) and A₀ + A₁ cos(wᵀx), in some rows and over some coordinates."""

    def __init__(self, seed, count=60, certificates=1, soft=False, n=None, m=None, r=None):
        self.random = random = np.random.default_rng(seed)
        self.n, self.m = n, m = n or random.integers(1, 5), m or random.integers(1, 3)
        self.rows = np.sort(random.permutation(n)[: r or random.integers(1, n + 1)])
        self.depends_on = np.sort(random.permutation(n)[: random.integers(1, n + 1)])
        in_rows = np.isin(range(n), self.rows)
        in_depends = np.isin(range(n), self.depends_on)
        self.model = Affine(random.normal(size=(n, n)), random.normal(size=(n, m)))
        self.b = 0.4 * random.normal(size=(2, n)) * in_rows
        self.A = 0.25 * random.normal(size=(2, n, m)) * in_rows[:, None]
        self.v, self.w = 0.7 * random.normal(size=(2, n)) * in_depends
        noise = random.choice([0, 0.05])
        self.uncertainty = ccf.Uncertainty(
            np.linalg.norm(self.b[1]) * np.linalg.norm(self.v),
            np.linalg.norm(self.A[1], 2) * np.linalg.norm(self.w),
            noise,
            self.rows,
            self.depends_on,
        )
        self.limits = [None, (-4.0, 4.0), (-random.uniform(0.5, 3, m), random.uniform(0.5, 3, m))][seed % 3]
        self.certificates = [self.certificate(None) for _ in range(certificates)]
        if soft:
            self.certificates.append(self.certificate(random.uniform(0.5, 20)))
        self.record(random.uniform(-1, 1, (count, n)), random.uniform(-3, 3, (count, m)))

    def certificate(self, weight):
        root = self.random.normal(size=(self.n, self.n))
        level = self.random.choice([0, 0, 1, 3])
        rate = self.random.choice([1, 6])
        return ccf.QuadraticCertificate(root @ root.T / self.n + 0.3 * np.eye(self.n), level, rate, weight)

    def truth(self, x, u):
        gain = self.model.G + self.A[0] + self.A[1] * np.cos(self.w @ x)
        return self.model.F @ x + self.b[0] + self.b[1] * np.sin(self.v @ x) + gain @ u

    def record(self, states, inputs):
        own = self.random.choice([0, 0.02]) * self.random.random(len(states))
        errors = (
            self.random.uniform(-1, 1, states.shape) * (own + self.uncertainty.noise)[:, None] / self.n**0.5
        )
        derivatives = np.array([self.truth(x, u) for x, u in zip(states, inputs)])
        self.data = ccf.Dataset(states, inputs, derivatives + errors, own)

    def controller(self, solver):
        arguments = self.model, self.certificates, self.data, self.uncertainty, self.limits
        return ccf.RobustController(*arguments, solver=solver)

    def query(self):
        return self.random.uniform(-1, 1, self.n), self.random.uniform(-3, 3, self.m)

    def true_margins(self, x, u):
        return np.array(
            [-c.comparison(c.value(x)) - c.gradient(x) @ self.truth(x, u) for c in self.certificates]
        )

    def reference(self, x, desired):
        """Return the hard certificates' best margin (at most 1) and, if it is positive, the best input."""
        data = self.data
        bounds = self.uncertainty
        residuals = (data.derivatives - data.states @ self.model.F.T - data.inputs @ self.model.G.T)[
            :, self.rows
        ]
        distances = np.linalg.norm((data.states - x)[:, self.depends_on], axis=1)
        slopes = bounds.lipschitz_f + bounds.lipschitz_g * np.linalg.norm(data.inputs, axis=1)
        radii = slopes * distances + bounds.noise + data.noise
        u = cp.Variable(self.m)
        common = [] if self.limits is None else [u >= self.limits[0], u <= self.limits[1]]
        hard = []
        cost = cp.sum_squares(u - desired)
        for c in self.certificates:
            lam = cp.Variable(residuals.shape)
            gradient = c.gradient(x)
            common += [lam.T @ data.inputs == -cp.outer(gradient[self.rows], u)]
            common += [cp.sum(lam, axis=0) == -gradient[self.rows]]
            worst = cp.norm(lam, 2, axis=1) @ radii - cp.sum(cp.multiply(lam, residuals))
            violation = gradient @ (self.model.F @ x + self.model.G @ u) + worst + c.comparison(c.value(x))
            if c.weight:
                cost += c.weight * cp.square(cp.pos(violation))
            else:
                hard.append(violation)
        best = -_minimum(cp.maximum(-1, *hard), common)
        if best <= 1e-5:
            return best, None
        _minimum(cost, common + [violation <= 0 for violation in hard])
        return best, u.value


def _minimum(cost, constraints):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = cp.Problem(cp.Minimize(cost), constraints)
        return problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-10)
