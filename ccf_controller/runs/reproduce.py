"""The paper's eight runs, with the robust ones under both uncertainty sets."""

from __future__ import annotations

import csv
import tempfile
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from tqdm import tqdm

from ..design.folder import refuse_to_overwrite
from ..nodes.view.scene import decay_bound
from .results.recorded import Trajectory
from .start.offline import simulate
from .start.preparation import prepare

# For each controller, its line style and its settings.
_CONTROLLERS: dict[str, tuple[str, dict[str, Any]]] = {
    "oracle": ("k-", {"controller": "oracle", "torque_limit": 1e9}),
    "nominal": ("C3-", {"controller": "nominal", "torque_limit": 1e9}),
    "robust, paper, sparse": ("C2-", {"uncertainty": "paper", "dataset": "sparse"}),
    "robust, paper, dense": ("C0--", {"uncertainty": "paper", "dataset": "dense"}),
    "robust, structured, sparse": ("C1-", {"uncertainty": "structured", "dataset": "sparse"}),
    "robust, structured, dense": ("C4--", {"uncertainty": "structured", "dataset": "dense"}),
}
_COMMON = {"wrap_angles": False, "duration": 10.01}  # One more cycle records the state at 10 s.
_COLUMNS = ("controller", "V(10 s)", "uncertified", "travel [N·m]", "max h", "h(10 s)")


def reproduce(folder: Path) -> str:
    """Write reproduce.png and reproduce.csv into ``folder``, and return the table."""
    refuse_to_overwrite(folder, ("reproduce.png", "reproduce.csv"))
    folder.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(11, 6), layout="constrained")
    left, right = figure.subplots(2, 2, sharex=True).T
    rows = [_COLUMNS]
    for label in tqdm(_CONTROLLERS, leave=False, disable=None):
        stability = _run_and_draw("stability", label, *left)
        safety = _run_and_draw("safety", label, *right)
        uncertified = (~stability.certified[:-1]).sum() if label.startswith("robust") else ""
        rows.append(
            (
                label,
                f"{stability.certificate[-1]:.4f}",
                str(uncertified),
                f"{stability.travel:.1f}",
                f"{safety.certificate.max():.4f}",
                f"{safety.certificate[-1]:.4f}",
            )
        )
    left[0].set(ylabel="V", ylim=(-0.05, 1.6))
    left[1].set(ylim=(-10.5, 10.5))
    right[0].set(ylabel="h", ylim=(-0.2, 0.05))
    right[1].set(ylim=(-6, 1))
    left[0].legend(loc="upper right", fontsize="small")
    figure.savefig(folder / "reproduce.png", dpi=110)
    with open(folder / "reproduce.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return "\n".join(f"{row[0]:<28}" + "".join(f"{cell:>14}" for cell in row[1:]) for row in rows)


def _run_and_draw(scenario: str, label: str, top: Any, bottom: Any) -> Trajectory:
    """Simulate one controller. Draw its certificate on the ``top`` axes, and its torque on the ``bottom``."""
    style, settings = _CONTROLLERS[label]
    with tempfile.TemporaryDirectory() as scratch:
        run = prepare(scenario, {**settings, **_COMMON, "out": scratch}, offline=True)
        simulate(run, progress=False)
        result = Trajectory.read(run.settings.trajectory, 1)
    if label == "oracle":  # It comes first, and brings what all the controllers share.
        bound = decay_bound(run.factory.stages.task.certificates[0], result.t, result.certificate[0])
        top.plot(result.t, bound, color="0.85", linewidth=6, label="bound")
        top.axhline(0, color="0.6", linewidth=0.8)
        top.set_title(scenario)
        bottom.set(xlabel="time [s]", ylabel="torque [N·m]")
    top.plot(result.t, result.certificate, style, label=label)
    bottom.plot(result.t, result.torques, style, linewidth=0.6 if "paper" in label else 1.5)
    return result
