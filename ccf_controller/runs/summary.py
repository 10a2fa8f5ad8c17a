"""What a finished run is summed up with."""

from __future__ import annotations

import os
from collections import Counter

import numpy as np

from ..control.task import Task
from ..core.model import Model, predict
from ..data.store import Store
from .plots import plot_run
from .preparation import Run
from .recorded import Trajectory, read_outages


def false_certificates(trajectory: Trajectory, task: Task, plant: Model) -> int:
    """Count the certified cycles whose torque breaks Ċ ≤ −α(C) on ``plant``, at the measured state."""
    states = trajectory.states[trajectory.certified]
    derivatives = predict(plant, states, trajectory.torques[trajectory.certified])
    hard = [task.certificates[k] for k in task.hard]
    return sum(
        any(np.dot(c.gradient(x), slope) + c.comparison(c.value(x)) > 1e-9 for c in hard)
        for x, slope in zip(states, derivatives)
    )


def report(run: Run) -> str:
    """Draw run.png, and return the summary."""
    settings, task = run.settings, run.factory.stages.task
    if not os.path.exists(settings.trajectory):
        return "The run ended before the controller was ready."
    trajectory = Trajectory.read(settings.trajectory, len(task.input_limits[0]))
    plot_run(run, trajectory)
    count = len(trajectory.t)
    if not count:
        return f"No cycle ran: the controller got no usable state. Results: {run.folder}"
    certified, values = int(trajectory.certified.sum()), trajectory.certificate
    lines = {"cycles": f"{count} in {trajectory.t[-1] + 1 / settings.rate:.2f} s"}
    lines["certified"] = f"{certified} ({np.floor(1000 * certified / count) / 10:g}%)"
    if certified and run.plant is not None:
        lines["certified"] += (
            f", {false_certificates(trajectory, task, run.plant)} of them false on the true plant"
        )
    for status, cycles in Counter(trajectory.status[~trajectory.certified]).most_common():
        lines[status] = f"{cycles}; the first: {trajectory.reasons[status]}"
    outages = read_outages(run.folder)
    lines["faults"] = (
        f"{sum(o.fault for o in outages)}, and {sum(o.seconds for o in outages):.2f} s at zero torque"
    )
    if outages:
        lines["faults"] += f"; the longest: {max(outages, key=lambda outage: outage.seconds).reason}"
    if settings.controller != "collect":
        lines["certificate"] = (
            f"{values[0]:.4g} at first, {values.max():.4g} at most, {values[-1]:.4g} at the end"
        )
    lines["torque"] = (
        f"{np.abs(trajectory.torques).max():.3g} N·m at most, travel {trajectory.travel:.4g} N·m"
    )
    lines["solve"] = (
        f"median {np.median(trajectory.solve_ms):.3f} ms, worst {trajectory.solve_ms.max():.3f} ms"
    )
    if run.factory.alarm:
        lines["alarm"] = run.factory.alarm
    if os.path.exists(settings.store):
        with Store.open(settings.store) as store:
            lines["logged"] = f"{len(store)} tuples in {store.path}"
    lines["plot"] = str(run.folder / "run.png")
    title = f"{run.scenario}, {settings.controller} controller"
    return "\n".join([title, *(f"  {name:<15}{text}" for name, text in lines.items())])
