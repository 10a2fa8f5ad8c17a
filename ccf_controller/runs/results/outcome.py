"""What became of a run: its trajectory, held against the truth where the plant was simulated."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from sim_pendulum.truth import Truth

from ...core.arrays import Array
from ...core.joints import wrap
from ..start.preparation import Run
from .decay_bound import Course, worst_course
from .judge import Verdict, in_frame, is_released, judge, states_at, wrapped
from .recorded import Trajectory, add_true_states


@dataclass(frozen=True)
class Outcome:
    """A trajectory and its judgement.

    Attributes:
        states: The true ones if there is a ``verdict``; with a real rig, the measured ones.
        course: Of the hard certificate that did worst on those states. None if no cycle ran.
        clearance: The least distance of the first joint from a stop while cycles ran; inf without stops.
    """

    trajectory: Trajectory
    states: Array
    verdict: Verdict | None
    course: Course | None
    clearance: float = math.inf


def conclude(run: Run) -> Outcome:
    """Judge a finished run. The simulator's record goes into trajectory.csv, and is then removed."""
    settings, task = run.settings, run.factory.stages.task
    trajectory = Trajectory.read(settings.trajectory, len(settings.joint_names))
    states, verdict, hard = trajectory.states, None, [task.certificates[k] for k in task.hard]
    acted, angles = np.ones(len(trajectory.t), dtype=bool), states[:, 0]
    if os.path.exists(settings.truth_file):
        numbers = np.fromfile(settings.truth_file)
        truth = in_frame(Truth.from_numbers(numbers, len(settings.joint_names)), *run.frame)
        truth = replace(truth, torque=truth.torque[:, settings.driven])
        states = wrapped(states_at(truth, trajectory.stamps), settings.wrapped)
        verdict = judge(truth, trajectory.stamps, trajectory.torques, hard, settings.wrapped)
        acted = np.isfinite(verdict.at_first) & is_released(truth, trajectory.stamps)
        angles = truth.states[truth.time <= trajectory.stamps.max(initial=-np.inf), :, 0]
        add_true_states(settings.trajectory, states)
        os.remove(settings.truth_file)
    if not len(trajectory.t):
        return Outcome(trajectory, states, verdict, None)
    # The simulator holds its plant until a command arrives, and the first may come late.
    first = int((trajectory.certified & acted).argmax())
    low, high = settings.stop_angles or (-math.inf, math.inf)
    if verdict is None and settings.wrapped[0] and settings.stop_angles:
        angles = (low + high) / 2 + wrap(angles - (low + high) / 2)
    clearance = float(np.minimum(angles - low, high - angles).min(initial=math.inf))
    return Outcome(trajectory, states, verdict, worst_course(hard, trajectory.t, states, first), clearance)
