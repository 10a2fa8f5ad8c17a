"""A finished run's trajectory, and its summary."""

from __future__ import annotations

import csv
import os
from array import array
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..control.system import System
from ..core.arrays import Array
from ..core.decision import Status
from ..core.joints import column_names
from ..core.model import Model, predict
from ..data.store import Store
from .run import Run


@dataclass(frozen=True)
class Trajectory:
    """The columns of trajectory.csv, for T cycles. ``reasons`` has the first reason given for each status."""

    t: Array
    states: Array
    torques: Array
    certificate: Array
    solve_ms: Array
    status: NDArray[np.object_]
    reasons: dict[str, str]

    @classmethod
    def read(cls, path: str | Path, joints: int) -> Trajectory:
        """Read the file, but not a last row that a killed controller left unfinished."""
        names = [name for base in ("theta", "theta_dot", "torque") for name in column_names(base, joints)]
        numbers, statuses, reasons = array("d"), [], dict[str, str]()
        with open(path, newline="", encoding="utf-8", errors="replace") as file:
            for row in csv.DictReader(file):
                if row["reason"] is not None:
                    numbers.extend(float(row[name]) for name in ("t", "certificate", "solve_ms", *names))
                    statuses.append(Status(row["status"]).value)
                    reasons.setdefault(row["status"], row["reason"])
        table = np.array(numbers).reshape(-1, 3 + len(names))
        states, torques = table[:, 3:-joints], table[:, -joints:]
        return cls(
            table[:, 0], states, torques, table[:, 1], table[:, 2], np.array(statuses, object), reasons
        )

    @property
    def certified(self) -> NDArray[np.bool_]:
        """Which cycles were certified."""
        return self.status == Status.CERTIFIED.value

    @property
    def travel(self) -> float:
        """Σ|uₖ₊₁ − uₖ|, in N·m."""
        return float(np.abs(np.diff(self.torques, axis=0)).sum())


def false_certificates(trajectory: Trajectory, system: System, plant: Model) -> int:
    """Count the certified cycles whose torque breaks Ċ ≤ −α(C) on ``plant``, at the measured state."""
    states = trajectory.states[trajectory.certified]
    derivatives = predict(plant, states, trajectory.torques[trajectory.certified])
    hard = [system.certificates[k] for k in system.hard]
    return sum(
        any(np.dot(c.gradient(x), slope) + c.comparison(c.value(x)) > 1e-9 for c in hard)
        for x, slope in zip(states, derivatives)
    )


def report(run: Run) -> str:
    """Draw run.png, and return the summary."""
    from .plots import plot_run

    settings, system = run.settings, run.assembly.setup.system
    if not os.path.exists(settings["trajectory"]):
        return "The run ended before the controller was ready."
    trajectory = Trajectory.read(settings["trajectory"], len(system.input_limits[0]))
    plot_run(run, trajectory)
    count = len(trajectory.t)
    if not count:
        return f"No cycle ran: the controller got no usable state. Results: {run.folder}"
    certified, values = int(trajectory.certified.sum()), trajectory.certificate
    lines = {"cycles": f"{count} in {trajectory.t[-1] + 1 / settings['rate']:.2f} s"}
    lines["certified"] = f"{certified} ({np.floor(1000 * certified / count) / 10:g}%)"
    if certified and run.plant is not None:
        lines["certified"] += (
            f", {false_certificates(trajectory, system, run.plant)} of them false on the true plant"
        )
    for status, cycles in Counter(trajectory.status[~trajectory.certified]).most_common():
        lines[status] = f"{cycles}; the first: {trajectory.reasons[status]}"
    if settings["controller"] != "collect":
        lines["certificate"] = (
            f"{values[0]:.4g} at first, {values.max():.4g} at most, {values[-1]:.4g} at the end"
        )
    lines["torque"] = (
        f"{np.abs(trajectory.torques).max():.3g} N·m at most, travel {trajectory.travel:.4g} N·m"
    )
    lines["solve"] = (
        f"median {np.median(trajectory.solve_ms):.3f} ms, worst {trajectory.solve_ms.max():.3f} ms"
    )
    if run.assembly.alarm:
        lines["alarm"] = run.assembly.alarm
    if os.path.exists(settings["store"]):
        with Store.open(settings["store"]) as store:
            lines["logged"] = f"{len(store)} tuples in {store.path}"
    lines["plot"] = str(run.folder / "run.png")
    title = f"{run.scenario}, {settings['controller']} controller"
    return "\n".join([title, *(f"  {name:<15}{text}" for name, text in lines.items())])
