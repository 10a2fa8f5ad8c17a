"""What a design says, in one layout for every kind of rig: its headline, its summary and report.html."""

from __future__ import annotations

import base64
import io
import math
import shlex
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..core.dataset import thinned
from ..core.declaration import declared
from ..core.settings import ControllerSettings
from .folder import REPORT, RIG, SHIELD, UNPROVED
from .result import Comparison, Design, Lines, Part, Picture, ProvedSet, Table

_CONDITIONS = (
    "This holds while the error bounds hold, from a start inside the set, and while every cycle is timely. "
    "A fault sends zero torque, which lets the rig fall."
)
_NEXT_LINE = "\n".ljust(18)  # Of the summary, under the text of the line before.
_MOST_DOTS = 10_000
_COLOURS = {RIG: "tab:blue", SHIELD: "tab:green"}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 54rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100% } img { max-width: 100% }
tr:first-child { font-weight: bold }
td { text-align: left; vertical-align: top; padding: .3rem .6rem; border-bottom: 1px solid #ddd }
.verdict { padding: .8rem 1rem; border-left: .3rem solid; background: #eef7ee; border-color: #2a7d2a }
.verdict.warned { background: #fdf5e2; border-color: #b9800f }
.verdict.failed { background: #fbeeee; border-color: #b52a2a }
"""


class Context(NamedTuple):
    """The circumstances of a design.

    Attributes:
        source: The name of the file that it was made from.
        folder: Where its files go.
        wiring: How the user has connected the rig, as further lines for the files.
        is_from_python: Whether its user runs Python, and not ROS.
        longest_hold: The longest time between two commands of the experiment, in s; None without one.
    """

    source: str
    folder: Path
    joints: list[str]
    wiring: Lines
    is_from_python: bool = False
    longest_hold: float | None = None


def headline(design: Design, proved: ProvedSet | None) -> str:
    """Return what is proved and on which conditions, or why nothing is. A warning comes first."""
    outcome = f"Nothing is proved: {design.failure}."
    if proved:
        outcome = f"Proved: {proved.headline}. {_CONDITIONS}"
    return "".join(f"Warning: {warning} " for warning in design.warnings) + outcome


def _purposes(design: Design) -> dict[str, str]:
    """Return what each file is for, by its name."""
    if design.region:
        shield = design.shield
        for_policy = f"{shield.purpose}: {shield.headline}" if shield else f"is the same as {RIG}"
        return {RIG: design.region.purpose, SHIELD: for_policy}
    if design.unproved is None:
        return {}
    return {UNPROVED: f"{design.unproved_purpose} all the same, with no guarantee"}


def _stalls(design: Design, context: Context) -> list[str]:
    """Return sentences on the stall that each set survives, on the timeout, and on those that were seen."""
    if design.region is None:
        return []
    period = 1 / design.assumptions["rate"].value
    lines = design.parameters | context.wiring
    timeout = lines.get("state_timeout", ControllerSettings.state_timeout) - period
    sentences = []
    for name, proved in design.sets:
        if proved.stall is None:
            sentences.append(f"{name} is not proved to survive any stall.")
            continue
        seconds, interval, condition = proved.stall
        how_often = f"once in {math.ceil(1e3 * interval) / 1e3:g} s {condition}".strip()
        too_long = 1e3 * max(min(seconds, timeout), 0)
        sentences.append(f"{name} survives a command that stands {too_long:.1f} ms too long, {how_often}.")
    sentences.append(f"After a stall of {1e3 * timeout:.1f} ms, state_timeout sends zero torque.")
    if context.longest_hold is not None:
        seen = max(context.longest_hold - period, 0)
        verdict = "which is long enough for that" if seen >= timeout else "too short for that"
        sentences.append(f"The longest stall in the experiment was {1e3 * seen:.1f} ms, {verdict}.")
    return sentences


def summary(design: Design, context: Context) -> str:
    """Return the text for the terminal: the result first, then the files and how to run them."""
    files = _purposes(design)
    lines = {
        **files,
        "stalls": _NEXT_LINE.join(_stalls(design, context)),
        "would help": design.best_advice,
        "report": context.folder / REPORT,
    }
    for label, name in zip(("run it with", "with a policy"), files):
        config = str(context.folder / name)
        if context.is_from_python:
            lines[label] = f"loop = ccf.ControlLoop(config={config!r})"
        else:
            lines[label] = f"ros2 launch ccf_controller hardware.launch.py config:={shlex.quote(config)}"
    if assumed := [name for name, each in design.assumptions.items() if each.origin == "assumed"]:
        lines["assumed"] = f"{', '.join(assumed)}: give your rig's own with -p"
    details = "".join(f"\n  {label:<15}{text}" for label, text in lines.items() if text)
    return headline(design, design.region) + details


def report(design: Design, context: Context) -> str:
    """Return report.html, one page that needs no other file."""
    overview: list[Part] = [Table(("File", "What it is for"), list(_purposes(design).items()))]
    if design.comparison and not design.region:
        overview.append(_motion_against_fit(design.comparison))
    if design.planes:
        overview.append(_sets_over_data(design))
    sections: dict[str, Sequence[Part]] = {
        **{f"What is proved for {name}": each.statement for name, each in design.sets},
        "Late commands": _stalls(design, context),
        "What it rests on": [_assumptions(design), *design.caveats],
        "The data": design.findings,
        "What would help most": design.advice,
    }
    verdict = "verdict"
    if not design.region:
        verdict += " failed"
    elif design.warnings:
        verdict += " warned"
    lines = [
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Rig design</title><style>{_STYLE}</style>",
        f"<h1>Design from {escape(context.source)}</h1>",
        f'<p class="{verdict}">{escape(headline(design, design.region))}</p>',
        *map(_html, overview),
    ]
    for title, parts in sections.items():
        if content := "".join(map(_html, parts)):
            lines.append(f"<h2>{title}</h2>{content}")
    return "\n".join(lines) + "\n</html>\n"


def png_of(figure: Figure) -> bytes:
    """Return a figure as the content of a PNG file."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100)
    return png.getvalue()


def _html(part: Part) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    if isinstance(part, Picture):
        source = base64.b64encode(png_of(part.figure)).decode()
        return f'<img alt="{escape(part.description)}" src="data:image/png;base64,{source}">'
    lines = ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in (part.header, *part.rows)]
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>" if part.rows else ""


def _assumptions(design: Design) -> Table:
    """A carried pole's units differ by joint, so a pair of values is left without one."""
    settings = declared(ControllerSettings)
    rows = []
    for name, (value, origin, how) in design.assumptions.items():
        numbers = np.atleast_1d(value)
        text = ", ".join(f"{number:.4g}" for number in numbers)
        if len(numbers) > 2:
            text = f"{len(numbers)} values in"
        unit = settings[name].unit
        if len(design.planes) > 1 and unit not in ("s", "Hz"):
            unit = ""
        rows.append((name, f"{text} {unit}", origin, how))
    return Table(("Setting", "Value", "Origin", "How"), rows)


def _sets_over_data(design: Design) -> Picture:
    """Draw each joint's phase plane, with the data, the physical limits and the proved sets."""
    figure = Figure(figsize=(8.5, 5.5), layout="constrained")
    panels = figure.subplots(1, len(design.planes), squeeze=False)[0]
    for joint, plane in enumerate(design.planes):
        axes = panels[joint]
        dots = thinned(plane.states, _MOST_DOTS)
        axes.plot(*dots.T, ".", color="0.75", markersize=2, label="recorded")
        for label, line in plane.limits.items():
            axes.plot(*line.T, color="tab:red", label=label)
        for name, proved in design.sets:
            for (label, line), style in zip(proved.outlines[joint].items(), ("-", "--", ":")):
                axes.plot(*line.T, style, color=_COLOURS[name], linewidth=2, label=f"{name}: {label}")
        axes.set(xlabel=plane.labels[0], ylabel=plane.labels[1])
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2 // len(panels), frameon=False)
    return Picture("The proved sets and the physical limits, over the data", figure)


def _motion_against_fit(comparison: Comparison) -> Picture:
    """Draw the angle. If there is a fit, also draw the accelerations beside its own, and the residual."""
    t, angles, accelerations, is_timed = comparison
    rows = 3 if accelerations else 1
    figure = Figure(figsize=(8, 1 + 2 * rows), layout="constrained")
    panels = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
    panels[0].plot(t, angles, ".", markersize=2)
    panels[0].set(ylabel="angle [rad]")
    if accelerations:
        seen, residuals = accelerations
        _, middle, bottom = panels
        middle.plot(t, seen, ".", markersize=4, label="recorded")
        middle.plot(t, seen - residuals, ".", markersize=1.5, label="fit")
        middle.set(ylabel="acceleration [rad/s²]")
        middle.legend(loc="upper right", markerscale=3)
        bottom.plot(t, residuals, "k.", markersize=2)
        bottom.set(ylabel="recorded − fit [rad/s²]")
    panels[-1].set(xlabel="time [s]" if is_timed else "tuple")
    return Picture("The recorded motion against the fit", figure)
