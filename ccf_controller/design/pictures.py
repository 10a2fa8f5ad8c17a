"""The report's pictures, each as a PNG in base64."""

from __future__ import annotations

import base64
import io

import numpy as np
from matplotlib.figure import Figure

from ..core.dataset import Dataset
from .result import Claim, Comparison

_MOST_DOTS = 20_000


def encoded(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return base64.b64encode(picture.getvalue()).decode()


def region_over_data(data: Dataset, proposal: Claim | None) -> str:
    """Draw the tuples in the phase plane, with the set that was proved."""
    figure, some = (
        Figure(figsize=(8, 5), layout="constrained"),
        slice(None, None, len(data) // _MOST_DOTS + 1),
    )
    axes, strongest = figure.subplots(), float(np.abs(data.inputs).max()) or 1.0
    angles, speeds = data.states[some].T
    dots = axes.scatter(
        angles, speeds, 4, data.inputs[some, 0], cmap="coolwarm", vmin=-strongest, vmax=strongest
    )
    figure.colorbar(dots, label="recorded torque [N·m]")
    if proposal:
        for (label, points), style in zip(proposal.outlines.items(), ("k", "k--")):
            axes.plot(*points.T, style, linewidth=2, label=label)
        axes.legend(loc="upper right")
    axes.set(xlabel="θ [rad]", ylabel="dθ/dt [rad/s]")
    return encoded(figure)


def motion_against_fit(comparison: Comparison) -> str:
    """Draw the angle; and if there is a fit, the accelerations beside its own, and the difference."""
    t, angles, seen, fitted, is_timed = comparison
    figure = Figure(figsize=(8, 7 if len(seen) else 3), layout="constrained")
    panels = figure.subplots(3 if len(seen) else 1, sharex=True, squeeze=False)[:, 0]
    panels[0].plot(t, angles, ".", markersize=2)
    panels[0].set(ylabel="angle [rad]")
    if len(seen):
        panels[1].plot(t, seen, ".", markersize=4, label="recorded")
        panels[1].plot(t, fitted, ".", markersize=1.5, label="fit")
        panels[1].set(ylabel="acceleration [rad/s²]")
        panels[1].legend(loc="upper right", markerscale=3)
        panels[2].plot(t, seen - fitted, "k.", markersize=2)
        panels[2].set(ylabel="recorded − fit [rad/s²]")
    panels[-1].set(xlabel="time [s]" if is_timed else "tuple")
    return encoded(figure)
