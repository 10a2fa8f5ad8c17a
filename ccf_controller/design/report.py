"""report.html: one page that needs nothing else."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from ..core.declaration import declared
from ..core.settings import ControllerSettings
from .pictures import motion_against_fit, region_over_data
from .proof import UNEVEN
from .result import Design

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
    return f"Proved, if the bounds hold: {proposal.headline}."


def report(design: Design, source: str) -> str:
    """Return the report on a design from the file ``source``."""
    verdict = "verdict" if design.proposal else "verdict failed"
    parts = [f"<h1>Design from {escape(source)}</h1>", f'<p class="{verdict}">{escape(headline(design))}</p>']
    data = design.estimate.data if design.estimate else design.data
    if design.comparison is not None and design.proposal is None:
        parts.append(image("The recorded motion against the fit", motion_against_fit(design.comparison)))
    if data is not None and data.states.shape[1] == 2:
        parts.append(image("The region over the data", region_over_data(data, design.proposal)))
    for title, content in design.sections.items() or (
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


def image(words: str, png: str) -> str:
    return f'<img alt="{words}" src="data:image/png;base64,{png}">'


def paragraphs(*texts: str) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _proof(design: Design) -> str:
    if (p := design.proposal) is None:
        return ""
    return paragraphs(
        *p.statement,
        f"The proof covered every estimate that such a state can give with {design.cells:,} cells, and found "
        "one torque for the whole of each.",
    )


def _assumptions(design: Design) -> str:
    if design.estimate is None:
        return ""
    units = {name: setting.unit for name, setting in declared(ControllerSettings).items()}
    rows = [(n, f"{_numbers(a.value)} {units[n]}", a.origin, a.how) for n, a in design.assumptions.items()]
    return table(("Setting", "Value", "Origin", "How"), rows) + paragraphs(
        "Also assumed: the model's errors depend on the angle alone; every measurement comes within "
        f"{UNEVEN:.0%} of a period of a steady beat; and no state is older than the computer's share of the "
        "delay when its torque is sent. Data can refute an estimate, but never prove it. The running "
        "controller holds every measurement against these bounds, and says refuted if they disagree.",
        "The proof is of a rigid joint whose torque acts after a pure delay. Where there is backlash, a "
        "belt or "
        "a lag of the current, it is of the rigid motion that stays within position_error of the corrected "
        "positions. The link itself can differ from that for a moment after a step of torque.",
    )


def _numbers(value: object) -> str:
    values = np.atleast_1d(np.asarray(value, dtype=float))
    return " to ".join(f"{each:.4g}" for each in values) if len(values) <= 2 else f"{len(values)} values in"


def _data(design: Design) -> str:
    if (found := design.estimate) is None:
        return ""
    model = found.model
    text = paragraphs(
        f"θ = 0 is at {found.zero:.4f} rad in the data. They fit a pendulum of {model.mass:.4g} kg at "
        f"{model.length:.4g} m under a gravity of {model.gravity:.3g} m/s², with a viscous friction of "
        f"{model.damping:.3g} N·m·s/rad and a dry one of "
        f"{found.friction:.3g} N·m. They reach {found.box[0]:.2f} rad from the middle, and "
        f"{found.box[1]:.2f} rad/s.",
        *found.findings,
    )
    if not found.left_out:
        return text
    text += paragraphs(
        "These were left out, as they miss the fit by far more than all others. A push or a stall does that."
    )
    return text + table(("Stretch", "Worst misfit"), found.left_out)


def _advice(design: Design) -> str:
    rows = [(words, f"{region:.3f} rad", f"{level:.3f} rad") for words, region, level in design.advice]
    note = paragraphs("Each is a rough look on a grid of points, with the same certificate, and no proof.")
    return table(("With", "Region", "Level"), rows) + note if rows else ""
