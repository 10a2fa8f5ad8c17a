"""Certificates: functions C for which the controller enforces Ċ ≤ −α(C)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, finite_array, number
from .errors import InputError


class CertificateLike(Protocol):
    """Any object with these methods is a certificate. A ``weight`` attribute makes it soft."""

    def value(self, x: Array, /) -> float:
        """Return C(x)."""

    def gradient(self, x: Array, /) -> Array:
        """Return ∇C(x), shape (n,)."""

    def comparison(self, value: float, /) -> float:
        """Return α(value)."""


@dataclass(frozen=True)
class Certificate:
    """A certificate from three functions: x ↦ C(x), x ↦ ∇C(x) of shape (n,), and r ↦ α(r).

    With a ``weight`` it is soft: it may be missed by a slack s, at a cost of weight·s² beside ‖u − desired‖².
    ``curvature`` bounds the norm of the Hessian of C. Only ``guarantee:=continuous`` needs it.
    """

    value: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    comparison: Callable[[float], float]
    weight: float | None = None
    curvature: float | None = None


class QuadraticCertificate:
    """C(x) = xᵀPx − level, with α(r) = rate·r.

    Level 0 gives a Lyapunov function, and a positive level a barrier whose safe set is C ≤ 0.
    ``weight`` makes it soft, as for :class:`Certificate`.
    """

    def __init__(
        self, P: ArrayLike, level: float = 0.0, rate: float = 0.366, weight: float | None = None
    ) -> None:
        matrix = finite_array("P", P, ("n", "n"))
        if matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise InputError(f"P has shape {matrix.shape}, expected a square matrix")
        self.P = finite_array("P", (matrix + matrix.T) / 2, matrix.shape)
        lowest = np.linalg.eigvalsh(self.P)[0]
        if lowest < -1e-12 * np.abs(self.P).max() or not self.P.any():
            raise InputError(f"P must be positive semidefinite and not zero, got an eigenvalue of {lowest:g}")
        self.level = number("level", level)
        self.rate = number("rate", rate, least=0)
        self.weight = None if weight is None else number("weight", weight, above=0)
        self._hessian = 2 * self.P

    def value(self, x: Array) -> float:
        """Return C(x)."""
        return float(self.P.dot(x).dot(x)) - self.level

    def gradient(self, x: Array) -> Array:
        """Return ∇C(x) = 2Px."""
        return self._hessian.dot(x)

    def comparison(self, value: float) -> float:
        """Return α(value)."""
        return self.rate * value


class LinearCertificate:
    """C(x) = normalᵀx − level, with α(r) = rate·r inside, and recovery·r beyond C = 0.

    An estimate near the boundary reaches beyond it. A slow ``recovery`` keeps that from using up the motor.
    """

    def __init__(self, normal: Array, level: float, rate: float, recovery: float) -> None:
        self.normal, self.level, self.rate, self.recovery = normal, level, rate, min(recovery, rate)

    def value(self, x: Array) -> float:
        """Return C(x)."""
        return float(self.normal.dot(x)) - self.level

    def gradient(self, x: Array) -> Array:
        """Return ∇C(x)."""
        return self.normal

    def comparison(self, value: float) -> float:
        """Return α(value)."""
        return min(self.rate * value, self.recovery * value)


def stop_barriers(low: float, high: float, k: float, speed: float, rate: float) -> list[LinearCertificate]:
    """Return the barriers low ≤ q + q̇/k ≤ high and |q̇| ≤ speed of one joint, all in units of angle.

    While the first two hold, q nears either end at no more than k times its distance, so it never gets there.
    """
    ahead, fast = np.array([1.0, 1 / k]), np.array([0.0, 1 / k])
    sides = (ahead, high), (-ahead, -low), (fast, speed / k), (-fast, speed / k)
    return [LinearCertificate(normal, level, rate, k / 2) for normal, level in sides]


def between_stops(low: float, high: float, k: float, speed: float, clearance: float) -> Array:
    """Return the corners of the set that those barriers keep, at a ``clearance`` from the stops: (6, 2)."""
    low, high = low + clearance, high - clearance
    speed = min(speed, k * (high - low))
    upper = [(low, 0.0), (low, speed), (high - speed / k, speed)]
    return np.array([*upper, *((low + high - angle, -fast) for angle, fast in upper)])


def weight_of(certificate: CertificateLike) -> float:
    """Return the weight of a soft certificate, or 0 for a hard one."""
    weight = getattr(certificate, "weight", None)
    return 0.0 if weight is None else number("weight", weight, above=0)


def as_list(certificates: Any) -> list[CertificateLike]:
    """Return one certificate, or a sequence of them, as a list that is not empty."""
    result = list(certificates) if isinstance(certificates, (list, tuple)) else [certificates]
    if not result:
        raise InputError("the list of certificates is empty")
    return result


def with_hold_margin(barrier: CertificateLike, margin: float, period: float) -> Certificate:
    """Return a stricter barrier that also keeps C ≤ 0 while an input is held for ``period`` seconds.

    It asks for Ċ ≤ −α(C + margin) and Ċ ≤ −(C + margin)/period. If C̈ ≤ M under a held input and
    margin ≥ M·period²/2, then C(t) ≤ C + Ċt + Mt²/2, which is convex in t and not positive at t = period.
    """
    margin = number("margin", margin, least=0)
    period = number("period", period, above=0)

    def comparison(value: float) -> float:
        return max(barrier.comparison(value + margin), (value + margin) / period)

    return Certificate(barrier.value, barrier.gradient, comparison, getattr(barrier, "weight", None))
