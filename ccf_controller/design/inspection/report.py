"""``ccf data inspect``: its findings as text, and the files that it leaves."""

from __future__ import annotations

import io
import itertools
import math
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...core.errors import InputError
from ...core.joints import column_names
from ...core.model import Pendulum
from ...core.settings import TaskSettings
from ...data.export import format_stretches
from ...data.tuples import LEAST_TUPLES, SPACING
from .bounds import ENOUGH_CHECKS, MOST_TUPLES, OVERLAP, TRAINING_SHARE, HoldOut, Suggestion
from .findings import Findings, inspect_store
from .fit import DICTATED, LEAST_VARIETY, UNKNOWN_GAIN
from .picture import draw

_MOST_LISTED = 8
_FILES = ("inspect.png", "bounds.yaml", "fitted.yaml")
_CAUTION = "# Estimates from ccf data inspect: data can refute a bound, never prove one.\n"
_GAIN_CAUTION = (
    "# CAUTION: these data cannot tell the input gain from the drift, so lipschitz_g is a guess.\n"
    "# Record with random torque steps before you drive a motor with these bounds.\n"
)


def output_folder(store: Path, wanted: Path | None) -> Path:
    """Return ``wanted`` if that overwrites nothing; by default, a new folder under ``ccf_runs``."""
    if wanted is None:
        folder = Path("ccf_runs", f"inspect_{store.stem}")
        numbers = itertools.count(2)
        while folder.exists():
            folder = folder.with_name(f"inspect_{store.stem}_{next(numbers)}")
        return folder
    if wanted.exists() and not wanted.is_dir():
        raise InputError(f"--out takes a folder, but {wanted} is a file")
    for name in _FILES:
        if (wanted / name).exists():
            raise InputError(f"{wanted / name} exists already, and is not overwritten: choose another --out")
    return wanted


def inspect(path: Path, settings: TaskSettings, folder: Path) -> tuple[str, bool]:
    """Return the report on a store, and whether its data contradict the bounds. Leave files in ``folder``."""
    findings = inspect_store(path, settings)
    picture = io.BytesIO()
    draw(findings, picture)
    files = {folder / "inspect.png": picture.getvalue()}
    if findings.task:
        caution = _CAUTION if findings.tells_gain else _CAUTION + _GAIN_CAUTION
        files[folder / "bounds.yaml"] = (caution + _parameters(findings.suggested, with_model=False)).encode()
    if findings.fitted:
        files[folder / "fitted.yaml"] = (_CAUTION + _parameters(findings.fitted, with_model=True)).encode()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for target, content in files.items():
            with target.open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None
    return "\n  ".join((f"{report(findings)}\n\nWrote", *map(str, files))), findings.is_refuted


def _parameters(suggestion: Suggestion, with_model: bool) -> str:
    """Return a suggestion as a ROS parameter file."""
    values: dict[str, Any] = {}
    if with_model and isinstance(suggestion.model, Pendulum):
        values = {"model": "pendulum", **asdict(suggestion.model)}
    for name in ("lipschitz_f", "lipschitz_g", "noise"):
        values[name] = getattr(suggestion.uncertainty, name)
    return yaml.safe_dump({"/**": {"ros__parameters": values}}, sort_keys=False)


def report(findings: Findings) -> str:
    """Return the whole report."""
    mapped = "suggested" if findings.is_refuted else "configured"
    sections = {
        f"{findings.path}: {len(findings.data):,} tuples of {', '.join(findings.joints)}": _sources(findings),
        "Coverage": _coverage(findings),
        "Configured bounds": _configured(findings),
        "Suggested bounds (estimates: data can refute a bound, never prove one)": _suggested(findings),
        "Fitted model (an estimate to start from)": _fitted(findings),
        f"Feasible states, under the {mapped} bounds": _certified(findings),
    }
    return "\n\n".join("\n  ".join((title, *lines)) for title, lines in sections.items() if lines)


def _sources(findings: Findings) -> list[str]:
    lines = [
        f"tuples {source.spans[0][0]} to {source.spans[-1][1] - 1}: {source.origin} (added {source.added})"
        for source in findings.sources
        if source.spans
    ]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [f"and {len(lines) - _MOST_LISTED} more sources"]
    if resting := len(findings.data) - len(findings.moving):
        lines.append(f"{resting:,} tuples are at rest. Fits leave them out; the suggested noise covers them.")
    if len(findings.moving) > MOST_TUPLES:
        lines.append(f"Fits, checks and maps use {MOST_TUPLES:,} of them; the suggested noise covers all.")
    return lines


def _span(values: np.ndarray) -> str:
    return f"{values.min():.3g} to {values.max():.3g}"


def _coverage(findings: Findings) -> list[str]:
    data = findings.data
    cover = findings.coverage
    count = len(findings.joints)
    lines = []
    varieties = {}  # By where they are, in words.
    steady = []
    for j, joint in enumerate(findings.joints):
        if (own := findings.acting_input(j)) is None:
            torque = "not driven (its torque is zero throughout)" if j in findings.driven else "not driven"
        else:
            torque = f"torque {_span(data.inputs[:, own])} N·m"
            varieties[f" on {joint}" if count > 1 else ""] = cover.varieties[:, own]
            if np.median(cover.varieties[:, own]) <= LEAST_VARIETY * np.abs(data.inputs[:, own]).max():
                steady.append(joint)
        lines.append(
            f"{joint}: θ {_span(data.states[:, j])} rad, θ̇ {_span(data.states[:, count + j])} rad/s, "
            f"{torque}; {cover.filled[j]:.0%} of that (θ, θ̇) range has data"
        )
    if len(varieties) > 1:
        varieties[" in its least varied combination"] = cover.variety
    for where, variety in varieties.items():
        low, usual = np.quantile(variety, (0.1, 0.5))
        lines.append(
            f"Variety of torque{where} among neighbours (sd): median {usual:.3g} N·m, "
            f"lowest tenth below {low:.3g}"
        )
    if not varieties:
        lines.append(
            "No torque acted, so the data show the drift alone. For the input gain, add a driven log."
        )
    elif not cover.is_varied:
        where = f" on {', '.join(steady) or 'each joint apart'}" if count > 1 else ""
        lines.append(
            f"That is too little to tell the input gain from the drift: add random torque steps{where}."
        )
    lines.append(
        f"Error bounds of tuples: median {np.median(data.noise):.3g}, most {data.noise.max():.3g} rad/s²"
    )
    return lines


def _tuples(findings: Findings, indices: list[int]) -> list[str]:
    data = findings.data
    count = len(findings.joints)
    torques = [column_names("torque", count)[j] for j in findings.driven]
    names = [*column_names("theta", count), *column_names("theta_dot", count), *torques]
    names += column_names("theta_ddot", count)
    lines = ["".join(f"{name:>13}" for name in ("tuple", *names))]
    for i in indices[:_MOST_LISTED]:
        values = (*data.states[i], *data.inputs[i], *data.derivatives[i, count:])
        lines.append(f"{i:>13}" + "".join(f"{value:>13.4g}" for value in values))
    return lines


def _configured(findings: Findings) -> list[str]:
    if findings.task is None or findings.configured is None:
        return [
            f"None: no model is set for {len(findings.joints)} joints. For the check and the map, "
            "give -p model:=module:object and a certificate."
        ]
    bounds = findings.task.uncertainty
    found = findings.configured
    values = f"lipschitz_f {bounds.lipschitz_f:g}, lipschitz_g {bounds.lipschitz_g:g}, noise {bounds.noise:g}"
    if not found.refuted:
        return [f"{values}: not contradicted at any of {found.probed} recorded states"]
    return [
        f"{values}: CONTRADICTED at {found.refuted} of {found.probed} recorded states",
        f"{len(found.tuples)} tuples take part in contradictions, most often:",
        *_tuples(findings, found.tuples),
    ]


def _length_for(held_out: int) -> str:
    """Say how long a log must be for so many tuples to be held out."""
    tuples = math.ceil((held_out + OVERLAP) / (1 - TRAINING_SHARE))
    return f"a source with {tuples} tuples in motion, which is {tuples * SPACING:.1f} s at 100 Hz or more"


def _check(check: HoldOut | None) -> list[str]:
    if check is None:
        return [
            "Held-out check: the first 70% of the data are not enough for one. "
            f"It takes at least {_length_for(LEAST_TUPLES)}."
        ]
    lines = [
        f"Held-out check: with the same estimate from the first 70% of each source, {check.inside:.1%} of "
        f"{check.count} later accelerations lie in the predicted interval, in {check.tuples} of the "
        f"{check.held_out} held-out tuples.",
        f"Its median width is {check.width:.3g} rad/s², or {check.model_width:.3g} without the measurement's "
        f"error; the accelerations span {check.spread:.3g}.",
    ]
    if check.inside < 0.95:
        lines.append("That is below 95%: the later data differ, so do not rely on these bounds.")
    elif check.tuples < ENOUGH_CHECKS:
        lines.append(
            f"It takes {ENOUGH_CHECKS} tuples to show 95%, so that says little: "
            f"record {_length_for(ENOUGH_CHECKS)}."
        )
    return lines


def _suggested(findings: Findings) -> list[str]:
    suggestion = findings.suggested
    title = (
        "For the configured model:"
        if findings.task
        else "For the whole dynamics, as if the model were q̈ = 0:"
    )
    lines = [
        title,
        *_parameters(suggestion, with_model=False).splitlines(),
        *_check(findings.suggested_check),
    ]
    jump = 2 * suggestion.surrogate.dry_friction
    if jump > max(0.25 * suggestion.uncertainty.noise, 0.02):
        lines.append(f"Of the noise, {jump:.3g} is the jump of dry friction when a joint reverses.")
    usual = max(np.quantile(suggestion.misses[findings.moving], 0.99), 0)
    oddest = _tuples(findings, np.argsort(-suggestion.misses)[:3].tolist())
    if bad := findings.bad:
        path = findings.path
        count = sum(stop - start for start, stop in bad.spans)
        old = shlex.quote(str(path))
        new = shlex.quote(str(path.with_stem(f"{path.stem}_clean")))
        lines += [
            f"A few tuples set the noise: without {count} of them, in {len(bad.spans)} stretch(es), "
            f"it is {bad.noise:.3g}. The oddest:",
            *oddest,
            "If a push or a fault of the recording caused them, and not the plant itself, leave them out:",
            f"  ccf data copy {old} --without {format_stretches(bad.spans)} --out {new}",
        ]
    elif suggestion.misses.max() > 2 * usual + 0.5 * np.median(findings.data.noise) + 1e-3:
        lines.append(f"A few tuples set the noise: 99% need at most {usual:.3g}. Look for pushes at:")
        lines += oddest
    if not findings.tells_gain:
        lines.append(
            "Caution: these data cannot tell the input gain from the drift, so lipschitz_g is a guess."
        )
    return lines


def _fitted(findings: Findings) -> list[str]:
    fit = findings.fit
    lines = []
    shown = [k for k in findings.coverage.acting if k not in findings.left_out]
    inputs = column_names("u", len(findings.joints))
    for j, joint in enumerate(findings.joints):
        pushes = [f"{fit.gain[j, k]:+.3g} {inputs[findings.driven[k]]}" for k in shown]
        lines.append(" ".join([f"{joint}: θ̈ ≈ {fit.gravity[j]:.3g} sin θ {fit.friction[j]:+.3g} θ̇", *pushes]))
        if (own := findings.acting_input(j)) is None:
            gain = "not driven"
        elif findings.tells_gain_of(own) and np.isfinite(fit.gain_error[j]):
            gain = f"input gain {fit.gain[j, own]:.3g} ± {fit.gain_error[j]:.2g}"
        else:
            gain = "input gain not determined"
        lines.append(f"  gravity term {fit.gravity[j]:.3g}, {gain}, residual sd {fit.spread[j]:.3g} rad/s²")
        if own is not None and (reason := findings.undetermined.get(own, DICTATED)) != DICTATED:
            lines.append(
                f"  {reason}, so the fit leaves it out" if own in findings.left_out else f"  {reason}"
            )
            lines.append("  if its motor was off, import with --column torque=none for it")
    if np.linalg.norm(fit.spread) > np.median(findings.data.noise) + 1e-6:
        lines.append(
            "The residual exceeds the tuples' error bounds: the plant is more than these terms, "
            "or its angles were logged in revolutions or degrees without a unit."
        )
    obstacle = fit.obstacle() if findings.tells_gain or len(findings.joints) > 1 else UNKNOWN_GAIN
    if (advice := fit.offset_advice()) not in obstacle:
        lines.append(f"Caution: {advice}.")
    if findings.fitted is None:
        return [*lines, f"No pendulum parameters: {obstacle}."]
    return [
        *lines,
        *_parameters(findings.fitted, with_model=True).splitlines(),
        *_check(findings.fitted_check),
    ]


def _certified(findings: Findings) -> list[str]:
    if not findings.maps:
        return []
    lines = [f"A torque within the limit is certified at {findings.certified:.1%} of the recorded states."]
    for joint, chart in zip(findings.joints, findings.maps):
        good = chart.margins[chart.margins >= 0]
        margin = f", with a median margin of {np.median(good):.3g}" if len(good) else ""
        lines.append(
            f"{joint}: {len(good) / chart.margins.size:.0%} of the map (θ {_span(chart.angles)}, "
            f"θ̇ {_span(chart.speeds)}) is certified{margin}."
        )
        for share, low, high in chart.wanted():
            lines.append(
                f"  More data would help at θ {low[0]:.2f} to {high[0]:.2f}, θ̇ {low[1]:.2f} to {high[1]:.2f} "
                f"({share:.1%} of the map)."
            )
        if blocked := np.mean(np.isfinite(chart.margins) & (chart.margins < 0) & ~chart.curable):
            lines.append(f"  On {blocked:.1%} of the map, the torque limit or the noise is in the way.")
        if void := np.mean(~np.isfinite(chart.margins)):
            lines.append(
                f"  On {void:.1%} of the map, no margin is known: the data contradict the bounds there."
            )
    return lines
