"""The paper's eight runs, with the robust ones under both uncertainty sets."""

from __future__ import annotations

import csv
import itertools
import os
import tempfile
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from tqdm import tqdm

from ..core.errors import InputError
from .results.decay_bound import promised
from .results.recorded import Trajectory
from .start.offline import simulate
from .start.preparation import prepare

EXPERIMENTS = ("stability", "safety")
CONTROLLERS: dict[str, dict[str, Any]] = {
    "oracle": {"controller": "oracle", "torque_limit": 1e9},
    "nominal": {"controller": "nominal", "torque_limit": 1e9},
    **{
        f"robust, {uncertainty}, {dataset}": {"uncertainty": uncertainty, "dataset": dataset}
        for uncertainty in ("paper", "structured")
        for dataset in ("sparse", "dense")
    },
}
_COMMON = {"wrap_angles": False, "duration": 10.01}  # One more cycle records the state at 10 s.
_COLUMNS = ("controller", "V(10 s)", "uncertified", "travel [N·m]", "max h", "h(10 s)")
_STYLES = ("k-", "C3-", "C2-", "C0--", "C1-", "C4--")


def reproduce(folder: Path) -> str:
    """Write reproduce.png and reproduce.csv into ``folder``, and return the table."""
    for name in ("reproduce.png", "reproduce.csv"):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists already, and is not overwritten: choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(11, 6), layout="constrained")
    grid = dict(zip(EXPERIMENTS, figure.subplots(2, 2, sharex=True).T))
    results, styles = {}, dict(zip(CONTROLLERS, _STYLES))
    for experiment, label in tqdm(
        list(itertools.product(EXPERIMENTS, CONTROLLERS)), leave=False, disable=None
    ):
        with tempfile.TemporaryDirectory() as scratch:
            run = prepare(experiment, {**CONTROLLERS[label], **_COMMON, "out": scratch}, offline=True)
            simulate(run, progress=False)
            results[experiment, label] = result = Trajectory.read(run.settings.trajectory, 1)
        top, bottom = grid[experiment]
        if label == "oracle":
            bound = promised(run.factory.stages.task.certificates[0], result.t, result.certificate[0])
            top.plot(result.t, bound, color="0.85", linewidth=6, label="bound")
        top.plot(result.t, result.certificate, styles[label], label=label)
        bottom.plot(result.t, result.torques, styles[label], linewidth=0.6 if "paper" in label else 1.5)
    for experiment, name, values, torques in (
        ("stability", "V", (-0.05, 1.6), (-10.5, 10.5)),
        ("safety", "h", (-0.2, 0.05), (-6, 1)),
    ):
        grid[experiment][0].set(title=experiment, ylabel=name, ylim=values)
        grid[experiment][0].axhline(0, color="0.6", linewidth=0.8)
        grid[experiment][1].set(xlabel="time [s]", ylabel="torque [N·m]", ylim=torques)
    grid["stability"][0].legend(loc="upper right", fontsize="small")
    figure.savefig(folder / "reproduce.png", dpi=110)
    rows = [
        _COLUMNS,
        *(_row(label, results["stability", label], results["safety", label]) for label in CONTROLLERS),
    ]
    with open(folder / "reproduce.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return "\n".join(f"{row[0]:<28}" + "".join(f"{cell:>14}" for cell in row[1:]) for row in rows)


def _row(label: str, stability: Trajectory, safety: Trajectory) -> tuple[str, ...]:
    return (
        label,
        f"{stability.certificate[-1]:.4f}",
        str((~stability.certified[:-1]).sum()) if label.startswith("robust") else "",
        f"{stability.travel:.1f}",
        f"{safety.certificate.max():.4f}",
        f"{safety.certificate[-1]:.4f}",
    )
