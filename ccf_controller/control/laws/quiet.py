"""The nominal controller, ``desired:=quiet``: an observer, a fitted model, integral action."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...core.certificate import CertificateLike, QuadraticCertificate
from ...core.dataset import Dataset
from ...core.model import Model, predict, write_terms
from ...core.regression import fit_linear
from ..compiler import allocate, compiled_for
from ..guarantee.kernel.local_model import joint_sizes
from .kernel.smoothing import Smoother, ask, correct

_MOST_TUPLES = 4000
_NEAR = 0.5  # rad. Tuples further than this from q = 0 count less in the fit.
_RIDGE = 1e-5  # Keeps terms that the data do not show near 0, relative to each term's own size.
_OBSERVER = 3.0  # How much faster the observer is than the closed loop,
_FASTEST = 0.35  # but no more than this many radians per period.
_TRAVEL = 1.0  # Torque limits per second by which the encoder's noise may move the torque.
_MEAN_ERROR = 0.3  # The mean size of an innovation, over position_error.
_LOST = 5  # Periods without a sample, after which the observer starts afresh.


class FittedModel:
    """A model's accelerations, plus a least-squares fit of what the data show it to miss around q = 0.

    The drift gains terms in 1, sin q, 1 − cos q and q̇, and the input gain in 1 and 1 − cos q. Dry friction
    is fitted so that it does not bias the rest, and then left out: it jumps, and a torque should not.
    """

    def __init__(self, model: Model, data: Dataset) -> None:
        self.model = model
        joints = data.inputs.shape[1]
        some = slice(None, None, len(data) // _MOST_TUPLES + 1)
        states = data.states[some]
        inputs = data.inputs[some]
        noise = data.noise[some]
        residuals = (data.derivatives[some] - predict(model, states, inputs))[:, joints:]
        angles, speeds = np.hsplit(states, 2)
        even_terms = np.insert(1 - np.cos(angles), 0, 1.0, axis=1)
        input_terms = (inputs[:, :, None] * even_terms[:, None, :]).reshape(len(states), -1)
        weights = 1 / ((noise + np.median(noise) + 1e-6) * (1 + np.sum((angles / _NEAR) ** 2, axis=1)) ** 2)
        terms = (
            np.hstack((even_terms, np.sin(angles), speeds, input_terms, np.sign(speeds))) * weights[:, None]
        )
        prior = _RIDGE * np.sum(terms**2, axis=0) + 1e-9 * weights @ weights
        fitted = fit_linear(terms, residuals * weights[:, None], prior).coefficients.T
        self.drift_terms = fitted[:, : 1 + 3 * joints]
        self.gain_terms = fitted[:, 1 + 3 * joints : -joints].reshape(joints, joints, 1 + joints)


def stiff_enough(certificates: Sequence[CertificateLike], kp: float, kd: float) -> tuple[float, float]:
    """Return gains that are at least these, and under which the quadratic certificates fall by themselves.

    xᵀPx is least along q̇ = −Λq, with Λ = P_q̇q̇⁻¹P_q̇q. The loop gets one pole there, and a faster one.
    """
    for certificate in certificates:
        if isinstance(certificate, QuadraticCertificate):
            P = certificate.P
            joints = len(P) // 2
            slope = float(np.linalg.norm(np.linalg.pinv(P[joints:, joints:]) @ P[joints:, :joints], 2))
            faster = 1.5 * max(slope, certificate.rate)
            kp = max(kp, slope * faster)
            kd = max(kd, slope + faster)
    return kp, kd


def quiet_bandwidth(wanted: float, kp: float, kd: float, position_error: float, strength: float) -> float:
    """Return the observer's bandwidth, in rad/s: the ``wanted`` one, unless the encoder's noise forbids it.

    At bandwidth b, an innovation s moves the commanded acceleration by (3·kp·b + 3·kd·b² + b³)·s a second.
    ``strength`` is the acceleration that the torque limit gives. The observer is never slower than the loop.
    """
    allowed = _TRAVEL * strength / max(_MEAN_ERROR * position_error, 1e-300)
    if wanted * (3 * kp + wanted * (3 * kd + wanted)) <= allowed:
        return wanted
    fastest = float(np.roots([1, 3 * kd, 3 * kp, -allowed]).real.max())
    return min(max(fastest, math.sqrt(kp)), wanted)


class NominalController:
    """Asks for q̈ = −kp·(q − target) − kd·q̇ at the time when the torque will act.

    Each cycle: ``update``, perhaps a torque, then ``sent``. It reads only the positions. An observer with
    three equal poles estimates the velocity and a constant disturbance. Cancelling that disturbance is the
    integral action. The observer is told the torque that was really sent, so it cannot wind up.
    """

    def __init__(self, joints: int, period: float, delay: float, wrap_angles: bool) -> None:
        self.target = 0.0
        self._period = period
        self._delay = delay
        self._wrap = wrap_angles
        self._smoother = allocate(Smoother, joint_sizes(joints, slots=round(delay / period) + 1))
        self._correct = compiled_for(correct, self._smoother)
        self._ask = compiled_for(ask, self._smoother)
        self.restart()

    def adopt(self, fitted: FittedModel, kp: float, kd: float, position_error: float, limit: Array) -> None:
        """Work with this model, these gains, this encoder and this torque limit from now on."""
        self._model = fitted.model
        self._kp = kp
        self._kd = kd
        self._smoother.drift_terms[:] = fitted.drift_terms
        self._smoother.gain_terms[:] = fitted.gain_terms
        wanted = min(_OBSERVER * max(math.sqrt(kp), kd / 2, 3.0), _FASTEST / self._period)
        gain = self._model.actuation(np.zeros(2 * len(limit)))[len(limit) :]
        strength = float((np.abs(gain + fitted.gain_terms[:, :, 0]) @ limit).min())
        self._bandwidth = quiet_bandwidth(wanted, kp, kd, position_error, strength)

    def restart(self) -> None:
        """Take the next state as it is given, velocity included."""
        self._t = -math.inf

    def update(self, t: float, x: Array) -> None:
        """Take the state of time ``t``."""
        smoother = self._smoother
        step = t - self._t
        self._t = t
        if step > _LOST * self._period:
            smoother.state[:] = x
            smoother.disturbance[:] = 0.0
        else:
            smoother.measured[:] = x
            self._correct(step, self._bandwidth, self._wrap)
        write_terms(self._model, smoother.state, smoother.model_drift, smoother.model_actuation)
        self._ask(self._kp, self._kd, self._delay)

    @property
    def state(self) -> list[float]:
        """The observer's estimate in this cycle."""
        return self._smoother.state.tolist()

    def torque_for(self, target: float) -> Array:
        """Return the torque that steers to this target."""
        needed = self._smoother.needed
        gain = self._smoother.gain
        if target:
            needed = needed + self._kp * target
        if len(needed) == 1:  # Far quicker than a linear solve.
            return needed / gain.item()
        return np.asarray(np.linalg.solve(gain, needed))

    def torque_to_accelerate(self, acceleration: float) -> Array:
        """Return the torque that gives a single joint this acceleration, by the fitted model."""
        return (acceleration - self._smoother.free) / self._smoother.gain.item()

    def sent(self, u: Array) -> None:
        """Take the torque that went to the motor in this cycle."""
        self._smoother.sent[-1] = u
