"""From settings to a checked model, certificates, bounds and desired input."""

from __future__ import annotations

import math
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.certificate import (
    CertificateLike,
    Polygon,
    QuadraticCertificate,
    as_list,
    weight_of,
    with_hold_margin,
)
from ..core.decision import Decision, Status, without_margin
from ..core.errors import InputError, describe
from ..core.model import Model, Pendulum
from ..core.settings import TaskSettings
from ..core.uncertainty import Uncertainty
from .checks import check_system, evaluate
from .laws.basic import FeedbackLinearisation
from .underactuated.shield import PoleShield


def load_object(setting: str, name: str, built_in: str) -> Any:
    """Import ``module:object``. A class is instantiated without arguments."""
    if ":" not in name:
        raise InputError(f"{setting} must be {built_in}, or a name like module:object, got {name!r}")
    try:
        found = pkgutil.resolve_name(name)
        return found() if isinstance(found, type) else found
    except Exception as error:
        raise InputError(f"{setting} {name!r} cannot be loaded: {describe(error)}") from error


def certificate_values(certificates: list[CertificateLike], x: Array) -> list[float]:
    """Return their values at ``x``, to be shown. All are NaN where a user's certificate is not defined."""
    try:
        return [float(certificate.value(x)) for certificate in certificates]
    except Exception:
        return [math.nan] * len(certificates)


@dataclass(frozen=True)
class Task:
    """Everything about the control problem except the data: x = (q, q̇), and an input per driven joint.

    Attributes:
        desired: The controller's own law, as a function of the state.
        polygon: The safe set, if the certificates are its barriers.
        limit_names: For each certificate, the limit that it stands for, in words. Empty if they have no
            names.
        shield: The proved set of a joint that carries a pole. It is the only certificate then.
    """

    model: Model
    certificates: list[CertificateLike]
    uncertainty: Uncertainty
    input_limits: tuple[Array, Array]
    desired: Callable[[Array], Array]
    joints: int
    polygon: Polygon | None = None
    limit_names: tuple[str, ...] = ()
    shield: PoleShield | None = None

    @classmethod
    def from_settings(
        cls,
        settings: TaskSettings,
        with_margin: bool = True,
        model: Model | None = None,
        certificates: Any = None,
    ) -> Task:
        """Build the task, and check the user's objects on a few states around the origin.

        A ``model`` or ``certificates`` take the place of those that the settings name. A run gets its task
        from its kind of rig, which may supply parts of its own.
        """
        joints = len(settings.joint_names)
        inputs = len(settings.driven)
        if model is None:
            model = _model(settings, joints)
        polygon = None
        limit_names: tuple[str, ...] = ()
        if certificates is not None:
            certificates = as_list(certificates)
        elif settings.certificates in ("stops", "upright"):
            polygon, limit_names = _polygon(settings, joints)
            certificates = polygon.barriers(settings.decay_rate)
        else:
            certificates = _certificates(settings, joints)
        probes = np.random.default_rng(0).uniform(-0.1, 0.1, (3, 2 * joints))
        check_system(model, certificates, probes, inputs)
        desired = _desired(settings, model, inputs)
        evaluate("the desired input", lambda x: np.atleast_1d(desired(x)), probes[0], (inputs,))
        if settings.hold_margin and with_margin:
            certificates = [_held(certificate, settings) for certificate in certificates]
        uncertainty = Uncertainty(
            settings.lipschitz_f,
            settings.lipschitz_g,
            settings.noise,
            rows=range(joints, 2 * joints) if settings.uncertainty == "structured" else None,
            depends_on=range(joints) if settings.depends_on == "positions" else None,
        )
        limit = np.array(settings.per_input(settings.torque_limit))
        return cls(model, certificates, uncertainty, (-limit, limit), desired, joints, polygon, limit_names)

    def check_speed_max(self, speed_max: list[float]) -> None:
        """Refuse a speed limit inside the ``shield``."""
        if self.shield and np.any(self.shield.fastest > speed_max):
            raise InputError(
                f"speed_max {list(speed_max)} lies inside the safe set, where its fault would drop the pole: "
                f"give at least {(self.shield.fastest + 0.005).round(2).tolist()}"
            )

    def is_in_region(self, x: Array, region: float) -> bool:
        """Return whether ``x`` is in the safe set. For a quadratic certificate that is xᵀPx ≤ ``region``."""
        if self.polygon and not self.polygon.low <= x[0] <= self.polygon.high:
            return False  # The barriers alone admit a joint that is on its way back from beyond an end.
        first = self.certificates[0]
        slack = region - first.level if isinstance(first, QuadraticCertificate) else 0.0
        return all(certificate.value(x) <= slack for certificate in self.certificates)

    def without_proof(self, status: Status, reason: str, u: Array | None = None) -> Decision:
        """Return a decision that has no margin, for zero torque unless one is given."""
        if u is None:
            u = np.zeros(len(self.input_limits[0]))
        return without_margin(u, status, reason, len(self.certificates))

    @cached_property
    def hard(self) -> list[int]:
        """The indices of the certificates that must hold; of all, if all are soft."""
        every = range(len(self.certificates))
        return [k for k in every if not weight_of(self.certificates[k])] or list(every)

    @property
    def hard_certificates(self) -> list[CertificateLike]:
        """Those certificates."""
        return [self.certificates[k] for k in self.hard]


def _model(settings: TaskSettings, joints: int) -> Model:
    if settings.model != "pendulum":
        return load_object("model", settings.model, "pendulum")
    if joints != 1:
        raise InputError(
            f"the pendulum model has one joint, but joint names {joints}: set model:=module:object"
        )
    return Pendulum(settings.mass, settings.length, settings.gravity, settings.damping)


def _certificates(settings: TaskSettings, joints: int) -> list[CertificateLike]:
    if settings.certificates != "quadratic":
        return as_list(load_object("certificates", settings.certificates, "quadratic, stops, upright"))
    entries = settings.certificate_matrix
    n = 2 * joints
    if len(entries) != n * n:
        raise InputError(f"certificate_matrix has {len(entries)} entries, expected {n * n}")
    return [QuadraticCertificate(np.reshape(entries, (n, n)), settings.level, settings.decay_rate)]


def _polygon(settings: TaskSettings, joints: int) -> tuple[Polygon, tuple[str, ...]]:
    """Return the safe set, and the names of its four limits."""
    if joints != 1 or len(settings.approach) != 3 or not min(settings.approach[:2]) > 0:
        raise InputError(
            f"the certificates {settings.certificates} need one joint, and approach from commissioning"
        )
    k, speed, distance = settings.approach
    if settings.certificates == "upright":
        low = -distance
        high = distance
        ends = [f"the safe set's limit of {distance:.3g} rad from upright"] * 2
    elif stops := settings.stop_angles:
        low = stops[0] + distance
        high = stops[1] - distance
        upper_first = sorted(settings.stops, reverse=settings.angle_sign[0] > 0)
        ends = [f"the stop at {stop:g}" for stop in upper_first]
    else:
        raise InputError("the certificates stops need stops:=[low,high], as commissioning gives them")
    if low >= high:
        raise InputError(f"approach {list(settings.approach)} leaves no room for the joint")
    speed_limit = f"the safe set's speed limit of {speed:.3g} rad/s"
    return Polygon(low, high, k, speed), (*ends, speed_limit, speed_limit)


def _desired(settings: TaskSettings, model: Model, inputs: int) -> Callable[[Array], Array]:
    """Return the controller's own law. Those that have a memory are the runtime's."""
    if settings.desired in ("zero", "sweep"):
        return partial(_zero, inputs)
    if settings.desired not in ("feedback", "quiet"):
        return load_object("desired", settings.desired, "feedback, quiet, zero, sweep")
    return FeedbackLinearisation(model, settings.kp, settings.kd, settings.driven)


def _zero(inputs: int, x: Array) -> Array:
    return np.zeros(inputs)


def undriven_of(settings: TaskSettings, model: Model | None = None) -> str:
    """Return the setting ``undriven``; if that is empty, the last joints that the model has no input for."""
    names = settings.joint_names
    if len(names) == 1 or len(settings.driven) < len(names):
        return settings.undriven
    try:
        model = _model(settings, len(names)) if model is None else model
        _, inputs = np.shape(model.actuation(np.zeros(2 * len(names))))
    except Exception:  # The checks of the task say what is wrong with it.
        return ""
    return ",".join(names[inputs:]) if inputs else ""


def _held(certificate: CertificateLike, settings: TaskSettings) -> CertificateLike:
    """Apply the hold margin to a hard barrier. A Lyapunov function, flat and zero at 0, has no room."""
    origin = np.zeros(2 * len(settings.joint_names))
    margin = settings.hold_margin
    is_lyapunov = certificate.value(origin) == 0 and not np.any(certificate.gradient(origin))
    if is_lyapunov or weight_of(certificate):
        return certificate
    if isinstance(certificate, QuadraticCertificate) and margin >= certificate.level:
        raise InputError(
            f"hold_margin {margin:g} leaves nothing of the safe set of level {certificate.level:g}"
        )
    return with_hold_margin(certificate, margin, 1 / settings.rate)
