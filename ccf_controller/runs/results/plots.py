"""run.png."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from ...core.arrays import Array
from ...core.decision import Status
from ...nodes.view.scene import enforces_certificates, outlines, recorded_states
from ...rigs import kind_of
from ..start.preparation import Run
from .judge import Outcome
from .recorded import Trajectory

_MOST_DOTS = 20_000
_SET_COLOURS = {"region": "C0", "safe": "C2"}
_STATUS_COLOURS = {Status.CERTIFIED: "C2", Status.UNPROVED: "0.5"}


def plot_run(run: Run, outcome: Outcome) -> None:
    """Draw the certificate against its bound, the command, the statuses, and each joint's phase plane."""
    settings = run.settings
    appearance = kind_of(settings).appearance()
    figure = Figure(figsize=(11, 6), layout="constrained")
    figure.suptitle(f"{run.scenario}, {settings.controller} controller")
    halves = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    charts: Any = halves[0].subgridspec(3, 1, height_ratios=(3, 3, 1.2)).subplots(sharex=True)
    certificate, command, statuses = charts
    certificate.axhline(0, color="0.6", linewidth=0.8)
    certificate.set_ylabel("certificate")
    command.set_ylabel(f"torque [{appearance.command_unit}]" if appearance.command_unit else "command")
    statuses.set_xlabel("time [s]")
    if history := outcome.history:
        t = history.t
        values = history.values.max(axis=0)
        bound = history.bounds.max(axis=0)
        certificate.plot(t, values, label=f"greatest C of the {outcome.source} state")
        if enforces_certificates(settings):
            certificate.plot(t, bound, "k--", linewidth=1, label="promised bound")
            certificate.fill_between(t, bound, values, values > bound, color="C3", alpha=0.3)
            certificate.set_title(f"C {history.words}", size="medium", color="k" if history.is_kept else "C3")
        certificate.legend(loc="best")
        for j, torques in zip(settings.driven, outcome.trajectory.torques.T):
            command.plot(outcome.trajectory.t, torques, color=f"C{j}", linewidth=1)
        _draw_statuses(statuses, outcome.trajectory)
        data = recorded_states(settings)
        planes = halves[1].subgridspec(len(appearance.position_units), 1)
        for j, unit in enumerate(appearance.position_units):
            axes = figure.add_subplot(planes[j], ylabel=f"velocity [{unit}/s]")
            axes.set_xlabel(f"{settings.joint_names[j]} [{unit}]", parse_math=False)
            _draw_phase_plane(axes, run, outcome, data, j)
    figure.savefig(run.folder / "run.png", dpi=110)


def _draw_statuses(axes: Any, trajectory: Trajectory) -> None:
    labels: list[str] = []
    for status in Status:
        times = trajectory.t[trajectory.status == status.value]
        if len(times):
            axes.plot(times, np.full_like(times, len(labels)), "|", color=_STATUS_COLOURS.get(status, "C3"))
            labels.append(f"{status}: {len(times)}")
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)


def _draw_phase_plane(axes: Any, run: Run, outcome: Outcome, data: Array, joint: int) -> None:
    settings = run.settings
    columns = slice(joint, None, len(settings.joint_names))
    if len(data):
        dots = data[:: 1 + len(data) // _MOST_DOTS, columns]
        axes.plot(*dots.T, ".", color="0.8", markersize=2, label="data")
    if joint == 0 and (stops := settings.stop_angles):
        axes.axvline(stops[0], color="k", linewidth=3, label="stops")
        axes.axvline(stops[1], color="k", linewidth=3)
    # A swing-up would dwarf the sets, so the plane then begins at the handover.
    shown = slice(outcome.trajectory.certified.argmax() if settings.swing_up else 0, None)
    states = outcome.states[shown, columns]
    extent = 1.2 * np.nanmax(np.abs(states), axis=0, initial=0.5)
    for name, label, rings in outlines(settings, run.factory.stages.task, joint, extent):
        path = Path.make_compound_path(*map(Path, rings))
        axes.add_patch(
            PathPatch(path, color=_SET_COLOURS[name], alpha=0.2, linewidth=0, zorder=2, label=label)
        )
    angle, speed = states.T
    is_wrapping = np.abs(np.diff(angle, prepend=angle[0])) > np.pi
    axes.plot(np.where(is_wrapping, np.nan, angle), speed, color=f"C{joint}", linewidth=1)
    axes.plot(angle[0], speed[0], "o", color=f"C{joint}", label="start")
    failed = ~np.isin(outcome.trajectory.status[shown], [Status.CERTIFIED.value, Status.UNPROVED.value])
    if failed.any():
        axes.plot(angle[failed], speed[failed], "x", color="C3", markersize=4, label="not certified")
    if joint == 0:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small", frameon=False)
