"""What became of a run: its trajectory, held against the truth where the plant was simulated."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np

from sim_pendulum.truth import Truth

from ...core.arrays import Array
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
    """

    trajectory: Trajectory
    states: Array
    verdict: Verdict | None
    course: Course | None


def conclude(run: Run) -> Outcome:
    """Judge a finished run. The simulator's record goes into trajectory.csv, and is then removed."""
    settings, task = run.settings, run.factory.stages.task
    trajectory = Trajectory.read(settings.trajectory, len(settings.joint_names))
    states, verdict, hard = trajectory.states, None, [task.certificates[k] for k in task.hard]
    acted = np.ones(len(trajectory.t), dtype=bool)
    if os.path.exists(settings.truth_file):
        numbers = np.fromfile(settings.truth_file)
        truth = in_frame(Truth.from_numbers(numbers, len(settings.joint_names)), *run.frame)
        states = wrapped(states_at(truth, trajectory.stamps), settings.wrap_angles)
        verdict = judge(truth, trajectory.stamps, trajectory.torques, hard, settings.wrap_angles)
        acted = np.isfinite(verdict.at_first) & is_released(truth, trajectory.stamps)
        add_true_states(settings.trajectory, states)
        os.remove(settings.truth_file)
    if not len(trajectory.t):
        return Outcome(trajectory, states, verdict, None)
    # The simulator holds its plant until a command arrives, and the first may come late.
    first = int((trajectory.certified & acted).argmax())
    return Outcome(trajectory, states, verdict, worst_course(hard, trajectory.t, states, first))
