"""A further recording, held against the bounds of a rig.yaml or an unproved.yaml."""

from __future__ import annotations

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...control.guarantee.timing import Timing
from ...control.underactuated.model import CarriedPole
from ...control.underactuated.shield import upright_of
from ...control.underactuated.upright import Upright
from ...core.errors import InputError
from ...core.settings import ControllerSettings
from ...data.store import Store, load_dataset
from ...design.fit import Missing
from . import bounds, tuples
from .fit import NEAR
from .identification import SETTLING, Motion, record_of


def inspect(path: Path, settings: ControllerSettings, folder: Path) -> str:
    """Return the report, and leave inspect.png in ``folder``."""
    if not any(settings.dynamics):
        raise InputError(
            f"kind {settings.kind} needs -p config:=FILE, as `ccf design` writes it, to hold the store "
            "against"
        )
    model, names = CarriedPole.checked(settings.dynamics), settings.joint_names
    upright = upright_of(settings, model, settings.per_input(settings.torque_limit)[0])
    with Store.open(path) as store:
        if len(store.joints) != 2 or store.driven != settings.driven:
            raise InputError(
                f"kind {settings.kind} needs a store of a driven joint and an undriven pole, but {path} is "
                "none"
            )
        samples = store.samples()
    try:
        seen, watched, is_refuted = (
            _by_samples(samples, settings, upright) if samples else _by_tuples(path, model)
        )
    except Missing as error:
        raise InputError(f"{path}: {error}") from None
    least = np.vstack([bounds.least_forces(each, model, upright.position_error) for each in seen])
    lines = [f"{path} against the bounds of {', '.join(names)}, within {NEAR:g} rad of upright"]
    if samples:
        lines[0] += (
            f" and from {SETTLING:g} s into each recording, when no hand should hold the pole any more"
        )
    for j, name in enumerate(names):
        bound, mean, beyond = (
            upright.disturbance[j],
            np.abs(seen[0].forces[:, j]).max(),
            least[:, j] > upright.disturbance[j],
        )
        is_refuted |= bool(beyond.any())
        lines.append(
            f"  {name:<15}disturbance {bound:.4g}: {beyond.sum():,} of {len(least):,} windows are beyond it. "
            f"The force is at least {max(least[:, j].max(), 0):.4g}, and its mean over {seen[0].seconds:.2f} "
            f"s reaches {mean:.4g}"
        )
    verdict = (
        "The data contradict the bounds."
        if is_refuted
        else "The bounds stand. Data can refute a bound, never prove one."
    )
    return "\n".join(
        [
            *lines,
            f"  {'watch':<15}{watched}",
            verdict,
            "",
            "Wrote",
            f"  {_draw(seen, upright, names, folder)}",
        ]
    )


def _by_samples(
    samples: list[np.ndarray], settings: ControllerSettings, upright: Upright
) -> tuple[list[bounds.Seen], str, bool]:
    timing, record = Timing.from_settings(settings), record_of(samples, settings)
    if abs(record.period * settings.rate - 1) > 0.05:
        raise InputError(
            f"the store was recorded at {1 / record.period:.4g} Hz, but the bounds are for {settings.rate:g} "
            "Hz"
        )
    motion = Motion(record, sum(timing.onset(0.0, 0.0)) / 2 - sum(settings.stamp_error) / 2)
    seen, (cycles, refuted) = (
        bounds.seen_forces(motion, upright.model),
        bounds.replay(motion, upright, timing),
    )
    if times := sorted(refuted[0] + refuted[1]):
        return (
            seen,
            f"refutes them {len(times):,} time(s) in {cycles:,} cycles, first at {times[0]:.2f} s",
            True,
        )
    return seen, f"agrees in all {cycles:,} cycles", False


def _by_tuples(path: Path, model: CarriedPole) -> tuple[list[bounds.Seen], str, bool]:
    data = load_dataset(path)
    return (
        [tuples.seen_forces(data.states, data, model)],
        "not run: it needs a log's own samples, and this store has only tuples",
        False,
    )


def _draw(seen: list[bounds.Seen], upright: Upright, names: list[str], folder: Path) -> Path:
    figure, picture, path = Figure(figsize=(9, 6), layout="constrained"), io.BytesIO(), folder / "inspect.png"
    for j, axes in enumerate(figure.subplots(2, sharex=True)):
        axes.plot(
            np.linspace(0, 100, len(seen[0].forces)),
            seen[0].forces[:, j],
            label=f"mean over {seen[0].seconds:.2f} s",
        )
        for k, each in enumerate(seen[1:]):
            least = np.maximum(bounds.least_forces(each, upright.model, upright.position_error)[:, j], 0.0)
            shown = np.where(least > 0, np.sign(each.forces[:, j]) * least, np.nan)
            axes.plot(
                np.linspace(0, 100, len(shown)),
                shown,
                "C1.",
                ms=2,
                label=None if k else "at least, in shorter windows",
            )
        axes.hlines((-upright.disturbance[j], upright.disturbance[j]), 0, 100, "k", label="bound")
        axes.set_ylabel(f"force on {names[j]} [{'rad/s²' if j else 'command'}]".replace("$", r"\$"))
        axes.margins(y=0.2)
        axes.legend(loc="upper right", ncols=3)
    axes.set_xlabel("share of the motion near upright [%]")
    figure.savefig(picture, format="png", dpi=100)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(picture.getvalue())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None
    return path
