"""The search for the backup controller and the box that give the largest safe set."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_continuous_are
from scipy.optimize import minimize

from ...core.arrays import Array
from ..guarantee.timing import Timing
from .model import Floats
from .tube import Backup, NoProof, Tube
from .upright import Upright

# The numbers that are searched, each relative to the rig's own scales, and where the search starts.
_START = {
    "fast pair of poles: frequency": 2.8,
    "fast pair of poles: damping": 0.7,
    "slow pair of poles: frequency": 0.35,
    "slow pair of poles: damping": 1.2,
    "observer: bandwidth on the joint": 7.5,
    "observer: bandwidth on the pole": 4.3,
    "observer: damping": 0.35,
    "observer: error of the joint's encoder": 1.5,
    "fade": 1.7,
    "box: angle": 0.08,
    "box: speed": 0.25,
    "box: angular speed": 1.9,
    "box: command": 10.0,
    "box: command's rate": 5.0,
    "stall": 0.02,
    "reserve": 0.5,
}
_IS_SCALED = np.array(["frequency" in name or "bandwidth" in name or "rate" in name for name in _START])
_RANGE = 3.0  # Each stays within this many factors of e of its start.
_LEAST_DAMPING = 0.5  # Less would gain little, and ring under any lag that the model lacks.
_SINE = 1 / 6  # The set is to hold a motion to and fro at this share of ω,
_MEANWHILE = 0.3  # with this share of the greatest step of the command on top.
# How much each size of the set counts: the reach at rest, that motion, a step of the command, and a tilt.
# The last is the rate at which the observer settles, which a handover waits for.
_WEIGHTS = np.array([4.0, 2.0, 0.5, 0.5, 0.7])
_FAST_ENOUGH = 13.0  # 1/s: it then settles in about 0.3 s, and a faster one would only pass more noise.
_STALL_WEIGHT = 0.4  # A stall that is twice as long is worth 4% of each of the set's sizes.
_ATTEMPTS = 5  # At making the tube fit into the box,
_FITTING = 8  # of this many iterations each.
_FAILED = 5.0  # What each constraint is missed by where there is no bound.


@dataclass
class BackupSearch:
    """Searches within |x| ≤ ``extents`` and the limit. The set is to be within ``faces`` too; see ``Tube``.

    Attributes:
        best: The tube with the largest set so far; or else the one that is nearest to a proof; or None.
    """

    upright: Upright
    timing: Timing
    extents: Array
    faces: Array

    def __post_init__(self) -> None:
        self._omega = math.sqrt(self.upright.model.gravity)
        # The solver comes back to the same numbers as it varies the sizes.
        self._evaluate = lru_cache(2 * len(_START))(self._tube_for)
        self.best: Tube | None = None
        self._best_rank = (False, -math.inf)
        self._best_numbers = np.log(list(_START.values()))
        self._bounds = [(number - _RANGE, number + _RANGE) for number in self._best_numbers]
        self._bounds[1] = self._bounds[3] = (math.log(_LEAST_DAMPING), _RANGE)

    def run(self, iterations: int) -> Tube | None:
        """Make the tube fit into the box, and then enlarge the set. Return ``best``."""
        start = self._best_numbers
        for gentler in np.log([1.0, 0.7, 0.5, 0.3]):
            self._evaluate(*(start + gentler * _IS_SCALED))
        for _ in range(_ATTEMPTS):
            if self.best and self.best.room.min() <= 0:
                self._solve(np.array([-1.0]), [-self._best_rank[1]], _FITTING)
        for _ in range(2):
            found = self._evaluate(*self._best_numbers)
            if found and self._best_rank[0]:
                self._solve(_WEIGHTS, self._sizes(*found).tolist(), iterations)
        return self.best

    def _solve(self, weights: Array, sizes: list[float], iterations: int) -> None:
        """Maximise a weighted sum of sizes, which are further unknowns after the searched numbers."""
        is_enlarging = len(sizes) > 1
        gradient = np.append(np.zeros(len(_START)), -weights)
        if is_enlarging:
            gradient[list(_START).index("stall")] = -_STALL_WEIGHT
        minimize(
            gradient.dot,
            np.append(self._best_numbers, sizes),
            jac=lambda _: gradient,
            method="SLSQP",
            bounds=self._bounds + [(-20.0, 20.0)] * len(sizes),
            constraints={"type": "ineq", "fun": self._slack},
            options={"maxiter": iterations, "eps": 1e-4, "ftol": 2e-3},
        )

    def _slack(self, unknowns: Array) -> Array:
        """Return what is left of the box, in each quarter of the instants: by the tube, or by the set too."""
        numbers, sizes = np.split(unknowns, [len(_START)])
        found = self._evaluate(*numbers)
        if found is None:
            return np.full(len(sizes) * 10 * (6 + len(self.faces)), -_FAILED)
        tube, demands = found
        if len(sizes) == 1:
            slack = sizes - np.log(tube.used)
        else:
            scaled = demands * np.exp(sizes)[:, None, None] / tube.limits
            scaled[1] += _MEANWHILE * scaled[2]
            slack = -np.log(tube.used + scaled)
        return slack.reshape(-1, 8, len(tube.limits)).min(axis=1).ravel()

    def _sizes(self, tube: Tube, demands: Array) -> Array:
        """Return the logarithms of the set's sizes."""
        needs = demands / tube.room
        sizes = 1 / needs.max(axis=(1, 2))
        sizes[1] = 1 / (needs[1] / (1 - _MEANWHILE * sizes[2] * needs[2])).max()
        return np.log(sizes)

    def _tube_for(self, *numbers: float) -> tuple[Tube, Array] | None:
        """Return the tube, and how much of each output a unit of each size takes. Keep the best."""
        try:
            tube = Tube(self.upright, self.timing, self._backup(numbers), self.faces)
        except (NoProof, ValueError):
            return None
        found = tube, self._demands(tube)
        used = tube.used.max()
        rank = (False, -math.log(used))
        if used < 1:
            rank = (True, _WEIGHTS @ self._sizes(*found) + _STALL_WEIGHT * math.log(tube.backup.stall))
        if rank > self._best_rank:
            self.best = tube
            self._best_rank = rank
            self._best_numbers = np.array(numbers)
        return found

    def _demands(self, tube: Tube) -> Array:
        model = self.upright.model
        of_set_point = tube.resting - tube.rows[:, :, 0]
        of_state = tube.rows[:, :, :4] + of_set_point[:, :, None] * tube.cheapest_set_point()
        frequency = _SINE * self._omega
        tilt = -model.lever * frequency**2 / (model.gravity + frequency**2)
        sine = np.hypot(of_state[:, :, :2] @ (1, tilt), frequency * of_state[:, :, 2:] @ (1, tilt))
        settling = tube.room / min(tube.observer.decay.min(), _FAST_ENOUGH)
        rest = np.broadcast_to(tube.resting, sine.shape)
        return np.abs([rest, sine, tube.rows[:, :, 4], of_state[:, :, 1], settling])

    def _backup(self, numbers: Floats) -> Backup:
        """Place the law's poles, and make a Kalman filter for noises of the given proportions."""
        upright = self.upright
        omega = self._omega
        model = upright.model
        fast, fast_damping, slow, slow_damping, joint, pole, damping, encoder = np.exp(numbers[:8])
        fade, angle, speed, rate, command, slew, stall, reserve = np.exp(numbers[8:]).tolist()

        polynomial = np.convolve([1, 2 * fast_damping * fast, fast**2], [1, 2 * slow_damping * slow, slow**2])
        gains = (model.gains(polynomial) - upright.A[2]) * model.free_inertia

        coordinates = np.array([[1 / model.lever, 0.0], [-1.0, 1.0]])
        bandwidths = omega * np.array([joint, pole])
        noise = np.kron(np.eye(2), coordinates) * np.append(damping * bandwidths, bandwidths**2)
        variances = np.array([(encoder / model.lever) ** 2, 1.0])
        covariance = solve_continuous_are(upright.A.T, np.eye(4, 2), noise @ noise.T, np.diag(variances))

        reach = np.array([math.inf, angle, speed * omega / abs(model.lever), rate * angle * omega])
        command *= angle * model.gravity * abs(model.free_inertia / model.lever)
        command = min(command, upright.limit - abs(model.offset))
        box = np.append(np.minimum(reach, self.extents), (command, slew * command * omega))
        reserve *= 3 * self.timing.open_jitter
        return Backup(gains, covariance[:, :2] / variances, fade * omega, box, stall / omega, reserve)
