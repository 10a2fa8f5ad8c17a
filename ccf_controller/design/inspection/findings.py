"""Everything that ``ccf data inspect`` finds out about a store."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...control.checks import check_system
from ...control.task import Task, load_object
from ...core.arrays import Array
from ...core.dataset import Dataset, evenly, subset
from ...core.errors import InputError
from ...core.model import Model
from ...core.settings import TaskSettings
from ...core.uncertainty import Uncertainty
from ...data.store import Source, Store
from .bounds import MOST_TUPLES, Contradictions, HoldOut, Suggestion, contradictions, hold_out, split, suggest
from .coverage import Coverage, coverage
from .fit import UNKNOWN_GAIN, Fit, fit_model
from .inputs import DICTATED, undetermined_inputs
from .margin_map import MarginMap, MarginMapper
from .stretches import BadStretches, bad_stretches

_LEAST_TUPLES = 20
_MOST_MAPS = 3


@dataclass(frozen=True)
class _Coasting:
    """q̈ = 0, so that the errors are the whole dynamics: the model where none is configured."""

    inputs: int

    def drift(self, x: Array) -> Array:
        return np.concatenate((x[len(x) // 2 :], np.zeros(len(x) // 2)))

    def actuation(self, x: Array) -> Array:
        return np.zeros((len(x), self.inputs))


class _FullyDriven(_Coasting):
    """q̈ = u. It stands in while the settings, which assume a motor on every joint, are read."""

    def __init__(self) -> None:
        super().__init__(0)

    def actuation(self, x: Array) -> Array:
        return np.eye(len(x))[:, len(x) // 2 :]


@dataclass
class Findings:
    """The parts that are None or empty could not be worked out.

    Attributes:
        driven: The joint of each input.
        task: The configured problem; None if the store has several joints and no model is set for them.
        configured: Whether the data contradict the configured bounds.
        suggested: Bounds for the configured model.
        fitted: The fitted pendulum, and bounds for it.
        maps: Under the configured bounds, unless those are contradicted; then under the suggested ones.
        certified: The share of recorded states with a certified input, under the same bounds.
        bad: The stretches that set the suggested noise.
        undetermined: The inputs whose gain the data do not give, each with the reason.
        left_out: Those of them that seem not to have acted, and that ``fit`` is made without.
    """

    path: Path
    joints: list[str]
    driven: list[int]
    sources: list[Source]
    data: Dataset
    coverage: Coverage
    fit: Fit
    suggested: Suggestion
    task: Task | None
    maps: list[MarginMap]
    configured: Contradictions | None = None
    suggested_check: HoldOut | None = None
    fitted: Suggestion | None = None
    fitted_check: HoldOut | None = None
    certified: float = 0.0
    bad: BadStretches | None = None
    undetermined: dict[int, str] = field(default_factory=dict)
    left_out: list[int] = field(default_factory=list)

    def acting_input(self, joint: int) -> int | None:
        """Return the index of a joint's input; None if it has none, or that is zero throughout."""
        return next((k for k in self.coverage.acting if self.driven[k] == joint), None)

    @property
    def tells_gain(self) -> bool:
        """Whether the torques vary enough to tell the input gain from the drift."""
        return self.coverage.is_varied and not self.undetermined and self.fit.obstacle() != UNKNOWN_GAIN

    def tells_gain_of(self, own: int) -> bool:
        """The same for one input, whatever holds for the others."""
        return (
            self.tells_gain
            if len(self.joints) == 1
            else self.coverage.is_varied and own not in self.undetermined
        )

    @property
    def is_refuted(self) -> bool:
        """Whether the data contradict the configured bounds."""
        return bool(self.configured and self.configured.refuted)


def inspect_store(path: Path, settings: TaskSettings) -> Findings:
    """Judge the store at ``path`` against the model, bounds and certificates in ``settings``."""
    with Store.open(path) as store:
        joints, driven, sources = store.joints, store.driven, store.sources()
        data = store.read(limit=sum(map(len, sources)))  # A logger may be adding more.
    if data is None or len(data) < _LEAST_TUPLES:
        raise InputError(f"{path} holds {len(data or ())} tuples; inspecting takes at least {_LEAST_TUPLES}")
    count = len(joints)
    if len(settings.joint_names) not in (1, count):
        raise InputError(f"joint names {len(settings.joint_names)} joints, but {path} holds {count}")
    task = None
    model: Model = _Coasting(len(driven))
    like = Uncertainty(0, 0, rows=range(count, 2 * count))
    if count == 1 or settings.model != "pendulum":
        task = _task(
            replace(settings, joint=",".join(f"j{j}" for j in range(count)), undriven=""), driven, data
        )
        model, like = task.model, task.uncertainty

    some = subset(data, evenly(len(data), MOST_TUPLES))
    suggested = suggest(model, data, like)
    fit = fit_model(some, driven)
    undetermined = undetermined_inputs(some, driven, fit)
    if left_out := [k for k, reason in undetermined.items() if reason != DICTATED and count > 1]:
        kept = np.isin(np.arange(len(driven)), left_out, invert=True)
        fit = fit_model(Dataset(some.states, kept * some.inputs, some.derivatives, some.noise), driven)
    findings = Findings(path, joints, driven, sources, data, coverage(some), fit, suggested, task, [])
    findings.undetermined, findings.left_out = undetermined, left_out
    if findings.tells_gain and (pendulum := fit.pendulum(settings.gravity)):
        findings.fitted = suggest(pendulum, data, like)
    spans = [span for source in sources for span in source.spans]
    findings.bad = bad_stretches(data, suggested, spans)
    _check_on_later_tuples(findings, spans, settings.gravity)
    if task is not None:
        findings.configured = contradictions(suggested, data, like)
        mapper = MarginMapper(task, some, suggested.uncertainty if findings.is_refuted else like, suggested)
        findings.maps = [mapper.slice(joint) for joint in range(min(count, _MOST_MAPS))]
        findings.certified = mapper.share_at_data()
    return findings


def _task(settings: TaskSettings, driven: list[int], data: Dataset) -> Task:
    """Return the configured problem, with an input for each driven joint only."""
    if len(driven) == len(settings.joint_names):
        return Task.from_settings(settings)
    limits = settings.torque_limit
    if len(limits) != len(driven):
        limits = tuple(settings.per_joint(limits)[j] for j in driven)
    stand_in = f"{__name__}:{_FullyDriven.__name__}"
    task = Task.from_settings(replace(settings, model=stand_in, desired="zero", torque_limit=(1.0,)))
    model, limit = load_object("model", settings.model, "pendulum"), np.array(limits)
    check_system(model, task.certificates, data.states, len(driven))
    return replace(task, model=model, input_limits=(-limit, limit), desired=lambda x: 0 * limit)


def _check_on_later_tuples(findings: Findings, spans: list[tuple[int, int]], gravity: float) -> None:
    indices = split(spans)
    if min(map(len, indices)) < _LEAST_TUPLES:
        return
    earlier, later = (subset(findings.data, part[evenly(len(part), 10 * MOST_TUPLES)]) for part in indices)
    like = findings.suggested.uncertainty
    findings.suggested_check = hold_out(findings.suggested.model, earlier, later, like)
    if findings.fitted and (pendulum := fit_model(earlier).pendulum(gravity)):
        findings.fitted_check = hold_out(pendulum, earlier, later, like)
