"""Everything that ``ccf data inspect`` finds out about a store."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...control.task import Task
from ...core.arrays import Array
from ...core.dataset import Dataset, subset, thinned
from ...core.errors import InputError
from ...core.model import Model
from ...core.settings import TaskSettings
from ...core.uncertainty import Uncertainty
from ...data.store import Store, inputs_per_joint
from ...data.tuples import LEAST_TUPLES, SPACING, moving_tuples
from .bounds import (
    MOST_TUPLES,
    Contradictions,
    HoldOut,
    Suggestion,
    bad_stretches,
    sample,
    split,
    suggest,
    usable,
)
from .fit import NOT_ACTING, Coverage, ModelFit
from .margin_map import MarginMap, certified_share, margin_map

MOST_SHOWN = 3  # Joints that get a map and a picture.


@dataclass(frozen=True)
class _Coasting:
    """q̈ = 0, so that the errors are the whole dynamics: the model where none is configured."""

    inputs: int

    def drift(self, x: Array) -> Array:
        velocity = x[len(x) // 2 :]
        return np.append(velocity, 0 * velocity)

    def actuation(self, x: Array) -> Array:
        return np.zeros((len(x), self.inputs))


class Findings:
    """The store at ``path``, judged against the model, bounds and certificates in ``settings``.

    The parts that are None or empty could not be worked out.

    Attributes:
        moving: The indices of the tuples in motion, from which the coverage and all fits are.
        fits: Of each joint.
        gain_problems: For each joint, why the data do not give its input gain, or "".
        left_out: The joints whose torque seems not to have acted, and that ``fits`` are made without.
        tells_gain: Whether the torques vary enough to tell the input gain from the drift.
        task: The configured problem; None if the store has several joints and no model is set for them.
        suggested: Bounds for the configured model.
        fitted: The fitted pendulum, and bounds for it.
        bad: The stretches that set the suggested noise.
        configured: Where the data contradict the configured bounds.
        is_refuted: Whether they do anywhere.
        maps: Under the configured bounds, unless those are contradicted; then under the suggested ones.
        certified: The share of recorded states with a certified input, under the same bounds.
    """

    task: Task | None = None
    fitted: Suggestion | None = None
    suggested_check: HoldOut | None = None
    fitted_check: HoldOut | None = None
    configured: Contradictions | None = None
    is_refuted = False
    maps: Sequence[MarginMap] = ()

    def __init__(self, path: Path, settings: TaskSettings) -> None:
        with Store.open(path) as store:
            self.sources = store.sources()
            data = store.read(limit=sum(map(len, self.sources)))  # A logger may be adding more.
        if data is None or len(data) < LEAST_TUPLES:
            raise InputError(
                f"{path} holds {len(data or ())} tuples; inspecting takes at least {LEAST_TUPLES}, "
                f"which is {LEAST_TUPLES * SPACING:g} s of a log, and longer below {1 / SPACING:g} Hz"
            )
        count = len(store.joints)
        named = len(settings.joint_names)
        if named not in (1, count):
            raise InputError(f"joint names {named} joints, but {path} holds {count}")
        self.path = path
        self.joints = store.joints
        self.driven = store.driven
        self.data = data
        self.moving = moving_tuples(data)

        model: Model = _Coasting(len(store.driven))
        like = Uncertainty(0, 0, rows=range(count, 2 * count))
        if count == 1 or settings.model != "pendulum":
            self.task = task = _task(settings, count, store.driven)
            model = task.model
            like = task.uncertainty
        self._fit_joints()
        self._suggest_bounds(model, like, settings.gravity)
        if self.task:
            self._judge(self.task)

    def _fit_joints(self) -> None:
        joints = range(len(self.joints))
        motion = inputs_per_joint(sample(self.data), self.driven)
        self.coverage = coverage = Coverage(motion)
        self.fits = [ModelFit(motion, j) for j in joints]
        self.gain_problems = problems = [fit.gain_problem for fit in self.fits]
        self.tells_gain = coverage.is_varied and not any(problems[j] for j in coverage.acting)
        self.left_out = [j for j in joints if problems[j] in NOT_ACTING and len(joints) > 1]
        if self.left_out:
            inputs = motion.inputs.copy()
            inputs[:, self.left_out] = 0.0
            motion = Dataset(motion.states, inputs, motion.derivatives, motion.noise)
            self.fits = [ModelFit(motion, j) for j in joints]

    def _suggest_bounds(self, model: Model, like: Uncertainty, gravity: float) -> None:
        data = self.data
        self.suggested = suggest(model, data, like)
        if self.tells_gain and (pendulum := self.fits[0].pendulum(gravity)):
            self.fitted = suggest(pendulum, data, like)
        spans = [span for source in self.sources for span in source.spans]
        self.bad = bad_stretches(data, self.suggested, spans)

        parts = split(self.moving.searchsorted(spans).tolist())
        if min(map(len, parts)) >= LEAST_TUPLES:
            earlier, later = (subset(data, self.moving[thinned(part, 10 * MOST_TUPLES)]) for part in parts)
            self.suggested_check = HoldOut(model, earlier, later, like)
            if self.fitted and (pendulum := ModelFit(earlier).pendulum(gravity)):
                self.fitted_check = HoldOut(pendulum, earlier, later, like)

    def _judge(self, task: Task) -> None:
        suggested = self.suggested
        self.configured = Contradictions(suggested, self.data, task.uncertainty)
        if self.configured.refuted:
            self.is_refuted = True
            task = replace(task, uncertainty=suggested.uncertainty)
        data = subset(self.data, usable(self.data))
        self.maps = [
            margin_map(task, data, suggested.surrogate, j) for j in range(min(task.joints, MOST_SHOWN))
        ]
        self.certified = certified_share(task, data)


def _task(settings: TaskSettings, count: int, driven: list[int]) -> Task:
    """Return the configured problem for the store's joints, whatever the settings call them."""
    names = [f"j{j}" for j in range(count)]
    undriven = ",".join(np.delete(names, driven))
    return Task.from_settings(replace(settings, joint=",".join(names), undriven=undriven, desired="zero"))
