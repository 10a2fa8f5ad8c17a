"""The tuples of a whole recording, with notes on how they were made."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.dataset import Dataset, concatenate
from ..core.errors import InputError
from ..core.joints import column_names
from . import plausibility
from .calibration import TorqueTiming, torque_timing
from .progress import progress
from .readers.source import ImportOptions
from .samples import Recording, Samples, clean, whole_rows
from .tuples import Plan, build, make_plan
from .velocity import velocity_mismatch

_CHUNK = 100_000  # Samples that share one estimate of the noise.
_LEAST_SAMPLES = 12


def tuples_of(
    recording: Recording, options: ImportOptions, notes: list[str], joints: list[str] | None = None
) -> Dataset:
    """Return the tuples of a whole recording, and add to ``notes`` how they were made."""
    return tuples_and_samples(recording, options, notes, joints)[0]


def tuples_and_samples(
    recording: Recording, options: ImportOptions, notes: list[str], joints: list[str] | None = None
) -> tuple[Dataset, Array]:
    """As ``tuples_of``, and also return the samples as a store keeps them."""
    if "none" in options.chosen("velocity"):
        recording.velocity = np.full(recording.position.shape, np.nan)
    samples = clean(recording, options.wrap_angles)
    if samples is None or len(samples) < _LEAST_SAMPLES:
        stuck = len(recording.stamp) >= _LEAST_SAMPLES > len(np.unique(recording.stamp))
        raise InputError(
            f"fewer than {_LEAST_SAMPLES} rows have a position and a time of their own"
            + "; the times are not set or have too few digits, and --column time=none --rate HZ replaces them"
            * stuck
        )
    names = joint_labels(joints, samples.position.shape[1])
    warnings = plausibility.check(recording, samples, names, options.wrap_angles)
    if samples.held:
        samples.counts["intervals without torque"] = int(np.sum(~whole_rows(samples.torque()) & ~samples.gap))
    counts = "".join(f"; {name}: {number}" for name, number in samples.counts.items() if number)
    summary = f"{len(recording.stamp):,} rows at {1 / samples.step:.4g} Hz{counts}"
    notes += [summary, *warnings]
    reason = "there is none" if samples.velocity is None else "the logged one is much noisier"
    if mismatch := velocity_mismatch(samples, options.velocity_noise):
        notes.append(mismatch.describe(names))
        samples.velocity, reason = None, "the logged one disagrees with them"
        options = replace(options, velocity_noise=None)

    cuts = np.linspace(0, len(samples), math.ceil(len(samples) / _CHUNK) + 1).astype(int).tolist()
    parts = [samples.part(start, stop) for start, stop in zip(cuts, cuts[1:])]
    if options.torque_delay is None:
        timing = torque_timing(max(parts, key=lambda p: np.nansum(np.abs(np.diff(p.torque(), axis=0)))))
        timing = timing if timing.found else timing.before(recording.effort_delay)
    else:
        timing = TorqueTiming(options.torque_delay, 0.0)
    if np.nan_to_num(samples.levels).any():
        notes.append(_describe_timing(recording, samples, timing, options.torque_delay is not None))

    built, plans = [], []
    with progress("tuples", len(samples), "rows") as bar:
        for part, start in zip(parts, cuts):
            plan = make_plan(part, timing, options.window, options.velocity_noise)
            first = max(start - plan.smoothing - 1, 0)
            starts = np.arange(start + -start % plan.stride, start + len(part), plan.stride) - first
            padded = samples.part(first, start + len(part) + plan.reach)
            if (tuples := build(padded, plan, starts, options.wrap_angles)) is not None:
                built.append(tuples)
                plans.append(plan)
            bar.update(len(part))
    if not built:
        raise InputError(f"no window is free of gaps and has a known torque throughout ({summary})")
    dataset = concatenate([tuples.dataset for tuples in built])
    window = np.median(np.concatenate([tuples.lengths for tuples in built]))
    notes.append(_describe_velocity(reason, max(plans, key=lambda plan: plan.velocity_noise), options))
    notes.append(
        f"median window {1000 * window:.3g} ms, median error bound {np.median(dataset.noise):.3g} rad/s²"
    )
    return dataset, _kept(recording, samples, timing, options)


def _kept(recording: Recording, samples: Samples, timing: TorqueTiming, options: ImportOptions) -> Array:
    """Return rows of time, positions and the torques that follow, without the import's offset and sign."""
    is_command = not (samples.held or recording.torque_leads) and timing.delay > samples.step / 2
    torque, sign = samples.torque(samples.step * is_command), np.array(options.angle_sign)
    rows = np.column_stack(
        (samples.time[:-1], options.angle_offset + sign * samples.position[:-1], sign * torque)
    )
    return np.asarray(rows[whole_rows(torque)])


def joint_labels(joints: list[str] | None, count: int) -> list[str]:
    """Return what messages call the joints."""
    names = joints or (["the joint"] if count == 1 else column_names("joint", count))
    return [f"joint {name}" if name.isdecimal() else name for name in names]


def _describe_timing(recording: Recording, samples: Samples, timing: TorqueTiming, given: bool) -> str:
    if samples.held:
        rule = "a command acts from its arrival"
    else:
        side = "starts" if recording.torque_leads else "ends"
        rule = f"a row's torque acts over the interval that {side} there"
    if timing.delay:
        rule += f", shifted by {1000 * timing.delay:+.3g} ms ({timing.delay / samples.step:+.2g} rows)"
    if given:
        return f"{rule} (given)"
    return f"{rule} ({'found in the data' if timing.found else 'assumed; --torque-delay shifts it'})"


def _describe_velocity(reason: str, plan: Plan, options: ImportOptions) -> str:
    origin = "estimated; --velocity-noise sets it" if options.velocity_noise is None else "given"
    text = f"velocity error at most {plan.velocity_noise:.3g} rad/s ({origin})"
    if not plan.smoothing:
        return text
    return f"velocity estimated from the positions, as {reason}; {text}"
