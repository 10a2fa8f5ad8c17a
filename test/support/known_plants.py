"""Plants whose bounds are exact, so that each term of the proof binds, and a truth integrated on its own."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

import ccf_controller as ccf
from ccf_controller.control.guarantee.estimator import Estimator
from ccf_controller.control.guarantee.local_models import LocalModels
from ccf_controller.control.task import Task
from ccf_controller.core.settings import GuaranteeSettings

ROUNDING = 1e-6


@dataclass(frozen=True)
class Coupled:
    """A model of one's own, which changes everywhere as fast as its slopes say."""

    joints: int = 1
    stiffness: float = 0.0
    drag: float = 0.0
    gain_slope: float = 0.0

    @property
    def drift_slopes(self):
        return np.repeat([abs(self.stiffness), abs(self.drag)], self.joints)

    @property
    def actuation_slopes(self):
        return np.repeat([self.gain_slope, 0.0], self.joints)

    def drift(self, x):
        q = x[: self.joints]
        v = x[self.joints :]
        return np.concatenate((v, np.full(self.joints, self.stiffness * q.sum() - self.drag * v.sum())))

    def actuation(self, x):
        matrix = np.zeros((2 * self.joints, self.joints))
        matrix[self.joints :] = 4 * np.eye(self.joints) + 1 + self.gain_slope * x[: self.joints].sum()
        return matrix


@dataclass(frozen=True)
class Plant:
    """The model, and errors in the first joint that grow along the diagonal at their Lipschitz constants.

    Its tuples are off by ``offset``, and by ``tilt`` in the direction of their first torque.
    """

    model: object
    lipschitz_f: float = 0.0
    lipschitz_g: float = 0.0
    disturbance: float = 0.0
    offset: float = 0.0
    tilt: float = 0.0
    by_positions: bool = False
    limit: float = 2.0

    @property
    def joints(self):
        return getattr(self.model, "joints", 1)

    @property
    def uncertainty(self):
        joints = self.joints
        noise = abs(self.offset) + abs(self.tilt)
        counted = range(joints) if self.by_positions else None
        return ccf.Uncertainty(self.lipschitz_f, self.lipschitz_g, noise, range(joints, 2 * joints), counted)

    def slope(self, x, u):
        """The true ẋ, under a torque that includes the disturbance."""
        slope = self.model.drift(x) + self.model.actuation(x) @ u
        if self.lipschitz_f or self.lipschitz_g:
            counted = x[: self.joints] if self.by_positions else x
            growth = self.lipschitz_f + self.lipschitz_g * u.sum() / math.sqrt(len(u))
            slope[self.joints] += growth * counted.sum() / math.sqrt(len(counted))
        return slope

    def data(self, states):
        torques = corners(*self.limit * np.outer((-1, 1), np.ones(self.joints)))
        states, torques = map(np.array, zip(*itertools.product(states, torques)))
        slopes = np.array([self.slope(x, u) for x, u in zip(states, torques)])
        slopes[:, self.joints] += self.offset + self.tilt * np.sign(torques[:, 0])
        return ccf.Dataset(states, torques, slopes)

    def models(self, data=None):
        data = data or self.data([np.zeros(2 * self.joints)])
        return LocalModels(self.model, data, self.uncertainty, must_prove=True)

    def task(self, certificates=()):
        limit = np.full(self.joints, self.limit)
        return Task(self.model, list(certificates), self.uncertainty, (-limit, limit), None, len(limit))

    def settings(self, error=0.0, **changes):
        exact = {"rate": 100.0, "delay_max": 0.0, "wrap_angles": False, "disturbance": (self.disturbance,)}
        exact |= {"guarantee": "continuous", "joint": ",".join("ab"[: self.joints])}
        return GuaranteeSettings(**exact | changes, position_error=(error,))

    def estimator(self, data=None, **settings):
        estimator = Estimator(self.settings(**settings))
        estimator.adopt(self.models(data), self.task().input_limits)
        return estimator


def corners(low, high):
    return np.array(list(itertools.product(*zip(low, high))))


def is_within(values, bounds):
    return bool(np.all((bounds[0] - ROUNDING <= values) & (values <= bounds[1] + ROUNDING)))


def excess(certificate, x, slope):
    """The true Ċ + α(C)."""
    return certificate.gradient(x) @ slope + certificate.comparison(certificate.value(x))


def integrate(plant, x, u, seconds, steps):
    """Return the states along the way, both ends included, by the classical Runge-Kutta method."""
    states = [x]
    h = seconds / steps
    for _ in range(steps):
        a = plant.slope(x, u)
        b = plant.slope(x + h / 2 * a, u)
        c = plant.slope(x + h / 2 * b, u)
        x = x + h / 6 * (a + 2 * b + 2 * c + plant.slope(x + h * c, u))
        states.append(x)
    return np.array(states)


class TrueMotion:
    """A plant under commands that begin at given times, in order. ``before`` acts until the first.

    Attributes:
        visited: For each command, the (x, ẋ) that were met while it acted.
    """

    def __init__(self, plant, start, before=0.0):
        self.plant = plant
        self.state = np.array(start, dtype=float)
        self.t = 0.0
        self._onsets = [-math.inf]
        self._torques = [np.full(plant.joints, before)]
        self._stretches = []
        self._acting = 0
        self.visited = {}

    def command(self, u, onset):
        self._onsets.append(max(onset, self._onsets[-1]))
        self._torques.append(u)

    def advance(self, until, push=0.0):
        while self.t < until - 1e-12:
            following = self._onsets[self._acting + 1 :] or [math.inf]
            if following[0] <= self.t + 1e-12:
                self._acting += 1
                continue
            end = min(following[0], until)
            u = self._torques[self._acting] + push
            states = integrate(self.plant, self.state, u, end - self.t, 2)
            met = self.visited.setdefault(self._acting - 1, [])
            met += [(x, self.plant.slope(x, u)) for x in states]
            self._stretches.append((self.t, self.state, u))
            self.t = end
            self.state = states[-1]

    def at(self, t):
        start, x, u = next(stretch for stretch in reversed(self._stretches) if stretch[0] <= t)
        return integrate(self.plant, x, u, t - start, 2)[-1]

    def worst(self, k, certificate):
        """The greatest Ċ + α(C) while command k acted."""
        return max((excess(certificate, *point) for point in self.visited.get(k, [])), default=-math.inf)
