"""report.html: one page that needs nothing else."""

from __future__ import annotations

import base64
import io
import math
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
from matplotlib.figure import Figure

from ..control.guarantee.ellipse import extents
from ..core.declaration import declared
from ..core.settings import ControllerSettings
from .estimate import NEAR
from .rig import Design

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 54rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100% } img { max-width: 100% }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem; border-bottom: 1px solid #ddd }
.verdict { padding: .8rem 1rem; border-left: .3rem solid; background: #eef7ee; border-color: #2a7d2a }
.verdict.failed { background: #fbeeee; border-color: #b52a2a }
"""


def headline(design: Design) -> str:
    """Return the outcome in one sentence."""
    if (proposal := design.proposal) is None:
        return f"Nothing is proved: {design.failure}."
    (angle, speed), level = extents(proposal.P, proposal.region), extents(proposal.P, proposal.level)[0]
    return (
        f"Proved: a region that reaches {angle:.3f} rad and {speed:.2f} rad/s is never left, and from "
        f"anywhere in it the pendulum is brought to within {level:.3f} rad of upright."
    )


def page(design: Design, source: str) -> str:
    """Return the report on a design from the store ``source``."""
    verdict = "verdict" if design.proposal else "verdict failed"
    parts = [f"<h1>Design from {escape(source)}</h1>", f'<p class="{verdict}">{escape(headline(design))}</p>']
    if design.data is not None and design.data.states.shape[1] == 2:
        parts.append(f'<img alt="The region over the data" src="data:image/png;base64,{_picture(design)}">')
    for title, content in (
        ("What is proved", _proof(design)),
        ("What it rests on", _assumptions(design)),
        ("The data", _data(design)),
        ("What would help most", _advice(design)),
    ):
        parts += [f"<h2>{title}</h2>", content] if content else []
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    body = "\n".join(parts)
    head += f"<title>Rig design</title><style>{_STYLE}</style>"
    return f'<!doctype html>\n<html lang="en">{head}\n{body}\n</html>\n'


def _paragraphs(*texts: str) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _proof(design: Design) -> str:
    if (p := design.proposal) is None:
        return ""
    return _paragraphs(
        f"V = {p.P[0, 0]:g}·θ² + {2 * p.P[0, 1]:g}·θ·θ̇ + θ̇². While the true state has V ≤ {p.region:g}, "
        f"every cycle has a certified torque, whatever torque is desired. "
        f"So dV/dt ≤ −{p.rate:g}·(V − {p.level:g}) "
        "at every instant.",
        f"The proof covered every estimate that such a state can give with {design.cells:,} cells, and found "
        f"one torque for the whole of each. It also holds for any level up to {p.region:g}, and for no other "
        "change to rig.yaml. Swinging up is not proved.",
    )


def _assumptions(design: Design) -> str:
    if design.estimate is None:
        return ""
    units = {name: setting.unit for name, setting in declared(ControllerSettings).items()}
    rows = [(n, f"{a.value:.4g} {units[n]}", a.origin, a.how) for n, a in design.assumptions.items()]
    return _table(("Setting", "Value", "Origin", "How"), rows) + _paragraphs(
        "Also assumed: the model's errors depend on the angle alone, and a measurement comes once per "
        "period, within 5% of it. Data can refute an estimate, but never prove it. The running controller "
        "holds every measurement against these bounds, and says refuted if they disagree."
    )


def _data(design: Design) -> str:
    if (found := design.estimate) is None:
        return ""
    model, count = found.model, sum(last - first + 1 for first, last, _ in found.left_out)
    text = _paragraphs(
        f"{len(found.data):,} tuples were used, and the {len(found.telling):,} most telling are kept; "
        f"{found.far:,} were further than {NEAR} rad from upright, which "
        f"is at {found.upright:.4f} rad in the store. They fit a pendulum of {model.mass:.4g} kg at "
        f"{model.length:.4g} m, with a viscous friction of {model.damping:.3g} N·m·s/rad and a dry one of "
        f"{found.friction:.3g} N·m. They support a region up to {found.box[0]:.2f} rad and "
        f"{found.box[1]:.2f} rad/s.",
        f"Bounds that were estimated without them held for {found.held_out:.2%} of the tuples.",
        f"{len(found.left_out)} stretches, of {count:,} tuples, were left out. "
        "A stretch is left out if a tuple in it misses the fit by "
        "more than its own bound and than 2.5 times what nine in ten do, as after a push or a stall.",
    )
    rows = [(f"{first} to {last}", f"{miss:.3g} rad/s²") for first, last, miss in found.left_out]
    return text + (_table(("Tuples", "Worst misfit"), rows) if rows else "")


def _advice(design: Design) -> str:
    rows = [
        (words, f"{region:.3f} rad", f"{level:.3f} rad") if level < region else (words, "still none", "")
        for words, region, level in design.advice
    ]
    note = _paragraphs("Each is a rough look on a grid of points, with the same certificate, and no proof.")
    return _table(("With", "Region", "Level"), rows) + note if rows else ""


def _picture(design: Design) -> str:
    data = design.estimate.data if design.estimate else design.data
    assert data is not None
    figure, some = Figure(figsize=(8, 5), layout="constrained"), slice(None, None, len(data) // 20_000 + 1)
    axes, strongest = figure.subplots(), float(np.abs(data.inputs).max()) or 1.0
    angles, speeds = data.states[some].T
    dots = axes.scatter(
        angles, speeds, 4, data.inputs[some, 0], cmap="coolwarm", vmin=-strongest, vmax=strongest
    )
    figure.colorbar(dots, label="recorded torque [N·m]")
    if proposal := design.proposal:
        turn = np.linspace(0, math.tau, 200)
        circle = np.linalg.solve(np.linalg.cholesky(proposal.P).T, np.array([np.cos(turn), np.sin(turn)]))
        axes.plot(*math.sqrt(proposal.region) * circle, "k", linewidth=2, label="proved region")
        axes.plot(*math.sqrt(proposal.level) * circle, "k--", label="level")
        axes.legend(loc="upper right")
    axes.set(xlabel="θ [rad]", ylabel="dθ/dt [rad/s]")
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return base64.b64encode(picture.getvalue()).decode()
