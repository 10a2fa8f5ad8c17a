"""run.png."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...core.certificate import between_stops
from ...core.decision import Status
from ...data.store import Store
from ..start.preparation import Run
from .outcome import Outcome
from .recorded import Trajectory

_MOST_POINTS = 20_000


def plot_run(run: Run, outcome: Outcome) -> None:
    """Draw the certificate against its bound, the torque, the phase plane over the data, and the statuses."""
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplot_mosaic("CP;UP;SP", height_ratios=(3, 3, 1.2), width_ratios=(3, 2))
    figure.suptitle(f"{run.scenario}, {run.settings.controller} controller")
    names = [name.replace("$", r"\$") for name in run.settings.joint_names]
    trajectory, course, t = outcome.trajectory, outcome.course, outcome.trajectory.t
    if course is not None:
        axes["C"].plot(t, course.values, label=f"C of the {'true' if outcome.verdict else 'measured'} state")
        if run.settings.controller not in ("collect", "commission", "balance"):
            axes["C"].plot(t, course.bound, "k--", linewidth=1, label="bound: Ċ = −α(C)")
            axes["C"].fill_between(
                t, course.bound, course.values, course.values > course.bound, color="C3", alpha=0.3
            )
            axes["C"].set_title(f"C {course.words}", fontsize="medium", color="k" if course.is_kept else "C3")
        axes["C"].legend(loc="best")
        _statuses(axes["S"], trajectory)
        _phase_plane(axes["P"], run, outcome, names)
        for j, torques in zip(run.settings.driven, trajectory.torques.T):
            axes["U"].plot(t, torques, color=f"C{j}", linewidth=1)
    axes["C"].axhline(0, color="0.6", linewidth=0.8)
    axes["C"].set_ylabel("certificate")
    axes["U"].set_ylabel("command" if run.settings.carries_pole else "torque [N·m]")
    axes["S"].set_xlabel("time [s]")
    axes["P"].set(xlabel="θ [rad]", ylabel="dθ/dt [rad/s]")
    if run.settings.kind == "cart":
        axes["P"].set(xlabel="position [m or rad]", ylabel="velocity [m/s or rad/s]")
    for name in "US":
        axes[name].sharex(axes["C"])
    figure.savefig(run.folder / "run.png", dpi=110)


def _statuses(axes: Any, trajectory: Trajectory) -> None:
    present = [status for status in Status if (trajectory.status == status.value).any()]
    labels = []
    for row, status in enumerate(present):
        times = trajectory.t[trajectory.status == status.value]
        colour = {Status.CERTIFIED: "C2", Status.UNPROVED: "0.5"}.get(status, "C3")
        axes.plot(times, np.full(len(times), row), "|", color=colour)
        labels.append(f"{status}: {len(times)}")
    axes.set_yticks(range(len(present)), labels)
    axes.set_ylim(len(present) - 0.5, -0.5)


def _stops(axes: Any, run: Run) -> None:
    settings = run.settings
    if (stops := settings.stop_angles) is None:
        return
    for angle, label in zip(stops, ("stops", None)):
        axes.axvline(angle, color="k", linewidth=3, label=label)
    if settings.certificates == "stops":
        axes.fill(*between_stops(*stops, *settings.approach).T, color="C2", alpha=0.15, label="safe set")


def _phase_plane(axes: Any, run: Run, outcome: Outcome, names: list[str]) -> None:
    trajectory = outcome.trajectory
    grid, joints = run.folder / "grid.db", len(names)
    path = grid if grid.exists() else run.settings.dataset
    if run.settings.controller == "robust" and os.path.exists(path):
        with Store.open(path) as store:
            starts = range(0, len(store), max(len(store) // 20, _MOST_POINTS // 20))
            parts = [store.read(start, _MOST_POINTS // 20) for start in starts]
        states = np.concatenate([part.states for part in parts if part is not None])
        axes.plot(
            states[:, :joints].ravel(), states[:, joints:].ravel(), ".", color="0.8", ms=2, label="data"
        )
    _stops(axes, run)
    doubtful = ~trajectory.certified & (trajectory.status != Status.UNPROVED.value)
    for j, name in enumerate(names):
        angle, speed = outcome.states[:, j], outcome.states[:, joints + j]
        jumps = np.abs(np.diff(angle, prepend=angle[0])) > np.pi
        axes.plot(np.where(jumps, np.nan, angle), speed, color=f"C{j}", linewidth=1, label=name)
        axes.plot(angle[0], speed[0], "o", color=f"C{j}")
        if doubtful.any():
            axes.plot(
                angle[doubtful], speed[doubtful], "x", color="C3", ms=4, label=None if j else "not certified"
            )
    axes.legend(loc="upper right")
