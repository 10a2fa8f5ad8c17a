"""The findings as a picture: one row of panels per joint."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...core.arrays import Array, Indices
from ...core.dataset import evenly, subset
from .bounds import model_errors
from .findings import MOST_SHOWN, Findings
from .margin_map import MarginMap

_MOST_POINTS = 6000
_LEGEND: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, -0.15),
    "fontsize": 8,
    "frameon": False,
}


def draw(findings: Findings) -> Figure:
    """Return a figure with the coverage, the model's error and, if there is one, the map of margins."""
    rows = min(len(findings.joints), MOST_SHOWN)
    columns = 3 if findings.maps else 2
    figure = Figure(figsize=(5.2 * columns, 4.4 * rows + 0.3), layout="constrained")
    title = f"{findings.path.name}: {len(findings.data):,} tuples".encode(errors="replace").decode()
    figure.suptitle(title, parse_math=False, x=0.005, horizontalalignment="left", fontweight="bold")
    for joint, panels in enumerate(figure.subplots(rows, columns, squeeze=False)):
        states = findings.coverage.states[:, joint :: len(findings.joints)].T
        _coverage(figure, panels[0], findings, joint, states)
        _errors(panels[1], findings, joint)
        if findings.maps:
            _margins(figure, panels[2], findings, findings.maps[joint], states)
    return figure


def _coverage(figure: Figure, axes: Axes, findings: Findings, joint: int, states: Array) -> None:
    angles, speeds = states
    title = f"Coverage of {findings.joints[joint]}"
    if joint in findings.coverage.acting:
        dots = axes.scatter(angles, speeds, c=findings.coverage.varieties[joint], s=7, vmin=0, linewidths=0)
        figure.colorbar(dots, ax=axes, label="sd of the neighbours' torques [N·m]")
    else:
        axes.scatter(angles, speeds, color="0.4", s=7, linewidths=0)
        title += " (not driven)"
    axes.set_title(title, parse_math=False)
    axes.set(xlabel="θ [rad]", ylabel="dθ/dt [rad/s]")


def _errors(axes: Axes, findings: Findings, joint: int) -> None:
    data = findings.data

    def errors(indices: Indices) -> Array:
        return model_errors(findings.suggested.model, subset(data, indices))[:, len(findings.joints) + joint]

    some = evenly(len(data), _MOST_POINTS)
    axes.plot(some, errors(some), ".", markersize=2, label="measured − model")
    axes.plot(some, data.noise[some], color="0.25", linewidth=0.6, label="own error bound")
    axes.plot(some, -data.noise[some], color="0.25", linewidth=0.6)
    if findings.configured and findings.configured.tuples:
        blamed = np.array(findings.configured.tuples[:50])
        axes.plot(blamed, errors(blamed), "x", color="tab:red", label="contradict most")
    label = "bad stretch"
    for start, stop in findings.bad.spans if findings.bad else ():
        axes.axvspan(start, stop, color="tab:orange", alpha=0.3, linewidth=0, label=label)
        label = ""  # One entry in the legend is enough.
    title = "Error of the configured model" if findings.task else "Acceleration (no model is set)"
    axes.set(title=title, xlabel="tuple, in order of time", ylabel="rad/s²")
    axes.legend(ncol=2 if findings.bad else 3, **_LEGEND)


def _margins(figure: Figure, axes: Axes, findings: Findings, chart: MarginMap, states: Array) -> None:
    angles, speeds, margins, curable = chart
    known = margins[np.isfinite(margins)]
    reach = max(np.quantile(np.abs(known), 0.8), 1e-6) if len(known) else 1.0
    axes.set_facecolor("0.6")
    mesh = axes.pcolormesh(angles, speeds, margins, cmap="RdBu", vmin=-reach, vmax=reach, shading="nearest")
    figure.colorbar(mesh, ax=axes, label="best margin (blue: certified)", extend="both")
    if len(known) and known.min() < 0 < known.max():
        axes.contour(angles, speeds, margins, levels=[0], colors="black", linewidths=0.8)
    if curable.any():
        axes.contourf(
            angles, speeds, curable.astype(float), levels=[0.5, 1.5], colors="none", hatches=["////"]
        )
    axes.plot(*states, ".", color="black", markersize=1, alpha=0.35)
    title = f"Certified, under the {'suggested' if findings.is_refuted else 'configured'} bounds"
    axes.set(title=title, xlabel="θ [rad]", ylabel="dθ/dt [rad/s]")
    handles = [
        Line2D([], [], marker=".", color="black", linestyle="", label="data"),
        Patch(facecolor="none", hatch="////", label="more data would help"),
    ]
    if known.size < margins.size:
        handles.append(Patch(facecolor="0.6", label="contradicted"))
    axes.legend(handles=handles, ncol=3, **_LEGEND)
