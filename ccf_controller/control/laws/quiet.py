"""A desired input that spares the motor: a smooth estimate, a fitted model, and integral action."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.certificate import CertificateLike, QuadraticCertificate
from ...core.dataset import Dataset
from ...core.model import Model, predict, write_terms
from ..compiler import compiled_for
from .kernel.smoothing import ask, correct, new_smoother

_MOST_TUPLES = 4000
_NEAR = 0.5  # rad. Tuples further than this from q = 0 count less in the fit.
_RIDGE = 1e-5
_OBSERVER = 3.0  # How much faster the estimate is than the loop,
_FASTEST = 0.35  # but no more than this many radians per period.
_TRAVEL = 1.0  # Limits a second by which the encoder's noise may move the torque.
_MEAN_ERROR = 0.3  # The mean size of a surprise, over position_error.


class FittedModel:
    """A model's accelerations, plus a least-squares fit of what the data show it to miss around q = 0.

    The drift gains terms in 1, sin q, 1 − cos q and q̇, and the input gain in 1 and 1 − cos q. Dry friction is
    fitted so that it does not bias the rest, and then left out: it jumps, and a torque should not.
    """

    def __init__(self, model: Model, data: Dataset) -> None:
        self.model, joints = model, data.inputs.shape[1]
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
        self.drift_terms = fitted[:, : 1 + 3 * joints]
        self.gain_terms = fitted[:, 1 + 3 * joints : -joints].reshape(joints, joints, 1 + joints)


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


def quiet_bandwidth(wanted: float, kp: float, kd: float, position_error: float, strength: float) -> float:
    """Return the observer's bandwidth, in rad/s: the ``wanted`` one, unless the encoder's noise forbids it.

    A surprise s moves the acceleration that is asked for by (3·kp·b + 3·kd·b² + b³)·s a second, at bandwidth
    b. ``strength`` is the acceleration that the torque limit gives. It is never slower than the loop.
    """
    allowed = _TRAVEL * strength / max(_MEAN_ERROR * position_error, 1e-300)
    if wanted * (3 * kp + wanted * (3 * kd + wanted)) <= allowed:
        return wanted
    return min(max(float(np.roots([1, 3 * kd, 3 * kp, -allowed]).real.max()), math.sqrt(kp)), wanted)


class QuietLaw:
    """Asks for q̈ = −kp·(q − target) − kd·q̇ when the torque will act. Call it and ``sent`` once per cycle.

    It reads only the positions. An observer with three equal poles estimates the velocity, and an
    acceleration that the model lacks. Cancelling that is the integral action; as the observer is told the
    torque that was really sent, it cannot wind up.
    """

    def __init__(self, joints: int, period: float, delay: float, wrap_angles: bool) -> None:
        self._period, self._delay, self._wrap, self._t = period, delay, wrap_angles, -math.inf
        self.target = 0.0
        self._smoother = smoother = new_smoother(joints, round(delay / period) + 1)
        self._correct = compiled_for(correct, smoother)
        self._ask = compiled_for(ask, smoother)

    def adopt(self, fitted: FittedModel, kp: float, kd: float, position_error: float, limit: Array) -> None:
        """Work with this model, these gains, this encoder and this torque limit from now on."""
        self._model, self._kp, self._kd = fitted.model, kp, kd
        self._smoother.drift_terms[:], self._smoother.gain_terms[:] = fitted.drift_terms, fitted.gain_terms
        wanted = min(_OBSERVER * max(math.sqrt(kp), kd / 2, 3.0), _FASTEST / self._period)
        gain = np.asarray(fitted.model.actuation(np.zeros(2 * len(limit))))[len(limit) :]
        strength = float((np.abs(gain + fitted.gain_terms[:, :, 0]) @ limit).min())
        self._bandwidth = quiet_bandwidth(wanted, kp, kd, position_error, strength)

    def __call__(self, t: float, x: Array) -> Array:
        self.update(t, x)
        return self.torque_for(self.target)

    def update(self, t: float, x: Array) -> None:
        """Take the state of a cycle in which its own torque is not wanted."""
        smoother, step, self._t = self._smoother, t - self._t, t
        if step > 5 * self._period:
            smoother.state[:], smoother.lacking[:] = x, 0.0
        else:
            smoother.measured[:] = x
            self._correct(step, self._bandwidth, self._wrap)
        write_terms(self._model, smoother.state, smoother.model_drift, smoother.model_actuation)
        self._ask(self._kp, self._kd, self._delay)

    @property
    def state(self) -> list[float]:
        """The estimate of this cycle."""
        return self._smoother.state.tolist()

    def torque_for(self, target: float) -> Array:
        """Return what it would ask in this cycle for another target."""
        needed, gain = self._smoother.needed, self._smoother.gain
        needed = needed + self._kp * target if target else needed
        return (
            needed / gain.item()
            if len(needed) == 1
            else np.asarray(np.linalg.solve(gain, needed), np.float64)
        )

    def sent(self, u: Array) -> None:
        """Take the torque that went to the motor in this cycle."""
        self._smoother.sent[-1] = u
