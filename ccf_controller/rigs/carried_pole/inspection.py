"""A further recording, held against the bounds of a rig.yaml or an unproved.yaml."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...control.guarantee.timing import Timing
from ...control.underactuated.model import CarriedPole
from ...control.underactuated.upright import NEAR
from ...core.errors import InputError
from ...core.settings import ControllerSettings
from ...data.store import Store
from ...design.bounds import Bounds
from ...design.fit import Missing
from ...design.folder import write_files
from ...design.record import Record, peak
from ...design.report import png_of
from ...design.timing import onsets
from .estimation import (
    SETTLING,
    WindowForces,
    near_upright,
    recording_of,
    refutations,
    stated_bounds,
    window_forces,
)
from .fit import Motion

_PICTURE = "inspect.png"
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
        recording = recording_of(store, settings)
    try:
        source = _motion_of(recording.record, settings) if recording.record else recording.data
        assert source is not None
        seen = window_forces(source, model)
    except Missing as error:
        raise InputError(f"{path}: {error}") from None

    lines = [f"{path} against the bounds of {', '.join(names)}, within {NEAR:g} rad of upright"]
    windows = np.vstack([each.least(model, bounds.position_error) for each in seen])
    longest = seen[0]
    beyond = np.sum(windows > bounds.disturbance, axis=0)
    for j, name in enumerate(names):
        lines.append(
            f"  {name:<15}disturbance {bounds.disturbance[j]:.4g}: {beyond[j]:,} of {len(windows):,} windows "
            f"are beyond it. The force is at least {windows[:, j].max(initial=0):.4g}, "
            f"and its mean over {longest.seconds:.2f} s reaches {peak(longest.forces[:, j]):.4g}"
        )
    refuted = []
    monitored = "not run: it needs a log's own samples, and this store has only tuples"
    if isinstance(source, Motion):
        lines[0] += (
            f" and from {SETTLING:g} s into each recording, when no hand should hold the pole any more"
        )
        cycles = f"{near_upright(source).sum():,} cycles"
        monitored = f"agrees in all {cycles}"
        if refuted := [t for t, _ in refutations(source, model, settings, bounds)]:
            monitored = f"refutes them {len(refuted):,} time(s) in {cycles}, first at {refuted[0]:.2f} s"
    lines.append(f"  {'monitor':<15}{monitored}")
    is_contradicted = bool(refuted or beyond.any())
    if is_contradicted:
        lines.append("The data contradict the bounds.")
    else:
        lines.append("The bounds stand. Data can refute a bound, never prove one.")
    write_files(folder, {_PICTURE: png_of(forces_figure(seen, model, bounds, names))})
    return "\n".join([*lines, "", "Wrote", f"  {folder / _PICTURE}"]), is_contradicted


def _motion_of(record: Record, settings: ControllerSettings) -> Motion:
    record = record.without_rest()
    if abs(record.period * settings.rate - 1) > _SAME_RATE:
        raise InputError(
            f"the store was recorded at {1 / record.period:.4g} Hz, "
            f"but the bounds are for {settings.rate:g} Hz"
        )
    return Motion(
        record.corrected(sum(settings.stamp_error) / 2), *onsets(record, Timing.from_settings(settings))
    )


def forces_figure(seen: list[WindowForces], model: CarriedPole, bounds: Bounds, names: list[str]) -> Figure:
    """Draw for each joint the forces that the model does not explain, and their bound."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    longest, *shorter = seen
    for j, axes in enumerate(figure.subplots(2, sharex=True)):
        means = longest.forces[:, j]
        axes.plot(np.linspace(0, 100, len(means)), means, label=f"mean over {longest.seconds:.2f} s")
        label = "at least, in shorter windows"
        for each in shorter:
            sizes = each.least(model, bounds.position_error)
            shown = np.where(sizes > 0, np.copysign(sizes, each.forces), np.nan)[:, j]
            axes.plot(np.linspace(0, 100, len(shown)), shown, "C1.", ms=2, label=label)
            label = ""
        bound = bounds.disturbance[j]
        axes.hlines((-bound, bound), 0, 100, "k", label="bound")
        axes.set_ylabel(f"force on {names[j]} [{'rad/s²' if j else 'command'}]", parse_math=False)
        axes.margins(y=0.2)
        axes.legend(loc="upper right", ncols=3)
    axes.set_xlabel("share of the motion near upright [%]")
    return figure
