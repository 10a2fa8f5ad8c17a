"""The bound that a certificate promises over a whole run, and by how much the run missed it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.certificate import CertificateLike

_ROUNDING = 1e-9
_SLIGHT = 1e-3


class Course(NamedTuple):
    """A certificate's values at the times ``t``, and its bound; NaN before the first certified cycle."""

    t: Array
    values: Array
    bound: Array

    @property
    def miss(self) -> float:
        """The most by which the values were above the bound; 0 if they kept to it."""
        miss = float(np.nanmax(self.values - self.bound, initial=0.0))
        return miss if miss > _ROUNDING else 0.0

    @property
    def is_kept(self) -> bool:
        """Whether the miss, if any, is too small to show in a plot of the bound."""
        return self.miss <= _SLIGHT * np.nanmax(np.abs(self.bound), initial=0.0)

    @property
    def words(self) -> str:
        """Whether it kept to the bound."""
        if not self.miss:
            return "kept to its bound"
        if self.is_kept:
            return f"kept to its bound, but for {self.miss:.1g}"
        worst = int(np.nanargmax(self.values - self.bound))
        return (
            f"MISSED its bound by {self.miss:.3g}: {self.values[worst]:.4g} against "
            f"{self.bound[worst]:.4g} at {self.t[worst]:.2f} s"
        )


def promised(certificate: CertificateLike, t: Array, start: float) -> Array:
    """Return the solution of Ċ = −α(C) from ``start``: the bound that a certified run should stay under."""
    alpha, bound = certificate.comparison, [start]
    for step in np.diff(t).tolist():
        value, parts = bound[-1], 1 + int(100 * min(step, 10.0) - 1e-6)
        for _ in range(parts):  # Runge-Kutta, in steps of 10 ms at most.
            h = step / parts
            a = alpha(value)
            b = alpha(value - h / 2 * a)
            c = alpha(value - h / 2 * b)
            value -= h / 6 * (a + 2 * (b + c) + alpha(value - h * c))
        bound.append(value)
    return np.array(bound)


def worst_course(certificates: Sequence[CertificateLike], t: Array, states: Array, first: int) -> Course:
    """Return the course of the certificate that missed its bound most, from cycle ``first`` on."""
    courses = []
    for certificate in certificates:
        values, bound = np.array([_value(certificate, x) for x in states]), np.full(len(t), np.nan)
        if np.isfinite(values[first]):
            bound[first:] = promised(certificate, t[first:], values[first])
        courses.append(Course(t, values, bound))
    return max(courses, key=lambda course: (course.miss, np.nanmax(course.values, initial=-np.inf)))


def _value(certificate: CertificateLike, x: Array) -> float:
    try:
        return float(certificate.value(x))
    except Exception:  # That cycle's status has reported it.
        return np.nan
