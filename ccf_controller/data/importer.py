"""From logs and bags to a store."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..core.dataset import Dataset, concatenate
from ..core.errors import InputError
from ..core.joints import column_names
from . import plausibility
from .calibration import TorqueTiming, torque_timing
from .conversion import convert
from .measured_torque import hold_against_commands
from .progress import progress
from .readers.bag import read_bag
from .readers.bag_files import ROS1_MAGIC, SUFFIXES
from .readers.echo import recognise_echo
from .readers.mat import is_mat, read_mat
from .readers.npz import read_npz
from .readers.source import ROLES, ImportOptions, Reading, listed
from .readers.table import read_table
from .readers.text_table import TextTable
from .samples import Recording, Samples, clean, whole_rows
from .store import Store
from .tuples import Plan, build, make_plan

_CHUNK = 100_000  # Samples that share one estimate of the noise.
_LEAST_SAMPLES = 12


@dataclass
class Imported:
    """The tuples of one source.

    Attributes:
        dataset: With an input for every joint, driven or not.
        joints: None where nobody named them.
        fingerprint: Of the numbers that were read, so that a copy under another name is recognised.
        notes: What was chosen, counted or skipped, for the user.
        added: False if the store held this source already.
        undriven: The indices of the joints on which the user says that no torque acted.
        unused: The flags that have no effect on this source, each with the reason.
    """

    path: Path
    dataset: Dataset
    joints: list[str] | None
    fingerprint: str
    notes: list[str]
    added: bool = False
    undriven: list[int] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)


def import_sources(paths: Sequence[Path], out: Path, options: ImportOptions) -> list[Imported]:
    """Add all sources to the store ``out``, which is made if need be. On any error, none is added."""
    is_new = not os.path.lexists(out)
    joints = driven = None
    if not is_new:
        with Store.open(out) as store:
            joints, driven = store.joints, store.driven
    sources = [load_source(path, options) for path in paths]
    for flag, reason in sources[0].unused.items():
        if all(flag in source.unused for source in sources):
            raise InputError(f"{sources[0].path}: {flag} would have no effect: {reason}")
    joints = _common_joints(sources, joints)
    driven = _common_driven(sources, joints, driven)
    store = Store.create(out, joints, driven) if is_new else Store.open(out, write=True)
    try:
        with store, store.transaction():
            known = {source.fingerprint for source in store.sources()}
            for source in sources:
                if source.fingerprint not in known:
                    known.add(source.fingerprint)
                    description = "\n".join((str(source.path.absolute()), *source.notes))
                    data = source.dataset
                    if len(driven) < len(joints):
                        data = Dataset(data.states, data.inputs[:, driven], data.derivatives, data.noise)
                    store.append(store.add_source(description, source.fingerprint), data)
                    source.added = True
    except BaseException:
        if is_new:
            out.unlink(missing_ok=True)
        raise
    return sources


def load_source(path: Path, options: ImportOptions) -> Imported:
    """Read one log, bag or file of tuples. Errors name ``path``."""
    for choice in options.columns:
        role, _, name = (part.strip() for part in choice.partition("="))
        if role not in ROLES or not name:
            raise InputError(f"--column takes ROLE=NAME with a role of {', '.join(ROLES)}, got {choice!r}")
    try:
        reading = _read(path, options)
        fingerprint = _fingerprint(reading.content)
        if isinstance(reading.content, Recording):
            hold_against_commands(reading, options, _called(reading.joints, reading.content.torque.shape[1]))
        content = convert(reading, options)
        if isinstance(content, Dataset):
            dataset = content
            flags = options.given("--velocity-noise", "--window", "--torque-delay")
            reading.unused |= dict.fromkeys(flags, "it holds ready tuples")
        else:
            dataset = tuples_of(content, options, reading.notes, reading.joints)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    names = _called(reading.joints, dataset.inputs.shape[1])
    for j, name in enumerate(names):
        if j in reading.undriven:
            reading.notes.append(f"no torque acted on {name}")
        elif not dataset.inputs[:, j].any():
            reading.notes.append(
                f"the torque of {name} is zero throughout; --column torque=none says that none acted"
            )
    reading.notes += [f"{flag} has no effect here: {reason}" for flag, reason in reading.unused.items()]
    return Imported(
        path, dataset, reading.joints, fingerprint, reading.notes, False, reading.undriven, reading.unused
    )


def tuples_of(
    recording: Recording, options: ImportOptions, notes: list[str], joints: list[str] | None = None
) -> Dataset:
    """Return the tuples of a whole recording, and add to ``notes`` how they were made."""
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
    names = _called(joints, samples.position.shape[1])
    warnings = plausibility.check(recording, samples, names, options.wrap_angles)
    if samples.held:
        samples.counts["intervals without torque"] = int(np.sum(~whole_rows(samples.torque()) & ~samples.gap))
    counts = "".join(f"; {name}: {number}" for name, number in samples.counts.items() if number)
    summary = f"{len(recording.stamp):,} rows at {1 / samples.step:.4g} Hz{counts}"
    notes += [summary, *warnings]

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
    with path.open("rb") as file:
        start = file.read(32)
    if start.startswith(ROS1_MAGIC):
        return read_bag(path, options)
    if is_mat(path, start):
        return read_mat(path, options)
    table = TextTable(path)
    recognise_echo(table, options.joints)
    return read_table(table, options)


def _fingerprint(content: Recording | Dataset) -> str:
    digest = hashlib.sha256()
    if isinstance(content, Dataset):
        arrays = [content.states, content.inputs, content.derivatives]
    else:
        signals = (content.torque, content.stamp, content.position, content.velocity)
        heard = np.any([np.isfinite(each).any(axis=1) for each in signals if each.ndim == 2], axis=0)
        start = int(heard.argmax()) if heard.any() else 0  # The hashes in stores skip a silent start.
        arrays = [each[start:] for each in signals]
    for array in arrays:
        digest.update(np.nan_to_num(array + 0.0).tobytes())
    return digest.hexdigest()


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


def _common_driven(sources: list[Imported], joints: list[str], stored: list[int] | None) -> list[int]:
    """A free swing says nothing about motors, so a store of those alone keeps an input for every joint."""
    every = list(range(len(joints)))
    driven = stored or [j for j in every if any(j not in source.undriven for source in sources)] or every
    for source in sources:
        for j, joint in enumerate(joints):
            if j in driven and j in source.undriven and len(joints) > 1:
                source.notes.append(f"the store has an input for {joint}, which is 0 in these tuples")
            elif j not in driven and source.dataset.inputs[:, j].any():
                raise InputError(
                    f"{source.path} has a torque on {joint!r}, which the store holds as undriven: "
                    "give --column torque=none for that joint, or use a new store"
                )
    return driven


def _called(joints: list[str] | None, count: int) -> list[str]:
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


def _describe_velocity(samples: Samples, plan: Plan, options: ImportOptions) -> str:
    origin = "estimated; --velocity-noise sets it" if options.velocity_noise is None else "given"
    text = f"velocity error at most {plan.velocity_noise:.3g} rad/s ({origin})"
    if not plan.smoothing:
        return text
    reason = "there is none" if samples.velocity is None else "the logged one is much noisier"
    return f"velocity estimated from the positions, as {reason}; {text}"
