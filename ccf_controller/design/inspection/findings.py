"""Everything that ``ccf data inspect`` finds out about a store."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...control.task import Task
from ...core.arrays import Array
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.model import Model
from ...core.settings import TaskSettings
from ...core.uncertainty import Uncertainty
from ...data.store import Source, Store
from .bounds import MOST_TUPLES, Contradictions, HoldOut, Suggestion, contradictions, hold_out, split, suggest
from .coverage import Coverage, coverage
from .fit import Fit, evenly, fit_model, subset
from .margin_map import MarginMap, MarginMapper

_LEAST_TUPLES = 20
_MOST_MAPS = 3


class _Coasting:
    """q̈ = 0, so that the errors are the whole dynamics: the model where none is configured."""

    def drift(self, x: Array) -> Array:
        return np.concatenate((x[len(x) // 2 :], np.zeros(len(x) // 2)))

    def actuation(self, x: Array) -> Array:
        return np.zeros((len(x), len(x) // 2))


@dataclass
class Findings:
    """The parts that are None or empty could not be worked out.

    Attributes:
        task: The configured problem; None if the store has several joints and no model is set for them.
        configured: Whether the data contradict the configured bounds.
        suggested: Bounds for the configured model.
        fitted: The fitted pendulum, and bounds for it.
        maps: Under the configured bounds, unless those are contradicted; then under the suggested ones.
        certified: The share of recorded states with a certified input, under the same bounds.
    """

    path: Path
    joints: list[str]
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

    @property
    def is_refuted(self) -> bool:
        """Whether the data contradict the configured bounds."""
        return bool(self.configured and self.configured.refuted)


def inspect_store(path: Path, settings: TaskSettings) -> Findings:
    """Judge the store at ``path`` against the model, bounds and certificates in ``settings``."""
    with Store.open(path) as store:
        joints, sources = store.joints, store.sources()
        data = store.read(limit=sum(map(len, sources)))  # A logger may be adding more.
    if data is None or len(data) < _LEAST_TUPLES:
        raise InputError(f"{path} holds {len(data or ())} tuples; inspecting takes at least {_LEAST_TUPLES}")
    count = len(joints)
    if len(settings.joint_names) not in (1, count):
        raise InputError(f"joint names {len(settings.joint_names)} joints, but {path} holds {count}")
    task = None
    model: Model = _Coasting()
    like = Uncertainty(0, 0, rows=range(count, 2 * count))
    if count == 1 or settings.model != "pendulum":
        task = Task.from_settings(replace(settings, joint=",".join(f"j{j}" for j in range(count))))
        model, like = task.model, task.uncertainty

    some = subset(data, evenly(len(data), MOST_TUPLES))
    suggested = suggest(model, data, like)
    findings = Findings(path, joints, sources, data, coverage(some), fit_model(some), suggested, task, [])
    if pendulum := findings.fit.pendulum(settings.gravity):
        findings.fitted = suggest(pendulum, data, like)
    _check_on_later_tuples(findings, settings.gravity)
    if task is not None:
        findings.configured = contradictions(suggested, data, like)
        mapper = MarginMapper(task, some, suggested.uncertainty if findings.is_refuted else like, suggested)
        findings.maps = [mapper.slice(joint) for joint in range(min(count, _MOST_MAPS))]
        findings.certified = mapper.share_at_data()
    return findings


def _check_on_later_tuples(findings: Findings, gravity: float) -> None:
    indices = split([span for source in findings.sources for span in source.spans])
    if min(map(len, indices)) < _LEAST_TUPLES:
        return
    earlier, later = (subset(findings.data, part[evenly(len(part), 10 * MOST_TUPLES)]) for part in indices)
    like = findings.suggested.uncertainty
    findings.suggested_check = hold_out(findings.suggested.model, earlier, later, like)
    if findings.fitted and (pendulum := fit_model(earlier).pendulum(gravity)):
        findings.fitted_check = hold_out(pendulum, earlier, later, like)
