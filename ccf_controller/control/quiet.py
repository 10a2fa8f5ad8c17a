"""A desired input that spares the motor: a smooth estimate, a fitted model, and integral action."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.certificate import CertificateLike, QuadraticCertificate
from ..core.dataset import Dataset
from ..core.joints import wrap
from ..core.model import Model, predict

_MOST_TUPLES = 4000
_NEAR = 0.5  # rad. Tuples further than this from q = 0 count less in the fit.
_RIDGE = 1e-5
_OBSERVER = 3.0  # How much faster the estimate is than the loop,
_FASTEST = 0.35  # but no more than this many radians per period.


class FittedModel:
    """A model's accelerations, plus a least-squares fit of what the data show it to miss around q = 0.

    The drift gains terms in 1, sin q, 1 − cos q and q̇, and the input gain in 1 and 1 − cos q. Dry friction is
    fitted so that it does not bias the rest, and then left out: it jumps, and a torque should not.
    """

    def __init__(self, model: Model, data: Dataset) -> None:
        self._model, joints = model, data.inputs.shape[1]
        some = slice(None, None, len(data) // _MOST_TUPLES + 1)
        states, inputs, noise = data.states[some], data.inputs[some], data.noise[some]
        missed = (data.derivatives[some] - predict(model, states, inputs))[:, joints:]
        angles, speeds, one = states[:, :joints], states[:, joints:], np.ones((len(states), 1))
        bent = np.hstack((one, 1 - np.cos(angles)))
        pushed = (inputs[:, :, None] * bent[:, None, :]).reshape(len(states), -1)
        terms = np.hstack((bent, np.sin(angles), speeds, pushed, np.sign(speeds)))
        weights = 1 / ((noise + np.median(noise) + 1e-6) * (1 + np.sum((angles / _NEAR) ** 2, axis=1)) ** 2)
        terms, missed = terms * weights[:, None], missed * weights[:, None]
        gram = terms.T @ terms
        ridge = _RIDGE * np.diag(gram) + 1e-9 * weights @ weights
        fitted = np.linalg.solve(gram + np.diag(ridge), terms.T @ missed).T
        self._drift = fitted[:, : 1 + 3 * joints]
        self._gain = fitted[:, 1 + 3 * joints : -joints].reshape(joints, joints, 1 + joints)

    def at(self, x: Array) -> tuple[Array, Array]:
        """Return the acceleration without torque, shape (J,), and the input gain, shape (J, J)."""
        joints, values = len(self._gain), x.tolist()
        bent = [1.0, *(1 - math.cos(angle) for angle in values[:joints])]
        terms = [*bent, *map(math.sin, values[:joints]), *values[joints:]]
        drift = self._model.drift(x)[joints:] + self._drift.dot(terms)
        return drift, np.asarray(self._model.actuation(x))[joints:] + self._gain.dot(bent)


def stiff_enough(certificates: Sequence[CertificateLike], kp: float, kd: float) -> tuple[float, float]:
    """Return gains that are at least these, and under which the quadratic certificates fall by themselves.

    xᵀPx is least along q̇ = −Λq, with Λ = P_q̇q̇⁻¹P_q̇q. The loop gets one pole there, and a faster one.
    """
    for certificate in certificates:
        if isinstance(certificate, QuadraticCertificate):
            P, joints = certificate.P, len(certificate.P) // 2
            slope = float(np.linalg.norm(np.linalg.pinv(P[joints:, joints:]) @ P[joints:, :joints], 2))
            faster = 1.5 * max(slope, certificate.rate)
            kp, kd = max(kp, slope * faster), max(kd, slope + faster)
    return kp, kd


class QuietLaw:
    """Asks for q̈ = −kp·q − kd·q̇ at the time when the torque will act. Call it and ``sent`` once per cycle.

    It reads only the positions. An observer with three equal poles estimates the velocity, and an
    acceleration that the model lacks. Cancelling that is the integral action; as the observer is told the
    torque that was really sent, it cannot wind up.
    """

    def __init__(self, joints: int, period: float, delay: float, wrap_angles: bool) -> None:
        self._period, self._delay, self._wrap = period, delay, wrap_angles
        lag = round(delay / period) + 1
        self._sent = deque([np.zeros(joints)] * lag, maxlen=lag)
        self._t = -math.inf
        self._angle = self._speed = self._lacking = self._drift = np.zeros(joints)
        self._gain = np.zeros((joints, joints))

    def adopt(self, model: FittedModel, kp: float, kd: float) -> None:
        """Work with this model and these gains from now on."""
        self._model, self._kp, self._kd = model, kp, kd
        self._bandwidth = min(_OBSERVER * max(math.sqrt(kp), kd / 2, 3.0), _FASTEST / self._period)

    def __call__(self, t: float, x: Array) -> Array:
        joints, step, self._t = len(self._angle), t - self._t, t
        if step > 5 * self._period:
            self._angle, self._speed, self._lacking = x[:joints], x[joints:], np.zeros(joints)
        else:
            self._correct(x[:joints], step)
        self._drift, self._gain = self._model.at(np.concatenate((self._angle, self._speed)))
        free = self._drift + self._lacking
        speed = self._speed + self._delay * (free + self._gain.dot(self._sent[-1]))
        angle = self._angle + self._delay * (self._speed + speed) / 2
        needed = -self._kp * angle - self._kd * speed - free
        return needed / self._gain[0] if joints == 1 else np.linalg.solve(self._gain, needed)

    def _correct(self, measured: Array, step: float) -> None:
        acceleration = self._drift + self._lacking + self._gain.dot(self._sent[0])
        surprise = measured - self._angle - step * (self._speed + step / 2 * acceleration)
        surprise = wrap(surprise) if self._wrap else surprise
        pole = math.exp(-self._bandwidth * step)
        self._angle = measured - pole**3 * surprise
        self._speed = self._speed + step * acceleration + 1.5 * (1 - pole**2) * (1 - pole) / step * surprise
        self._lacking = self._lacking + (1 - pole) ** 3 / step**2 * surprise

    def sent(self, u: Array) -> None:
        """Take the torque that went to the motor in this cycle."""
        self._sent.append(u)
