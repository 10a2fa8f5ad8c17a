"""The summary that is printed at the end of a run."""

from __future__ import annotations

import math
import os
from collections import Counter

import numpy as np

from ...core.decision import Status
from ...data.store import Store
from ...nodes.view.scene import enforces_certificates
from ...rigs import kind_of
from ..start.preparation import Run
from .judge import Outcome, conclude, count_false
from .plots import plot_run
from .recorded import read_outages


def report(run: Run) -> tuple[str, int]:
    """Judge the run, draw run.png, and after commissioning design. Return the summary and the exit code."""
    is_commissioning = run.settings.controller == "commission"
    if not os.path.exists(run.settings.trajectory):
        return "The run ended before the controller was ready.", int(is_commissioning)
    outcome = conclude(run)
    plot_run(run, outcome)
    if not is_commissioning:
        return _summary(f"{run.scenario}, {run.settings.controller} controller", run, outcome), 0
    from .designing import design_run

    result = design_run(run, outcome.trajectory)
    return f"{result}\n\n{_summary('The experiment', run, outcome)}", int(not result.proved)


def _summary(title: str, run: Run, outcome: Outcome) -> str:
    settings = run.settings
    trajectory = outcome.trajectory
    history = outcome.history
    if history is None:
        return f"No cycle ran: the controller got no usable state. Results: {run.folder}"
    lines = {"cycles": f"{len(trajectory.t)} in {trajectory.t[-1] + 1 / settings.rate:.2f} s"}
    counts = Counter(trajectory.status[~trajectory.certified])
    if enforces_certificates(settings):
        lines |= _certified_lines(run, outcome)
    elif settings.controller == "commission":
        del counts[Status.UNPROVED.value]  # No cycle of an experiment is proved, and that is no news.
    for status, count in counts.most_common():
        first = trajectory.t[trajectory.status == status][0]
        lines[status] = f"{count}; the first, at {first:.2f} s: {trajectory.reasons[status]}"

    outages = read_outages(run.folder)
    faults = sum(outage.fault for outage in outages)
    lines["faults"] = f"{faults}, and {sum(outage.seconds for outage in outages):.2f} s at zero torque"
    if outages:
        lines["faults"] += f"; the longest: {max(outages, key=lambda outage: outage.seconds).reason}"
    if enforces_certificates(settings):
        values = history.values.max(axis=0)
        highest = np.nanmax(values, initial=-np.inf)
        lines["certificate"] = (
            f"{values[0]:.4g} at {history.t[0]:.2f} s, {highest:.4g} at most since then, "
            f"{values[-1]:.4g} at the end"
        )
        lines["bound"] = f"on the {outcome.source} state, the certificate {history.words}"
    if outcome.clearance <= 0:
        lines["stops"] = f"the {outcome.source} position REACHED a stop"
    elif settings.stop_angles:
        lines["stops"] = (
            f"none was reached: the {outcome.source} position kept {outcome.clearance:.3g} from them"
        )

    unit = kind_of(settings).appearance().command_unit
    greatest = f"{np.abs(trajectory.torques).max():.3g} {unit}".strip()
    travel = f"{trajectory.travel:.4g} {unit}".strip()
    lines["torque" if unit else "command"] = f"{greatest} at most; its changes add up to {travel}"
    times = trajectory.solve_ms
    lines["computing"] = f"{np.median(times):.3f} ms per cycle in the median, {times.max():.3f} ms at most"
    if run.factory.alarm:
        lines["alarm"] = run.factory.alarm
    if os.path.exists(settings.store):
        with Store.open(settings.store) as store:
            lines["logged"] = f"{len(store)} tuples in {store.path}"
    lines["plot"] = str(run.folder / "run.png")
    return "\n".join([title, *(f"  {name:<15}{text}" for name, text in lines.items())])


def _certified_lines(run: Run, outcome: Outcome) -> dict[str, str]:
    """A certificate is false if it broke what its guarantee promises. What else it broke is told too."""
    certified = outcome.trajectory.certified
    count = certified.sum()
    lines = {}
    if count and run.settings.swing_up:
        first = certified.argmax()
        t = outcome.trajectory.t[first]
        lines["handover"] = f"from the swing-up at {t:.2f} s; {certified[first:].mean():.1%} certified since"
    percent = math.floor(1000 * count / len(certified)) / 10  # Never rounded up to 100.
    lines["certified"] = f"{count} ({percent:g}%)"
    verdict = outcome.verdict
    if not count or verdict is None:
        return lines
    lines["certified"] += f", {count_false(verdict.promised)} of them false on the true plant"
    if run.settings.guarantee == "continuous":
        lines["certified"] += " at any instant"
    elif in_between := count_false(verdict.throughout):
        lines["in between"] = (
            f"{in_between} broke the condition while their torque was held, "
            f"by up to {verdict.throughout.max():.2g}; only guarantee:=continuous promises that time"
        )
    return lines
