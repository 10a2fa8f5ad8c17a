"""The checks that a user's model, certificates and desired input get once, before the first cycle."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Sequence, Sized
from typing import Any

import numpy as np

from ..core.arrays import Array, finite_array
from ..core.certificate import CertificateLike, weight_of
from ..core.errors import CcfWarning, InputError, describe
from ..core.model import Model

_STATES_TRIED = 8


def evaluate(name: str, function: Callable[[Any], Any], x: Any, shape: tuple[int, ...]) -> Array:
    """Return ``function(x)``, which must be finite and of ``shape``."""
    place = np.round(x, 6).tolist()
    try:
        value = function(copy.copy(x))  # A user's function may change its argument.
    except Exception as error:
        raise InputError(f"{name} fails at {place}: {describe(error)}") from error
    return finite_array(f"{name} at {place}", value, shape)


def _require(name: str, thing: Any, methods: Sequence[str]) -> None:
    for method in methods:
        if not callable(getattr(thing, method, None)):
            raise InputError(f"{name} has no method {method}; expected {', '.join(methods)}")


def certificate_name(k: int, certificates: Sized) -> str:
    """Return what a message calls certificate k."""
    return "the certificate" if len(certificates) == 1 else f"certificate {k}"


def check_system(model: Model, certificates: Sequence[CertificateLike], states: Array, m: int) -> None:
    """Check shapes, values and gradients on a few of ``states``. Warn if the input cannot act."""
    n = states.shape[1]
    spread = states[:: len(states) // 97 + 1]  # A prime, so that it does not follow the rows of a grid.
    states = np.random.default_rng(0).permutation(spread)[:_STATES_TRIED]
    _require("the model", model, ("drift", "actuation"))
    for x in states:
        evaluate("the model's drift", model.drift, x, (n,))
    actuations = [evaluate("the model's actuation", model.actuation, x, (n, m)) for x in states]
    for k, certificate in enumerate(certificates):
        name = certificate_name(k, certificates)
        _require(name, certificate, ("value", "gradient", "comparison"))
        weight_of(certificate)
        gradients = [_checked_gradient(name, certificate, x) for x in states]
        if np.any(gradients) and not any(np.abs(g @ a).max() > 1e-12 for g, a in zip(gradients, actuations)):
            warnings.warn(
                f"the input cannot act on {name}: ∇C·ĝ is zero at every state tried. "
                "A limit on a position needs the velocity in C too",
                CcfWarning,
                stacklevel=3,
            )


def _checked_gradient(name: str, certificate: CertificateLike, x: Array) -> Array:
    def value_at(state: Array) -> float:
        return float(evaluate(f"the value of {name}", certificate.value, state, ()))

    value = value_at(x)
    evaluate(f"the comparison function of {name}", certificate.comparison, value, ())
    gradient = evaluate(f"the gradient of {name}", certificate.gradient, x, x.shape)
    for j, step in enumerate(np.diag(1e-6 * (1 + np.abs(x)))):
        ahead = (value_at(x + step) - value) / step[j]
        behind = (value - value_at(x - step)) / step[j]
        allowance = 1e-4 * np.abs(gradient).max() + 1e-8 * (1 + abs(value))
        if not min(ahead, behind) - allowance <= gradient[j] <= max(ahead, behind) + allowance:
            raise InputError(
                f"the gradient of {name} is wrong at {x.round(6).tolist()}: entry {j} is "
                f"{gradient[j]:.6g}, but finite differences give {(ahead + behind) / 2:.6g}"
            )
    return gradient
