"""From logs and bags to a store."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.dataset import Dataset, concatenate
from ..core.errors import InputError
from ..core.joints import column_names, wrap
from . import plausibility
from .calibration import TorqueTiming, torque_timing
from .progress import progress
from .readers.bag import read_bag
from .readers.bag_files import SUFFIXES
from .readers.npz import read_npz
from .readers.source import ImportOptions, Reading, listed
from .readers.table import read_table
from .readers.text_table import TextTable
from .samples import Recording, Samples, clean
from .store import Store
from .tuples import Plan, build, make_plan

_CHUNK = 100_000  # Samples that share one estimate of the noise.
_LEAST_SAMPLES = 12


@dataclass
class Imported:
    """The tuples of one source.

    Attributes:
        joints: None where nobody named them.
        fingerprint: Of the numbers that were read, so that a copy under another name is recognised.
        notes: What was chosen, counted or skipped, for the user.
        added: False if the store held this source already.
    """

    path: Path
    dataset: Dataset
    joints: list[str] | None
    fingerprint: str
    notes: list[str]
    added: bool = False


def import_sources(paths: Sequence[Path], out: Path, options: ImportOptions) -> list[Imported]:
    """Add all sources to the store ``out``, which is made if need be. On any error, none is added."""
    is_new = not os.path.lexists(out)
    joints = None
    if not is_new:
        with Store.open(out) as store:
            joints = store.joints
    sources = [load_source(path, options) for path in paths]
    joints = _common_joints(sources, joints)
    store = Store.create(out, joints) if is_new else Store.open(out, write=True)
    try:
        with store, store.transaction():
            known = {source.fingerprint for source in store.sources()}
            for source in sources:
                if source.fingerprint not in known:
                    known.add(source.fingerprint)
                    description = "\n".join((str(source.path.absolute()), *source.notes))
                    store.append(store.add_source(description, source.fingerprint), source.dataset)
                    source.added = True
    except BaseException:
        if is_new:
            out.unlink(missing_ok=True)
        raise
    return sources


def load_source(path: Path, options: ImportOptions) -> Imported:
    """Read one log, bag or file of tuples. Errors name ``path``."""
    try:
        reading = _read(path, options)
        content = reading.content
        count = (content.inputs if isinstance(content, Dataset) else content.position).shape[1]
        offset = _per_joint("--angle-offset", options.angle_offset, count)
        sign = _per_joint("--angle-sign", options.angle_sign, count)
        fingerprint = _fingerprint(content)
        if offset.any() or (sign < 0).any():
            reading.notes.append(f"angle offset {offset.tolist()} rad, sign {sign.tolist()}")
        if isinstance(content, Dataset):
            dataset = _turned_tuples(content, offset, sign, options.wrap_angles)
        else:
            _turn(content, offset, sign)
            dataset = tuples_of(content, options, reading.notes, reading.joints)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Imported(path, dataset, reading.joints, fingerprint, reading.notes)


def tuples_of(
    recording: Recording, options: ImportOptions, notes: list[str], joints: list[str] | None = None
) -> Dataset:
    """Return the tuples of a whole recording, and add to ``notes`` how they were made."""
    if "velocity=none" in (choice.replace(" ", "").lower() for choice in options.columns):
        recording.velocity = np.full(recording.position.shape, np.nan)
    samples = clean(recording, options.wrap_angles)
    if samples is None or len(samples) < _LEAST_SAMPLES:
        raise InputError(f"fewer than {_LEAST_SAMPLES} rows have a position and a time of their own")
    count = samples.position.shape[1]
    names = joints or (["the joint"] if count == 1 else column_names("joint", count))
    warnings = plausibility.check(recording, samples, names)
    counts = "".join(f"; {name}: {number}" for name, number in samples.counts.items() if number)
    notes.append(f"{len(recording.stamp):,} rows at {1 / samples.step:.4g} Hz{counts}")
    notes += warnings if options.wrap_angles else []

    cuts = np.linspace(0, len(samples), math.ceil(len(samples) / _CHUNK) + 1).astype(int).tolist()
    parts = [samples.part(start, stop) for start, stop in zip(cuts, cuts[1:])]
    if options.torque_delay is None:
        timing = torque_timing(max(parts, key=lambda p: np.nansum(np.abs(np.diff(p.torque(), axis=0)))))
    else:
        timing = TorqueTiming(options.torque_delay, 0.0)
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
        raise InputError(f"no window is free of gaps and has a known torque throughout ({notes[-2]})")
    dataset = concatenate([tuples.dataset for tuples in built])
    window = np.median(np.concatenate([tuples.lengths for tuples in built]))
    notes.append(_describe_velocity(samples, max(plans, key=lambda plan: plan.velocity_noise), options))
    notes.append(
        f"median window {1000 * window:.3g} ms, median error bound {np.median(dataset.noise):.3g} rad/s²"
    )
    return dataset


def _read(path: Path, options: ImportOptions) -> Reading:
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if path.is_dir() or path.name.endswith(SUFFIXES):
        return read_bag(path, options)
    if path.exists() and not path.is_file():
        raise InputError("it is a pipe or a device: save it to a file first")
    if path.suffix.lower() == ".npz":
        return read_npz(path, options)
    return read_table(TextTable(path), options)


def _per_joint(flag: str, values: Sequence[float], count: int) -> Array:
    if len(values) not in (1, count):
        raise InputError(f"{flag} has {len(values)} values, but there are {count} joint(s)")
    return np.full(count, values, dtype=np.float64)


def _fingerprint(content: Recording | Dataset) -> str:
    digest = hashlib.sha256()
    if isinstance(content, Dataset):
        arrays = (content.states, content.inputs, content.derivatives)
    else:
        arrays = (content.stamp, content.position, content.velocity)
        digest.update(np.nan_to_num(content.torque + 0.0).tobytes())
    for array in arrays:
        digest.update(np.nan_to_num(array + 0.0).tobytes())
    return digest.hexdigest()


def _turn(recording: Recording, offset: Array, sign: Array) -> None:
    """Change a recording, in place, to θ = sign·(position − offset)."""
    recording.position -= offset
    for values in (recording.position, recording.velocity, recording.torque):
        values *= sign
    if recording.commands is not None:
        recording.commands[:, 1:] *= sign


def _turned_tuples(dataset: Dataset, offset: Array, sign: Array, wrap_angles: bool) -> Dataset:
    position, velocity = np.split(dataset.states, 2, axis=1)
    position = sign * (position - offset)
    states = np.hstack((wrap(position) if wrap_angles else position, sign * velocity))
    return Dataset(states, sign * dataset.inputs, np.tile(sign, 2) * dataset.derivatives, dataset.noise)


def _common_joints(sources: list[Imported], stored: list[str] | None) -> list[str]:
    count = len(stored) if stored else sources[0].dataset.inputs.shape[1]
    unnamed = column_names("pendulum_joint" if count == 1 else "joint", count)
    joints = stored or next((source.joints for source in sources if source.joints), unnamed)
    for source in sources:
        renamed = source.joints not in (None, joints) and joints != unnamed
        if renamed or source.dataset.inputs.shape[1] != len(joints):
            own = listed(source.joints) if source.joints else f"{source.dataset.inputs.shape[1]} joint(s)"
            raise InputError(f"{source.path} holds {own}, but the store is for {listed(joints)}: use --joint")
    return joints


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


def _describe_velocity(samples: Samples, plan: Plan, options: ImportOptions) -> str:
    origin = "estimated; --velocity-noise sets it" if options.velocity_noise is None else "given"
    text = f"velocity error at most {plan.velocity_noise:.3g} rad/s ({origin})"
    if not plan.smoothing:
        return text
    reason = "there is none" if samples.velocity is None else "the logged one is much noisier"
    return f"velocity estimated from the positions, as {reason}; {text}"
