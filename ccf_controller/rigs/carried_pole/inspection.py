"""A further recording, held against the bounds of a rig.yaml or an unproved.yaml."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...control.guarantee.timing import Timing
from ...control.underactuated.model import CarriedPole
from ...core.arrays import Array
from ...core.errors import InputError
from ...core.settings import ControllerSettings
from ...data.store import Store, load_dataset
from ...design.bounds import refutations
from ...design.fit import Missing
from ...design.timing import onsets
from .estimation import (
    SETTLING,
    PoleMonitor,
    WindowForces,
    near_upright,
    record_of,
    stated_bounds,
    window_forces,
)
from .fit import NEAR, Motion

_SAME_RATE = 0.05  # Share by which a recording's rate may differ from that of the bounds.


def inspect(path: Path, settings: ControllerSettings, folder: Path) -> tuple[str, bool]:
    """Return the report, and whether the data contradict the bounds. Leave inspect.png in ``folder``."""
    if not any(settings.dynamics):
        raise InputError(
            f"kind {settings.kind} needs -p config:=FILE, as `ccf design` writes it, "
            "to hold the store against"
        )
    model = CarriedPole.checked(settings.dynamics)
    names = settings.joint_names
    bounds = stated_bounds(settings)
    if np.min(bounds) < 0:
        raise InputError(
            f"kind {settings.kind} needs position_error and disturbance, as `ccf design` writes them"
        )
    with Store.open(path) as store:
        if len(store.joints) != 2 or store.driven != settings.driven:
            raise InputError(
                f"kind {settings.kind} needs a store of a driven joint and an undriven pole, "
                f"but {path} is none"
            )
        samples = store.samples()
    try:
        source = _motion_of(samples, settings) if samples else load_dataset(path)
        seen = window_forces(source, model)
    except Missing as error:
        raise InputError(f"{path}: {error}") from None

    lines = [f"{path} against the bounds of {', '.join(names)}, within {NEAR:g} rad of upright"]
    least = [each.least(model, bounds.position_error) for each in seen]
    windows = np.vstack(least)
    beyond = np.sum(windows > bounds.disturbance, axis=0)
    for j, name in enumerate(names):
        lines.append(
            f"  {name:<15}disturbance {bounds.disturbance[j]:.4g}: {beyond[j]:,} of {len(windows):,} windows "
            f"are beyond it. The force is at least {windows[:, j].max(initial=0):.4g}, "
            f"and its mean over {seen[0].seconds:.2f} s reaches {np.abs(seen[0].forces[:, j]).max():.4g}"
        )
    refuted = []
    monitored = "not run: it needs a log's own samples, and this store has only tuples"
    if isinstance(source, Motion):
        lines[0] += (
            f" and from {SETTLING:g} s into each recording, when no hand should hold the pole any more"
        )
        usable = near_upright(source)
        monitored = f"agrees in all {usable.sum():,} cycles"
        if refuted := refutations(source.record, usable, PoleMonitor(source, model, settings, bounds)):
            monitored = (
                f"refutes them {len(refuted):,} time(s) in {usable.sum():,} cycles, "
                f"first at {refuted[0][0]:.2f} s"
            )
    lines.append(f"  {'monitor':<15}{monitored}")
    is_contradicted = bool(refuted or beyond.any())
    if is_contradicted:
        lines.append("The data contradict the bounds.")
    else:
        lines.append("The bounds stand. Data can refute a bound, never prove one.")
    picture = _write(_figure(seen, least, bounds.disturbance, names), folder)
    return "\n".join([*lines, "", "Wrote", f"  {picture}"]), is_contradicted


def _motion_of(samples: list[Array], settings: ControllerSettings) -> Motion:
    record = record_of(samples, settings).without_rest()
    if abs(record.period * settings.rate - 1) > _SAME_RATE:
        raise InputError(
            f"the store was recorded at {1 / record.period:.4g} Hz, "
            f"but the bounds are for {settings.rate:g} Hz"
        )
    return Motion(
        record.corrected(sum(settings.stamp_error) / 2), *onsets(record, Timing.from_settings(settings))
    )


def _figure(seen: list[WindowForces], least: list[Array], disturbance: Array, names: list[str]) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    for j, axes in enumerate(figure.subplots(2, sharex=True)):
        means = seen[0].forces[:, j]
        axes.plot(np.linspace(0, 100, len(means)), means, label=f"mean over {seen[0].seconds:.2f} s")
        label = "at least, in shorter windows"
        for each, sizes in zip(seen[1:], least[1:]):
            shown = np.where(sizes > 0, np.copysign(sizes, each.forces), np.nan)[:, j]
            axes.plot(np.linspace(0, 100, len(shown)), shown, "C1.", ms=2, label=label)
            label = ""
        axes.hlines((-disturbance[j], disturbance[j]), 0, 100, "k", label="bound")
        axes.set_ylabel(f"force on {names[j]} [{'rad/s²' if j else 'command'}]", parse_math=False)
        axes.margins(y=0.2)
        axes.legend(loc="upper right", ncols=3)
    axes.set_xlabel("share of the motion near upright [%]")
    return figure


def _write(figure: Figure, folder: Path) -> Path:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    path = folder / "inspect.png"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(picture.getvalue())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None
    return path
