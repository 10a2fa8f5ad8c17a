"""From a source's numbers to tuples in the controller's coordinates, with notes on how they were made."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.arrays import Array, number
from ..core.dataset import Dataset, concatenate
from ..core.errors import InputError
from ..core.joints import wrap
from .calibration import TorqueTiming, input_gain, sensor_noise, torque_timing, velocity_mismatch
from .plausibility import check_plausible
from .progress import progress
from .readers.source import READY, ImportOptions, Notes, Reading, joint_labels, split_choice
from .samples import LEAST_SAMPLES, SampledLog, Samples, clean, valid, valid_rows
from .torque_choice import choose_recording
from .tuples import TuplePlan, build

_SCALED_ROLES = ("time", "position", "velocity", "torque")
_CHUNK = 100_000  # Samples that are worked on at a time.


def parse_scales(choices: Sequence[str]) -> dict[str, list[float]]:
    """Return the factors of each role from texts like ``torque=0.25,0.5`` and ``position=1/6``."""
    scales = defaultdict(list)
    for choice in choices:
        role, factors = split_choice(choice)
        if role not in _SCALED_ROLES or not factors:
            raise InputError(
                f"--scale takes ROLE=FACTOR with a role of time, position, velocity, torque, got {choice!r}"
            )
        flag = f"--scale {role}"
        for text in factors.split(","):
            top, slash, bottom = text.partition("/")
            factor = number(flag, top) / (number(flag, bottom, above=0) if slash else 1.0)
            if not 1e-12 <= (factor if role == "time" else abs(factor)) <= 1e6:
                sign = "positive, and " if role == "time" else ""
                raise InputError(
                    f"{flag} must be {sign}from 1e-12 to 1e6 in size, got {text!r} in {choice!r}"
                )
            scales[role].append(factor)
    if len(scales.get("time", ())) > 1:
        raise InputError(f"--scale time takes one factor, got {scales['time']}")
    return dict(scales)


def convert(reading: Reading, options: ImportOptions) -> tuple[Dataset, Array | None]:
    """Return a source's tuples, with θ = sign·(scale·position − offset), and a log's samples."""
    content = reading.content
    count = len(reading.labels)
    unused = reading.unused
    if isinstance(content, Dataset):
        unused |= options.without_effect(
            READY,
            "--scale time",
            "--scale position",
            "--scale velocity",
            "--velocity-noise",
            "--window",
            "--torque-delay",
        )
    elif "none" in options.chosen("velocity") or np.isnan(content.velocity).all():
        unused |= options.without_effect("its velocities come from the positions", "--scale velocity")
    if reading.counted:
        unused |= options.without_effect("its times come from --rate", "--scale time")
    if len(reading.undriven) == count:
        unused |= options.without_effect("no torque acted", "--scale torque", "--torque-delay")

    offset = _per_joint("--angle-offset", options.angle_offset, count)
    sign = _per_joint("--angle-sign", options.angle_sign, count)
    factors = dict.fromkeys(_SCALED_ROLES, sign)
    changes = []
    for role, scale in options.scales.items():
        flag = f"--scale {role}"
        if flag not in unused:
            factors[role] = sign * _per_joint(flag, scale, count)
            changes.append(f"{role} scaled by {', '.join(f'{factor:.6g}' for factor in scale)}")
    if offset.any() or -1 in sign:
        changes.append(f"angle offset {offset.tolist()} rad, sign {sign.tolist()}")

    if isinstance(content, Dataset):
        reading.notes += changes
        position, velocity = np.hsplit(content.states, 2)
        position = sign * (position - offset)
        states = np.hstack((wrap(position) if options.wrap_angles else position, sign * velocity))
        inputs = factors["torque"] * content.inputs
        return Dataset(states, inputs, np.tile(sign, 2) * content.derivatives, content.noise), None

    tick = 1 / options.rate if reading.counted and options.rate else abs(factors["time"][0])  # No sign.
    if "none" in options.chosen("velocity"):
        factors["velocity"] = np.nan * sign

    def scaled(values: Array, role: str) -> Array:
        """A driver's mark for a missing value must not be scaled into a plausible one."""
        return np.where(valid(values), values, np.nan) * factors[role]

    def converted(logged: SampledLog) -> SampledLog:
        result = replace(
            logged,
            stamp=tick * logged.stamp,
            position=scaled(logged.position, "position") - sign * offset,
            velocity=scaled(logged.velocity, "velocity"),
            torque=scaled(logged.torque, "torque"),
        )
        if logged.commands is not None and logged.arrival is not None:
            result.arrival = tick * logged.arrival
            arrivals, torques = np.hsplit(logged.commands, [1])
            result.commands = np.hstack((tick * arrivals, scaled(torques, "torque")))
        if "position" in options.scales:
            result.stated_units = frozenset(range(count))
        return result

    content = reading.content = converted(content)
    if reading.commanded:
        content = choose_recording(reading, content, converted(reading.commanded), options)
    reading.notes += changes
    dataset, rows = tuples_of(content, options, reading.notes, reading.joints)
    # Back to the driver's frame.
    time, position, torque = np.hsplit(rows, (1, 1 + count))
    return dataset, np.hstack((time, offset + sign * position, sign * torque))


def _per_joint(flag: str, values: Sequence[float], count: int) -> Array:
    if len(values) not in (1, count):
        raise InputError(f"{flag} has {len(values)} values, but there are {count} joint(s)")
    return np.full(count, values, float)


def tuples_of(
    recording: SampledLog, options: ImportOptions, notes: Notes, joints: list[str] | None = None
) -> tuple[Dataset, Array]:
    """Return the tuples of a whole recording, and its rows of time, positions and the torques that follow.

    How they were made is added to ``notes``.
    """
    samples = clean(recording, options.wrap_angles)
    if samples is None or len(samples) < LEAST_SAMPLES:
        problem = f"fewer than {LEAST_SAMPLES} rows have a position and a time of their own"
        if len(recording.stamp) >= LEAST_SAMPLES > len(np.unique(recording.stamp)):
            problem += (
                "; the times are not set or have too few digits, "
                "and --column time=none --rate HZ replaces them"
            )
        raise InputError(problem)
    step = samples.step
    names = joint_labels(joints, samples.position.shape[1])
    warnings = check_plausible(recording, samples, names, options.wrap_angles)
    samples.counts["intervals without torque"] = (~valid_rows(samples.torque()) & ~samples.gap).sum()
    summary = f"{len(recording.stamp):,} rows at {1 / step:.4g} Hz"
    summary += "".join(f"; {name}: {count}" for name, count in samples.counts.items() if count)
    notes += [summary, *warnings]

    given_noise = options.velocity_noise
    why_slopes = "there is none" if samples.velocity is None else "the logged one is much noisier"
    if mismatch := velocity_mismatch(samples, given_noise, names):
        notes.append(mismatch)
        samples.velocity = given_noise = None
        why_slopes = "the logged one disagrees with them"

    # One plan serves the whole log: the noise of its noisiest motion, and the timing of its busiest torque.
    motion = samples.in_motion()
    if resting := len(samples) - len(motion):
        notes.append(f"{resting * step:.3g} s are at rest; noise and timing come from the motion")
    cuts = np.linspace(0, len(motion), math.ceil(len(motion) / _CHUNK) + 1, dtype=int)
    noise = np.max([sensor_noise(part) for part in map(motion.part, cuts, cuts[1:])], axis=0)
    parts = map(motion.part, cuts, cuts[1:])
    busiest = max(parts, key=lambda part: np.nansum(np.abs(np.diff(part.torque(), axis=0))))
    if options.torque_delay is None:
        timing = torque_timing(busiest).allowing(recording.effort_delay)
        basis = "found in the data" if timing.found else "assumed; --torque-delay shifts it"
    else:
        timing = TorqueTiming(options.torque_delay, 0.0)
        basis = "given"
    if np.nan_to_num(samples.levels).any():
        notes.append(_describe_timing(recording, samples, timing, basis))
    plan = TuplePlan(step, noise, input_gain(busiest, timing), timing, options.window, given_noise)

    built = []
    starts = np.arange(0, len(samples), plan.stride)
    with progress("tuples", len(starts), "tuples") as bar:
        for chunk in np.array_split(starts, math.ceil(samples.position.size / _CHUNK)):
            if result := build(samples, plan, chunk, options.wrap_angles):
                built.append(result)
            bar.update(len(chunk))
    if not built:
        needed = plan.widths[0] + 2 * plan.smoothing + 1
        raise InputError(
            "no window is free of gaps and has a known torque throughout: "
            f"a tuple takes {needed} such rows in succession ({summary})"
        )
    datasets, lengths = zip(*built)
    dataset = concatenate(datasets)

    basis = "estimated; --velocity-noise sets it" if given_noise is None else "given"
    note = f"velocity error at most {plan.velocity_noise:.3g} rad/s ({basis})"
    notes.append(
        f"velocity estimated from the positions, as {why_slopes}; {note}" if plan.smoothing else note
    )
    window = 1000 * np.median(np.concatenate(lengths))
    notes.append(f"median window {window:.3g} ms, median error bound {np.median(dataset.noise):.3g} rad/s²")

    # A column that was taken for an effort, but acts about a row later, is a command.
    is_command = not (samples.from_commands or recording.torque_leads) and timing.delay > step / 2
    torque = samples.torque(step if is_command else 0.0)
    return dataset, np.column_stack((samples.time[:-1], samples.position[:-1], torque))[valid_rows(torque)]


def _describe_timing(recording: SampledLog, samples: Samples, timing: TorqueTiming, basis: str) -> str:
    if samples.from_commands:
        text = "a command acts from its arrival"
    else:
        side = "starts" if recording.torque_leads else "ends"
        text = f"a row's torque acts over the interval that {side} there"
    if timing.delay:
        text += f", shifted by {1000 * timing.delay:+.3g} ms ({timing.delay / samples.step:+.2g} rows)"
    text += f" ({basis})"
    if timing.uncertainty:
        text += f"; the error bounds allow for ±{1000 * timing.uncertainty:.2g} ms"
    return text
