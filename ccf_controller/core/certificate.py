"""Certificates: functions C for which the controller enforces Ċ ≤ −α(C)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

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
    """A Lyapunov function or a barrier C, given by three functions. The controller enforces Ċ ≤ −α(C).

    Args:
        value: Takes a state x of shape (n,) to C(x). A barrier's safe set is C ≤ 0.
        gradient: Takes x to ∇C(x), shape (n,).
        comparison: Takes a value r of C to α(r), in the unit of C per second. It must not decrease.
        weight: Makes the certificate soft. It may then be missed by a slack s, at a cost of weight·s² beside
            ‖u − desired‖².
        curvature: A bound on the norm of the Hessian of C. Only ``guarantee:=continuous`` needs it.

    Example:
        >>> import numpy as np, ccf_controller as ccf
        >>> speed_limit = ccf.Certificate(lambda x: x[1] - 2, lambda x: np.array([0, 1]), lambda r: 5 * r)
        >>> speed_limit.value([0.3, 1.5])
        -0.5
    """

    value: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    comparison: Callable[[float], float]
    weight: float | None = None
    curvature: float | None = None


class QuadraticCertificate:
    """The certificate C(x) = xᵀPx − level, with α(r) = rate·r.

    Args:
        P: A positive semidefinite matrix, shape (n, n). Its symmetric part is used.
        level: 0 gives a Lyapunov function. A positive level gives a barrier with the safe set xᵀPx ≤ level.
        rate: The slope of α, in 1/s.
        weight: Makes the certificate soft, as for :class:`Certificate`.

    Raises:
        InputError: If P is not square, not finite, zero or indefinite, or the rate is negative.

    Example:
        >>> import ccf_controller as ccf
        >>> ccf.QuadraticCertificate([[2, 1], [1, 2]], level=1.0).value([0.5, 0.0])
        -0.5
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


@dataclass(eq=False)
class LinearCertificate:
    """C(x) = normalᵀx − level, with α(r) = rate·r inside, and recovery·r beyond C = 0.

    The bounds on a state near the boundary reach beyond it. A slow ``recovery`` keeps that from using up the
    motor. It must not be above ``rate``.
    """

    normal: Array
    level: float
    rate: float
    recovery: float

    def value(self, x: Array) -> float:
        """Return C(x)."""
        return float(self.normal.dot(x)) - self.level

    def gradient(self, x: Array) -> Array:
        """Return ∇C(x)."""
        return self.normal

    def comparison(self, value: float) -> float:
        """Return α(value)."""
        return min(self.rate * value, self.recovery * value)


PADDING = 0.005
"""The share of a polygon's reach, and of its speed, by which a stall may take the state beyond it."""


class Polygon(NamedTuple):
    """The safe set low ≤ q + q̇/k ≤ high and |q̇| ≤ speed of one joint.

    q + q̇/k is the capture point: the joint comes to rest there if it brakes with q̈ = −k·q̇. Inside the set
    the joint nears either end at no more than k times its distance, so it never gets there.
    """

    low: float
    high: float
    k: float
    speed: float

    def barriers(self, rate: float) -> list[LinearCertificate]:
        """Return the barriers of the upper end, the lower end, and the speed either way, all in rad."""
        low, high, k, speed = self
        capture = np.array([1.0, 1 / k])
        motion = np.array([0.0, 1 / k])
        sides = (capture, high), (-capture, -low), (motion, speed / k), (-motion, speed / k)
        return [LinearCertificate(normal, level, rate, recovery=min(k / 2, rate)) for normal, level in sides]

    def corners(self) -> Array:
        """Return the corners of the part in which q itself is between the ends, shape (6, 2)."""
        low, high, k, speed = self
        speed = min(speed, k * (high - low))
        upper = np.array([(low, 0.0), (low, speed), (high - speed / k, speed)])
        return np.vstack((upper, (low + high, 0.0) - upper))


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
    """Return a stricter barrier that also keeps C ≤ 0 while an input is held between two samples.

    It asks for Ċ ≤ −α(C + margin) and Ċ ≤ −(C + margin)/period. If C̈ ≤ M under a held input and
    margin ≥ M·period²/2, then C(t) ≤ C + Ċt + Mt²/2, which is convex in t and not positive at t = period.

    Args:
        barrier: A certificate whose safe set is C ≤ 0.
        margin: In the unit of C, at least 0.
        period: How long each input is held, in s.

    Returns:
        A certificate with the same C, gradient and weight, and the stricter α.

    Raises:
        InputError: If the margin is negative, or the period is not positive.

    Example:
        >>> import ccf_controller as ccf
        >>> barrier = ccf.QuadraticCertificate([[1, 0], [0, 1]], level=1.0, rate=1.0)
        >>> ccf.with_hold_margin(barrier, margin=0.05, period=0.01).comparison(0.0)
        5.0
    """
    margin = number("margin", margin, least=0)
    period = number("period", period, above=0)
    comparison = partial(_held_comparison, barrier, margin, period)
    return Certificate(barrier.value, barrier.gradient, comparison, getattr(barrier, "weight", None))


def _held_comparison(barrier: CertificateLike, margin: float, period: float, value: float) -> float:
    return max(barrier.comparison(value + margin), (value + margin) / period)
