"""What a finished run is summed up with."""

from __future__ import annotations

import os
from collections import Counter

import numpy as np

from ...data.store import Store
from ..start.preparation import Run
from .outcome import Outcome, conclude
from .plots import plot_run
from .recorded import read_outages


def report(run: Run) -> tuple[str, int]:
    """Judge the run, draw run.png, and after commissioning design. Return the summary and the exit code."""
    commissions = run.settings.controller == "commission"
    if not os.path.exists(run.settings.trajectory):
        return "The run ended before the controller was ready.", int(commissions)
    outcome = conclude(run)
    plot_run(run, outcome)
    if not commissions:
        return _summary(run, outcome), 0
    from .designing import design_run

    result = design_run(run.settings, run.given, outcome.trajectory, run.folder)
    return f"{_summary(run, outcome)}\n{result}", int(not result.proved)


def _summary(run: Run, outcome: Outcome) -> str:
    settings, trajectory, course = run.settings, outcome.trajectory, outcome.course
    if course is None:
        return f"No cycle ran: the controller got no usable state. Results: {run.folder}"
    lines = {"cycles": f"{len(trajectory.t)} in {trajectory.t[-1] + 1 / settings.rate:.2f} s"}
    if settings.swing_up and trajectory.certified.any():
        first = int(trajectory.certified.argmax())
        lines["handover"] = (
            f"at {trajectory.t[first]:.2f} s; {trajectory.certified[first:].mean():.1%} certified since"
        )
    lines.update(_certified(outcome, settings.guarantee == "continuous"))
    for status, cycles in Counter(trajectory.status[~trajectory.certified]).most_common():
        first = trajectory.t[trajectory.status == status][0]
        lines[status] = f"{cycles}; the first, at {first:.2f} s: {trajectory.reasons[status]}"
    outages = read_outages(run.folder)
    lines["faults"] = (
        f"{sum(o.fault for o in outages)}, and {sum(o.seconds for o in outages):.2f} s at zero torque"
    )
    if outages:
        lines["faults"] += f"; the longest: {max(outages, key=lambda outage: outage.seconds).reason}"
    if settings.controller not in ("collect", "commission", "balance"):
        values, which = course.values, "true" if outcome.verdict else "measured"
        lines["certificate"] = (
            f"{values[0]:.4g} at first, {np.nanmax(values, initial=-np.inf):.4g} at most, "
            f"{values[-1]:.4g} at the end"
        )
        lines["bound"] = f"on the {which} state, the certificate {course.words}"
    if settings.stop_angles:
        which = "true" if outcome.verdict else "measured"
        lines["stops"] = (
            f"none was reached: the {which} position kept {outcome.clearance:.3g} from them"
            if outcome.clearance > 0
            else f"the {which} position REACHED a stop"
        )
    name, unit = ("command", "") if settings.carries_pole else ("torque", " N·m")
    lines[name] = (
        f"{np.abs(trajectory.torques).max():.3g}{unit} at most, travel {trajectory.travel:.4g}{unit}"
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


def _certified(outcome: Outcome, continuous: bool) -> dict[str, str]:
    """A certificate is false if it broke what its guarantee promises. What else it broke is told too."""
    certified, verdict = outcome.trajectory.certified, outcome.verdict
    count = int(certified.sum())
    lines = {"certified": f"{count} ({np.floor(1000 * count / len(certified)) / 10:g}%)"}
    if count and verdict:
        lines["certified"] += f", {verdict.false(certified, continuous)} of them false on the true plant"
        if continuous:
            lines["certified"] += " at any instant"
        elif broken := verdict.false(certified, throughout=True):
            lines["in between"] = (
                f"{broken} broke the condition while their torque was held, by up to "
                f"{verdict.throughout[certified].max():.2g}; only guarantee:=continuous promises that time"
            )
    return lines
