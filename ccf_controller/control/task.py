"""From settings to a checked model, certificates, bounds and desired input."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.certificate import (
    CertificateLike,
    QuadraticCertificate,
    as_list,
    stop_barriers,
    weight_of,
    with_hold_margin,
)
from ..core.errors import InputError, describe
from ..core.model import Model, Pendulum
from ..core.settings import TaskSettings
from ..core.uncertainty import Uncertainty
from .checks import check_system, evaluate
from .laws.basic import FeedbackLinearisation
from .underactuated.model import UNKNOWN, CarriedPole


def load_object(setting: str, name: str, built_in: str) -> Any:
    """Import ``module:object``. A class is instantiated without arguments."""
    if ":" not in name:
        raise InputError(f"{setting} must be {built_in}, or a name like module:object, got {name!r}")
    try:
        found = pkgutil.resolve_name(name)
        return found() if isinstance(found, type) else found
    except Exception as error:
        raise InputError(f"{setting} {name!r} cannot be loaded: {describe(error)}") from error


@dataclass(frozen=True)
class Task:
    """Everything about the control problem except the data: x = (q, q̇), and an input per driven joint."""

    model: Model
    certificates: list[CertificateLike]
    uncertainty: Uncertainty
    input_limits: tuple[Array, Array]
    desired: Callable[[Array], Array]
    joints: int

    @classmethod
    def from_settings(
        cls,
        settings: TaskSettings,
        with_margin: bool = True,
        model: Model | None = None,
        certificates: Any = None,
    ) -> Task:
        """Build the task, and check the user's objects on a few states around the origin.

        A ``model`` or ``certificates`` take the place of those that the settings name.
        """
        joints, inputs = len(settings.joint_names), len(settings.driven)
        model = _model(settings, joints) if model is None else model
        certificates = _certificates(settings, joints) if certificates is None else as_list(certificates)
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
        return cls(model, certificates, uncertainty, (-limit, limit), desired, joints)

    @property
    def hard(self) -> list[int]:
        """The indices of the certificates that must hold; of all, if all are soft."""
        every = range(len(self.certificates))
        return [k for k in every if not weight_of(self.certificates[k])] or list(every)


def _model(settings: TaskSettings, joints: int) -> Model:
    if settings.model != "pendulum":
        return load_object("model", settings.model, "pendulum")
    if settings.carries_pole:
        return CarriedPole.checked(settings.dynamics) if any(settings.dynamics) else UNKNOWN
    if joints != 1:
        raise InputError(
            f"the pendulum model has one joint, but joint names {joints}: set model:=module:object"
        )
    return Pendulum(settings.mass, settings.length, settings.gravity, settings.damping)


def _certificates(settings: TaskSettings, joints: int) -> list[CertificateLike]:
    if settings.certificates == "stops":
        return _stop_barriers(settings, joints)
    if settings.certificates != "quadratic":
        return as_list(load_object("certificates", settings.certificates, "quadratic, stops"))
    entries, n = settings.certificate_matrix, 2 * joints
    if settings.carries_pole and entries == TaskSettings.certificate_matrix:
        entries = tuple(np.kron(np.reshape(entries, (2, 2)), np.eye(2)).flat)
    if len(entries) != n * n:
        raise InputError(f"certificate_matrix has {len(entries)} entries, expected {n * n}")
    return [QuadraticCertificate(np.reshape(entries, (n, n)), settings.level, settings.decay_rate)]


def _stop_barriers(settings: TaskSettings, joints: int) -> list[CertificateLike]:
    stops, approach = settings.stop_angles, settings.approach
    if stops is None or joints != 1 or len(approach) != 3 or not min(approach[:2]) > 0:
        raise InputError(
            "the certificates stops need one joint, stops, and approach, as commissioning gives them"
        )
    (low, high), (k, speed, clearance) = stops, approach
    if high - low <= 2 * clearance:
        raise InputError(
            f"a clearance of {clearance:g} rad leaves no room between the stops {list(settings.stops)}"
        )
    return list(stop_barriers(low + clearance, high - clearance, k, speed, settings.decay_rate))


def _desired(settings: TaskSettings, model: Model, inputs: int) -> Callable[[Array], Array]:
    if settings.desired in ("zero", "sweep"):  # The sweep has a memory, so the runtime owns it.
        zero = np.zeros(inputs)
        return lambda x: zero
    if settings.desired in ("feedback", "quiet"):  # The runtime owns the quiet law too.
        if isinstance(pole := model, CarriedPole):
            gains = np.array(pole.balance_gains())
            return lambda x: np.array([pole.force_for(x.tolist(), float(gains @ x))])
        if inputs < len(settings.joint_names):
            return _on_driven_joints(settings, model)
        return FeedbackLinearisation(model, settings.kp, settings.kd)
    return load_object("desired", settings.desired, "feedback, quiet, zero, sweep")


def _on_driven_joints(settings: TaskSettings, model: Model) -> Callable[[Array], Array]:
    """Return the law that gives each driven joint q̈ = −kp·q − kd·q̇, and leaves the others to themselves."""
    angles = np.array(settings.driven)
    speeds = angles + len(settings.joint_names)

    def law(x: Array) -> Array:
        lacking = -settings.kp * x[angles] - settings.kd * x[speeds] - np.asarray(model.drift(x))[speeds]
        return np.asarray(np.linalg.solve(np.asarray(model.actuation(x))[speeds], lacking), dtype=np.float64)

    return law


def undriven_of(settings: TaskSettings, model: Model | None = None) -> str:
    """Return the setting ``undriven``; if that is empty, the last joints that the model has no input for."""
    names = settings.joint_names
    if settings.undriven or settings.carries_pole or len(names) == 1:
        return settings.undriven
    try:
        model = _model(settings, len(names)) if model is None else model
        _, inputs = np.shape(model.actuation(np.zeros(2 * len(names))))
    except Exception:  # The checks of the task say what is wrong with it.
        return ""
    return ",".join(names[inputs:]) if inputs else ""


def _held(certificate: CertificateLike, settings: TaskSettings) -> CertificateLike:
    """Apply the hold margin to a hard barrier. A Lyapunov function, flat and zero at 0, has no room."""
    origin, margin = np.zeros(2 * len(settings.joint_names)), settings.hold_margin
    if weight_of(certificate) or (
        certificate.value(origin) == 0 and not np.any(certificate.gradient(origin))
    ):
        return certificate
    if isinstance(certificate, QuadraticCertificate) and margin >= certificate.level:
        raise InputError(
            f"hold_margin {margin:g} leaves nothing of the safe set of level {certificate.level:g}"
        )
    return with_hold_margin(certificate, margin, 1 / settings.rate)
