"""``ccf data inspect``: its findings as text, and the files that it leaves."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.joints import column_names
from ...core.model import Pendulum
from ...core.settings import TaskSettings
from ...data.export import format_stretches, tuple_header
from ...data.tuples import LEAST_TUPLES, SPACING
from ..folder import parameter_file, refuse_to_overwrite, write_files
from ..report import png_of
from .bounds import ENOUGH_CHECKS, MOST_TUPLES, OVERLAP, TRAINING_SHARE, HoldOut, Suggestion
from .findings import Findings
from .fit import LEAST_VARIETY, NOT_ACTING, UNKNOWN_GAIN
from .picture import draw

_Lines = Iterator[str]

_MOST_LISTED = 8
_CAUTION = "Estimates from ccf data inspect: data can refute a bound, never prove one.\n"
_GAIN_CAUTION = (
    "CAUTION: these data cannot tell the input gain from the drift, so lipschitz_g is a guess.\n"
    "Record with random torque steps before you drive a motor with these bounds.\n"
)


def output_folder(store: Path, wanted: Path | None) -> Path:
    """Return ``wanted`` if that overwrites nothing; by default, a new folder under ``ccf_runs``."""
    if wanted:
        refuse_to_overwrite(wanted, ("inspect.png", "bounds.yaml", "fitted.yaml"))
        return wanted
    folder = first = Path("ccf_runs", f"inspect_{store.stem}")
    number = 1
    while folder.exists():
        number += 1
        folder = Path(f"{first}_{number}")
    return folder


def inspect(path: Path, settings: TaskSettings, folder: Path) -> tuple[str, bool]:
    """Return the report on a store, and whether its data contradict the bounds. Leave files in ``folder``."""
    findings = Findings(path, settings)
    files: dict[str, str | bytes] = {"inspect.png": png_of(draw(findings))}
    if findings.task:
        caution = _CAUTION if findings.tells_gain else _CAUTION + _GAIN_CAUTION
        files["bounds.yaml"] = _parameters(findings.suggested, caution)
    if findings.fitted:
        files["fitted.yaml"] = _parameters(findings.fitted, _CAUTION, with_model=True)
    write_files(folder, files)
    written = "".join(f"\n  {folder / name}" for name in files)
    return f"{report(findings)}\n\nWrote{written}", findings.is_refuted


def _parameters(suggestion: Suggestion, comment: str = "", with_model: bool = False) -> str:
    """Return a suggestion as a ROS parameter file."""
    bounds = suggestion.uncertainty
    values = {"lipschitz_f": bounds.lipschitz_f, "lipschitz_g": bounds.lipschitz_g, "noise": bounds.noise}
    if with_model and isinstance(suggestion.model, Pendulum):
        return parameter_file({"model": "pendulum", **asdict(suggestion.model), **values}, comment)
    return parameter_file(values, comment)


def report(findings: Findings) -> str:
    """Return the whole report."""
    mapped = "suggested" if findings.is_refuted else "configured"
    sections = {
        f"{findings.path}: {len(findings.data):,} tuples of {', '.join(findings.joints)}": _sources(findings),
        "Coverage": _coverage(findings),
        "Configured bounds": _configured(findings),
        "Suggested bounds (estimates: data can refute a bound, never prove one)": _suggested(findings),
        "Fitted model (an estimate to start from)": _fitted(findings),
    }
    if findings.maps:
        sections[f"Feasible states, under the {mapped} bounds"] = _certified(findings)
    return "\n\n".join("\n  ".join((title, *lines)) for title, lines in sections.items())


def _sources(findings: Findings) -> _Lines:
    sources = [source for source in findings.sources if source.spans]
    for source in sources[:_MOST_LISTED]:
        spans = source.spans
        yield f"tuples {spans[0][0]} to {spans[-1][1] - 1}: {source.origin} (added {source.added})"
    if more := sources[_MOST_LISTED:]:
        yield f"and {len(more)} more sources"
    moving = len(findings.moving)
    if resting := len(findings.data) - moving:
        yield f"{resting:,} tuples are at rest. Fits leave them out; the suggested noise covers them."
    if moving > MOST_TUPLES:
        yield f"Fits, checks and maps use {MOST_TUPLES:,} of them; the suggested noise covers all."


def _span(values: Array, digits: str = ".3g") -> str:
    return f"{values.min():{digits}} to {values.max():{digits}}"


def _coverage(findings: Findings) -> _Lines:
    data = findings.data
    coverage = findings.coverage
    has_several = len(findings.joints) > 1
    angles, speeds = np.split(data.states.T, 2)
    torques = dict(zip(findings.driven, data.inputs.T))
    varieties = {}  # By where they are, in words.
    steady = []
    for j, joint in enumerate(findings.joints):
        if j in coverage.acting:
            torque = f"torque {_span(torques[j])} N·m"
            variety = varieties[f" on {joint}" if has_several else ""] = coverage.varieties[j]
            if np.median(variety) <= LEAST_VARIETY * np.abs(torques[j]).max():
                steady.append(joint)
        else:
            torque = "not driven (its torque is zero throughout)" if j in torques else "not driven"
        yield (
            f"{joint}: θ {_span(angles[j])} rad, θ̇ {_span(speeds[j])} rad/s, "
            f"{torque}; {coverage.filled[j]:.0%} of that (θ, θ̇) range has data"
        )
    if len(varieties) > 1:
        varieties[" in its least varied combination"] = coverage.variety
    for where, variety in varieties.items():
        yield (
            f"Variety of torque{where} among neighbours (sd): median {np.median(variety):.3g} N·m, "
            f"lowest tenth below {np.quantile(variety, 0.1):.3g}"
        )
    if not varieties:
        yield "No torque acted, so the data show the drift alone. For the input gain, add a driven log."
    elif not coverage.is_varied:
        where = f" on {', '.join(steady) or 'each joint apart'}" if has_several else ""
        yield f"That is too little to tell the input gain from the drift: add random torque steps{where}."
    yield f"Error bounds of tuples: median {np.median(data.noise):.3g}, most {data.noise.max():.3g} rad/s²"


def _tuples(findings: Findings, indices: Sequence[int]) -> _Lines:
    data = findings.data
    count = len(findings.joints)
    names = tuple_header(count)
    names[2 * count : 3 * count] = [names[2 * count + j] for j in findings.driven]
    yield "".join(f"{name:>13}" for name in ("tuple", *names))
    for i in indices[:_MOST_LISTED]:
        values = (*data.states[i], *data.inputs[i], *data.derivatives[i, count:])
        yield f"{i:>13}" + "".join(f"{value:>13.4g}" for value in values)


def _configured(findings: Findings) -> _Lines:
    found = findings.configured
    if not found:
        yield (
            f"None: no model is set for {len(findings.joints)} joints. For the check and the map, "
            "give -p model:=module:object and a certificate."
        )
        return
    bounds = found.uncertainty
    values = f"lipschitz_f {bounds.lipschitz_f:g}, lipschitz_g {bounds.lipschitz_g:g}, noise {bounds.noise:g}"
    verdict = f"CONTRADICTED at {found.refuted}" if found.refuted else "not contradicted at any"
    yield f"{values}: {verdict} of {found.probed} recorded states"
    if found.refuted:
        yield f"{len(found.tuples)} tuples take part in contradictions, most often:"
        yield from _tuples(findings, found.tuples)


def _length_for(held_out: int) -> str:
    """Say how long a log must be for so many tuples to be held out."""
    tuples = math.ceil((held_out + OVERLAP) / (1 - TRAINING_SHARE))
    return f"a source with {tuples} tuples in motion, which is {tuples * SPACING:.1f} s at 100 Hz or more"


def _check(check: HoldOut | None) -> _Lines:
    if check is None:
        yield (
            "Held-out check: the first 70% of the data are not enough for one. "
            f"It takes at least {_length_for(LEAST_TUPLES)}."
        )
        return
    yield (
        f"Held-out check: with the same estimate from the first 70% of each source, {check.inside:.1%} of "
        f"{check.count} later accelerations lie in the predicted interval, in {check.tuples} of the "
        f"{check.held_out} held-out tuples."
    )
    yield (
        f"Its median width is {check.width:.3g} rad/s², or {check.model_width:.3g} without the measurement's "
        f"error; the accelerations span {check.spread:.3g}."
    )
    if check.inside < 0.95:
        yield "That is below 95%: the later data differ, so do not rely on these bounds."
    elif check.tuples < ENOUGH_CHECKS:
        yield (
            f"It takes {ENOUGH_CHECKS} tuples to show 95%, so that says little: "
            f"record {_length_for(ENOUGH_CHECKS)}."
        )


def _suggested(findings: Findings) -> _Lines:
    suggestion = findings.suggested
    yield (
        "For the configured model:"
        if findings.task
        else "For the whole dynamics, as if the model were q̈ = 0:"
    )
    yield from _parameters(suggestion).splitlines()
    yield from _check(findings.suggested_check)
    jump = 2 * suggestion.surrogate.dry_friction
    if jump > max(0.25 * suggestion.uncertainty.noise, 0.02):
        yield f"Of the noise, {jump:.3g} is the jump of dry friction when a joint reverses."
    misses = suggestion.misses
    usual = max(np.quantile(misses[findings.moving], 0.99), 0)
    oddest = _tuples(findings, np.argsort(-misses)[:3].tolist())
    if bad := findings.bad:
        path = findings.path
        count = sum(stop - start for start, stop in bad.spans)
        old = shlex.quote(str(path))
        new = shlex.quote(str(path.with_stem(f"{path.stem}_clean")))
        yield (
            f"A few tuples set the noise: without {count} of them, in {len(bad.spans)} stretch(es), "
            f"it is {bad.noise:.3g}. The oddest:"
        )
        yield from oddest
        yield "If a push or a fault of the recording caused them, and not the plant itself, leave them out:"
        yield f"  ccf data copy {old} --without {format_stretches(bad.spans)} --out {new}"
    elif misses.max() > 2 * usual + 0.5 * np.median(findings.data.noise) + 1e-3:
        yield f"A few tuples set the noise: 99% need at most {usual:.3g}. Look for pushes at:"
        yield from oddest
    if not findings.tells_gain:
        yield "Caution: these data cannot tell the input gain from the drift, so lipschitz_g is a guess."


def _fitted(findings: Findings) -> _Lines:
    coverage = findings.coverage
    fits = findings.fits
    inputs = column_names("u", len(fits))
    shown = [k for k in coverage.acting if k not in findings.left_out]
    for j, (joint, fit, problem) in enumerate(zip(findings.joints, fits, findings.gain_problems)):
        pushes = "".join(f" {fit.gains[k]:+.3g} {inputs[k]}" for k in shown)
        yield f"{joint}: θ̈ ≈ {fit.gravity:.3g} sin θ {fit.friction:+.3g} θ̇{pushes}"
        if j not in coverage.acting:
            gain = "not driven"
        elif coverage.is_varied and not problem:
            gain = f"input gain {fit.gain:.3g} ± {fit.gain_error:.2g}"
        else:
            gain = "input gain not determined"
        yield f"  gravity term {fit.gravity:.3g}, {gain}, residual sd {fit.spread:.3g} rad/s²"
        if problem in NOT_ACTING:
            yield f"  {problem}" if j in shown else f"  {problem}, so the fit leaves it out"
            yield "  if its motor was off, import with --column torque=none for it"
    if math.hypot(*(fit.spread for fit in fits)) > np.median(findings.data.noise) + 1e-6:
        yield (
            "The residual exceeds the tuples' error bounds: the plant is more than these terms, "
            "or its angles were logged in revolutions or degrees without a unit."
        )
    fit, *others = fits
    obstacle = fit.obstacle if findings.tells_gain or others else UNKNOWN_GAIN
    if fit.offset_advice not in obstacle:
        yield f"Caution: {fit.offset_advice}."
    if findings.fitted:
        yield from _parameters(findings.fitted, with_model=True).splitlines()
        yield from _check(findings.fitted_check)
    else:
        yield f"No pendulum parameters: {obstacle}."


def _certified(findings: Findings) -> _Lines:
    yield f"A torque within the limit is certified at {findings.certified:.1%} of the recorded states."
    for joint, chart in zip(findings.joints, findings.maps):
        angles, speeds, margins, curable = chart
        good = margins[margins >= 0]
        margin = f", with a median margin of {np.median(good):.3g}" if len(good) else ""
        yield (
            f"{joint}: {good.size / margins.size:.0%} of the map (θ {_span(angles)}, "
            f"θ̇ {_span(speeds)}) is certified{margin}."
        )
        for cells in chart.wanted():
            yield (
                f"  More data would help at θ {_span(cells[:, 0], '.2f')}, θ̇ {_span(cells[:, 1], '.2f')} "
                f"({len(cells) / margins.size:.1%} of the map)."
            )
        known = np.isfinite(margins)
        if blocked := np.mean(known & (margins < 0) & ~curable):
            yield f"  On {blocked:.1%} of the map, the torque limit or the noise is in the way."
        if void := np.mean(~known):
            yield f"  On {void:.1%} of the map, no margin is known: the data contradict the bounds there."
