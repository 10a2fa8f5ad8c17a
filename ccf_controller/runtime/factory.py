"""From settings and stores to a controller, at the start and whenever either changes."""

from __future__ import annotations

import contextlib
import os
import warnings
from functools import partial
from typing import Any

import numpy as np

from ..control.compiler import Routine, is_available
from ..control.guarantee.kernel.estimation import store_model, track
from ..control.guarantee.kernel.hold import judge, nearest, settle
from ..control.guarantee.kernel.ranges import find_ranges
from ..control.guarantee.local_models import LocalModels
from ..control.guarantee.safety_filter import check_continuous
from ..control.laws.kernel.smoothing import ask, correct
from ..control.laws.quiet import FittedModel, stiff_enough
from ..control.socp.kernel.tree import find_violators
from ..control.socp.robust import RobustController, evidence_of
from ..control.socp.working_set import SOLVER_ENTRIES
from ..control.task import Task, load_object
from ..core.dataset import Dataset, concatenate
from ..core.errors import CcfError, CcfWarning, InputError
from ..core.model import Model
from ..core.settings import ControllerSettings
from ..data.store import Store, load_dataset
from ..rigs import kind_of
from .joint_filter import Padding
from .stages import Controller, Stages
from .swing_up import check_handover
from .tuple_log import check_joints

NO_DATASET = (
    "the robust controller needs dataset:=STORE; get one with `ccf run collect -p driver:=external`, "
    "or from your logs and bags with `ccf data import`"
)
_ON_ECOS = 4  # Deadlines that a solve gets without the kernel. A late torque is better than one not proved.
_BATCH = 2000  # Most new tuples that are checked at a time.


def check_dataset(settings: ControllerSettings) -> None:
    """Refuse a ``dataset`` that is missing, foreign, empty or for other joints. Nothing is loaded."""
    if not settings.dataset:
        raise InputError(NO_DATASET)
    with Store.open(settings.dataset) as store:
        check_joints(store, settings)
        if not len(store):
            raise InputError(f"the store {store.path} holds no tuples")


def entries_for(settings: ControllerSettings) -> tuple[Routine, ...]:
    """Return the kernel's entries that the controller of these settings binds, so that they compile side by
    side.

    One that is missing here only costs time: it is compiled when it is first bound.
    """
    entries: list[Routine] = [find_violators, find_ranges, track, store_model]
    if settings.guarantee == "sampled":
        entries += SOLVER_ENTRIES
    else:
        entries += nearest, judge, settle
    if settings.guarantee == "continuous" or settings.desired == "quiet":
        entries += correct, ask
    return tuple(entries)


def entries_of(settings: ControllerSettings) -> tuple[Routine, ...]:
    """Return the kernel's entries that a factory will need. A flaw of the dataset is left for it to tell."""
    with contextlib.suppress(CcfError):
        if settings.controller == "robust":
            check_dataset(settings)
            return entries_for(settings)
    return ()


def checked_task(settings: ControllerSettings, model: Model | None = None, certificates: Any = None) -> Task:
    """Return the task of these settings, unless they can prove nothing or do not go together."""
    kind = kind_of(settings)
    task = kind.task(model, certificates)
    task.check_speed_max(settings.per_joint(settings.speed_max))
    if kind.is_continuous and task.shield is None:
        check_continuous(settings, Padding(settings).task(task))
    if settings.desired == "quiet" and settings.undriven:
        raise InputError("desired quiet needs a motor on every joint: set desired:=feedback, or your own law")
    runs_own_law = settings.controller in ("commission", "balance")
    keeps_clear = kind.keeps_from_stops or runs_own_law or settings.certificates == "stops"
    if settings.stop_angles and not (keeps_clear or settings.swing_up):
        warnings.warn(
            "nothing keeps the joint from its stops: that takes the rig.yaml of a commissioning with stops",
            CcfWarning,
            stacklevel=1,
        )
    hands_over = settings.swing_up and not runs_own_law
    if hands_over:
        check_handover(settings, task)
    if hands_over or settings.controller == "balance":
        kind.swing_up(task)
    if settings.desired_topic:
        warn_of_narrow_set(settings)
    if settings.desired == "quiet" and settings.controller in ("nominal", "oracle"):
        raise InputError(f"desired quiet needs data, which the {settings.controller} controller has none of")
    return task


def warn_of_narrow_set(settings: ControllerSettings) -> None:
    """Tell someone who attaches a policy to a rig.yaml that there is a better file for that."""
    if settings.certificates == "quadratic" and settings.level < settings.region:
        warnings.warn(
            "this file holds the rig close to upright, so it will override most of what a policy asks for. "
            "The shield.yaml that commissioning writes beside a rig.yaml gives a policy the largest safe set",
            CcfWarning,
            stacklevel=3,
        )


class ControllerFactory:
    """Holds the data, and builds :class:`Stages` from them. Use it from one thread at a time.

    A ``model``, ``certificates`` or ``data`` take the place of those that the settings name.

    Attributes:
        stages: The latest ones built.
        alarm: Set for good, until the settings change, once a new tuple has contradicted the bounds.
        full: Whether ``learn_limit`` has kept a new tuple out.
    """

    def __init__(
        self,
        settings: ControllerSettings,
        model: Model | None = None,
        certificates: Any = None,
        data: Dataset | None = None,
    ) -> None:
        if not isinstance(data, Dataset | None):
            raise InputError(f"data must be a Dataset, got {type(data).__name__}")
        self._own = model, certificates
        self._data = data
        self.reconfigure(settings, reload=False)
        self._count_from_here()

    @property
    def tuples(self) -> int:
        """How many tuples the controller has."""
        return len(self._data or ())

    def reconfigure(self, settings: ControllerSettings, reload: bool) -> None:
        """Build for new settings; with ``reload``, read ``dataset`` again. A failure changes nothing."""
        task = checked_task(settings, *self._own)
        if settings.learn:
            _check_learning(settings, task)
        if settings.controller == "robust" and not task.shield:
            data = self._data
            if reload or data is None:
                check_dataset(settings)
                data = load_dataset(settings.dataset)
            _check_shape(data, task.joints, len(settings.driven))
            self.stages = _robust_stages(settings, task, data)
            self._data = data
        else:
            self.stages = Stages(task, _baseline(settings, task))
        self._settings = settings
        self.alarm = ""
        if reload:
            self._count_from_here()

    def _count_from_here(self) -> None:
        """Begin to learn anew. What the dataset has of ``store`` is not read again."""
        same = os.path.realpath(self._settings.store) == os.path.realpath(self._settings.dataset)
        self._loaded = self.tuples
        self._position = self.tuples if same else 0
        self.full = False

    def rebuild(self) -> None:
        """Build again from the same settings and data, as is worth it once the kernel has been loaded."""
        if self._data and self._settings.controller == "robust":
            self.stages = _robust_stages(self._settings, self.stages.task, self._data)

    def learn(self) -> bool:
        """Take up what the logger has added to ``store``. Return whether ``stages`` are new.

        Each new tuple is tried at its own state. One that contradicts the rest raises the alarm and is kept,
        even past the limit, so that the controller says ``inconsistent`` wherever it matters.
        """
        settings = self._settings
        if self._data is None or not os.path.exists(settings.store) or (self.full and self.alarm):
            return False
        with Store.open(settings.store) as store:
            new = store.read(self._position, _BATCH)
        if new is None:
            return False
        data = concatenate([self._data, new])
        controller = _robust(settings, self.stages.task, data)
        self._position += len(new)
        conflicts = (x for x in new.states if len(controller.contradiction(x)))
        conflict = None if self.alarm else next(conflicts, None)
        if conflict is not None:
            self.alarm = (
                f"new data contradict the bounds at x = {conflict.round(3).tolist()}; they are kept. "
                "Check lipschitz_f, lipschitz_g and noise with `ccf data inspect`"
            )
        elif len(data) - self._loaded > settings.learn_limit:
            self.full = True
            return False
        self._data = data
        self.stages = _robust_stages(settings, self.stages.task, data, controller)
        return True


def _check_learning(settings: ControllerSettings, task: Task) -> None:
    if settings.controller != "robust":
        raise InputError(f"learn needs the robust controller, but controller is {settings.controller}")
    if not settings.store:
        raise InputError("learn needs store, the path that the logger writes to")
    if task.shield:
        raise InputError(f"kind {settings.kind} cannot learn: its bounds come from commissioning alone")


def _check_shape(data: Dataset, joints: int, inputs: int) -> None:
    if data.states.shape[1] != 2 * joints or data.inputs.shape[1] != inputs:
        motors = "each" if inputs == joints else inputs
        raise InputError(f"joint names {joints} joint(s), {motors} with a motor, which does not fit {data!r}")


def _baseline(settings: ControllerSettings, task: Task) -> Controller | None:
    """Return the QP that trusts a model, if the settings ask for one."""
    if settings.controller not in ("nominal", "oracle"):
        return None
    from ..control.qp import QpController

    model = task.model
    if settings.controller == "oracle":
        model = load_object("oracle_model", settings.oracle_model, "set by a scenario")
    return QpController(model, task.certificates, len(settings.driven), task.input_limits)


def _robust_stages(
    settings: ControllerSettings, task: Task, data: Dataset, controller: RobustController | None = None
) -> Stages:
    is_available(*entries_for(settings))
    padding = Padding(settings)
    local_models = partial(LocalModels, padding.task(task).model, padding.data(data), task.uncertainty)
    continuous = settings.guarantee == "continuous"
    is_own_law = settings.desired == "quiet" or (continuous and settings.desired == "feedback")
    nominal = None
    if not padding.is_needed and (is_own_law or (continuous and task.polygon)):
        nominal = FittedModel(task.model, data), *stiff_enough(task.certificates, settings.kp, settings.kd)
    if not continuous:
        controller = controller or _robust(settings, task, data)
        evidence = None if padding.is_needed else evidence_of(controller)
        return Stages(task, controller, local_models(evidence), nominal)

    # A region comes from a design, which has put what its tuples hold of the disturbance into their bounds.
    is_designed = settings.region and not settings.learn
    stated = np.array(settings.per_joint(settings.recorded_disturbance))
    assumed = np.where(stated < 0, 0.0 if is_designed else settings.per_joint(settings.disturbance), stated)
    models = local_models(must_prove=True, disturbance=assumed)
    if not models.is_bounded:
        raise InputError(
            "guarantee continuous needs data that tell the input gain: record with more than one torque"
        )
    undisturbed = None
    if assumed[stated < 0].any():
        undisturbed = local_models(must_prove=True)
    return Stages(task, None, models, nominal, undisturbed_models=undisturbed)


def _robust(settings: ControllerSettings, task: Task, data: Dataset) -> RobustController:
    patience = 1 if is_available(*SOLVER_ENTRIES) else _ON_ECOS
    return RobustController(
        task.model,
        task.certificates,
        data,
        task.uncertainty,
        task.input_limits,
        solver=settings.solver,
        time_limit=patience * settings.deadline / settings.rate or None,
    )
