"""Everything that ``ccf data inspect`` finds out about a store."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...control.task import Task
from ...core.arrays import Array, Indices
from ...core.dataset import Dataset, evenly, subset
from ...core.errors import InputError
from ...core.model import Model
from ...core.settings import TaskSettings
from ...core.uncertainty import Uncertainty
from ...data.store import Source, Store
from ...data.tuples import LEAST_TUPLES, SPACING, moving_tuples
from .bounds import (
    MOST_TUPLES,
    BadStretches,
    Contradictions,
    HoldOut,
    Suggestion,
    bad_stretches,
    contradictions,
    hold_out,
    sample,
    split,
    suggest,
    usable,
)
from .fit import DICTATED, UNKNOWN_GAIN, Coverage, ModelFit, coverage, fit_model, undetermined_inputs
from .margin_map import MarginMap, MarginMapper

MOST_SHOWN = 3  # Joints that get a map and a picture.


@dataclass(frozen=True)
class _Coasting:
    """q̈ = 0, so that the errors are the whole dynamics: the model where none is configured."""

    inputs: int

    def drift(self, x: Array) -> Array:
        return np.concatenate((x[len(x) // 2 :], np.zeros(len(x) // 2)))

    def actuation(self, x: Array) -> Array:
        return np.zeros((len(x), self.inputs))


@dataclass
class Findings:
    """The parts that are None or empty could not be worked out.

    Attributes:
        driven: The joint of each input.
        moving: The indices of the tuples in motion, from which the coverage and all fits are.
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
    moving: Indices
    coverage: Coverage
    fit: ModelFit
    undetermined: dict[int, str]
    left_out: list[int]
    suggested: Suggestion
    task: Task | None
    maps: Sequence[MarginMap] = ()
    configured: Contradictions | None = None
    suggested_check: HoldOut | None = None
    fitted: Suggestion | None = None
    fitted_check: HoldOut | None = None
    certified: float = 0.0
    bad: BadStretches | None = None

    def acting_input(self, joint: int) -> int | None:
        """Return the index of a joint's input; None if it has none, or that is zero throughout."""
        return next((k for k in self.coverage.acting if self.driven[k] == joint), None)

    @property
    def tells_gain(self) -> bool:
        """Whether the torques vary enough to tell the input gain from the drift."""
        return self.coverage.is_varied and not self.undetermined and self.fit.obstacle() != UNKNOWN_GAIN

    def tells_gain_of(self, own: int) -> bool:
        """The same for one input, whatever holds for the others."""
        if len(self.joints) == 1:
            return self.tells_gain
        return self.coverage.is_varied and own not in self.undetermined

    @property
    def is_refuted(self) -> bool:
        """Whether the data contradict the configured bounds."""
        return bool(self.configured and self.configured.refuted)


def inspect_store(path: Path, settings: TaskSettings) -> Findings:
    """Judge the store at ``path`` against the model, bounds and certificates in ``settings``."""
    with Store.open(path) as store:
        sources = store.sources()
        data = store.read(limit=sum(map(len, sources)))  # A logger may be adding more.
    if data is None or len(data) < LEAST_TUPLES:
        raise InputError(
            f"{path} holds {len(data or ())} tuples; inspecting takes at least {LEAST_TUPLES}, "
            f"which is {LEAST_TUPLES * SPACING:g} s of a log, and longer below {1 / SPACING:g} Hz"
        )
    count = len(store.joints)
    driven = store.driven
    if len(settings.joint_names) not in (1, count):
        raise InputError(f"joint names {len(settings.joint_names)} joints, but {path} holds {count}")
    task = None
    model: Model = _Coasting(len(driven))
    like = Uncertainty(0, 0, rows=range(count, 2 * count))
    if count == 1 or settings.model != "pendulum":
        task = _task(settings, count, driven)
        model = task.model
        like = task.uncertainty

    motion = sample(data)
    fit = fit_model(motion, driven)
    undetermined = undetermined_inputs(motion, driven, fit)
    left_out = [k for k, reason in undetermined.items() if reason != DICTATED and count > 1]
    if left_out:
        inputs = motion.inputs.copy()
        inputs[:, left_out] = 0.0
        fit = fit_model(Dataset(motion.states, inputs, motion.derivatives, motion.noise), driven)
    suggested = suggest(model, data, like)
    moving = moving_tuples(data)
    findings = Findings(
        path, store.joints, driven, sources, data, moving, coverage(motion), fit, undetermined, left_out,
        suggested, task,
    )  # fmt: skip
    if findings.tells_gain and (pendulum := fit.pendulum(settings.gravity)):
        findings.fitted = suggest(pendulum, data, like)
    spans = [span for source in sources for span in source.spans]
    findings.bad = bad_stretches(data, suggested, spans)

    parts = split(np.searchsorted(moving, spans).tolist())
    if min(map(len, parts)) >= LEAST_TUPLES:
        earlier, later = (subset(data, moving[part[evenly(len(part), 10 * MOST_TUPLES)]]) for part in parts)
        findings.suggested_check = hold_out(model, earlier, later, like)
        if findings.fitted and (pendulum := fit_model(earlier).pendulum(settings.gravity)):
            findings.fitted_check = hold_out(pendulum, earlier, later, like)

    if task:
        findings.configured = contradictions(suggested, data, like)
        bounds = suggested.uncertainty if findings.is_refuted else like
        mapper = MarginMapper(task, subset(data, usable(data)), bounds, suggested)
        findings.maps = [mapper.slice(joint) for joint in range(min(count, MOST_SHOWN))]
        findings.certified = mapper.share_at_data()
    return findings


def _task(settings: TaskSettings, count: int, driven: list[int]) -> Task:
    """Return the configured problem for the store's joints, whatever the settings call them."""
    names = [f"j{j}" for j in range(count)]
    undriven = ",".join(np.delete(names, driven))
    return Task.from_settings(replace(settings, joint=",".join(names), undriven=undriven, desired="zero"))
