"""From logs and bags to a store."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.dataset import Dataset, subset
from ..core.errors import InputError
from ..core.joints import column_names
from .conversion import convert
from .duplicates import Fingerprint, fingerprint_of, stored_already
from .export import format_stretches
from .readers.arrays import read_mat, read_npz
from .readers.echo import recognise_echo
from .readers.source import (
    BAG_SUFFIXES,
    ROLES,
    ImportOptions,
    Notes,
    Reading,
    UnusedFlags,
    listed,
    split_choice,
)
from .readers.table import read_table
from .readers.text_table import TextTable
from .store import Store, removed_on_failure, with_inputs


@dataclass
class Imported:
    """The tuples of one source.

    Attributes:
        dataset: With an input for every joint, driven or not.
        samples: Of a log: rows of time, positions and torques. A store with an undriven joint keeps them.
        fingerprint: By which its rows are recognised if they come again.
        joints, notes, undriven, unused: As a ``Reading`` has them.
        added: How many of them were stored. If none, the store held this source, and the notes say where.
    """

    path: Path
    dataset: Dataset
    samples: Array | None
    fingerprint: Fingerprint
    joints: list[str] | None
    notes: Notes
    undriven: list[int]
    unused: UnusedFlags
    added: int = 0


def import_sources(paths: Sequence[Path], out: Path, options: ImportOptions) -> list[Imported]:
    """Add all sources to the store ``out``, which is made if need be. On any error, none is added."""
    is_new = not os.path.lexists(out)
    joints = driven = None
    if not is_new:
        with Store.open(out) as store:
            joints = store.joints
            driven = store.driven
    sources = [load_source(path, options) for path in paths]
    for flag, reason in sources[0].unused.items():
        if all(flag in source.unused for source in sources):
            raise InputError(f"{paths[0]}: {flag} would have no effect: {reason}")
    joints = _common_joints(sources, joints)
    driven = _common_driven(sources, joints, driven)
    store = Store.create(out, joints, driven) if is_new else Store.open(out, write=True)
    with removed_on_failure(out) if is_new else nullcontext(), store, store.transaction():
        for source in sources:
            _add(store, source)
    return sources


def load_source(path: Path, options: ImportOptions) -> Imported:
    """Read one log, bag or file of tuples. Errors name ``path``."""
    for choice in options.columns:
        role, name = split_choice(choice)
        if role not in ROLES or not name:
            raise InputError(f"--column takes ROLE=NAME with a role of {', '.join(ROLES)}, got {choice!r}")
    try:
        reading = _read(path, options)
        fingerprint = fingerprint_of(reading)
        dataset, samples = convert(reading, options)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except ImportError as error:
        raise InputError(
            f"{path}: reading it takes the Python package {error.name}, which cannot be loaded ({error}): "
            "install the dependencies of ccf_controller again"
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes = reading.notes
    for j, name in enumerate(reading.labels):
        if j in reading.undriven:
            notes.append(f"no torque acted on {name}")
        elif not dataset.inputs[:, j].any():
            notes.append(
                f"the torque of {name} is zero throughout; --column torque=none says that none acted"
            )
    notes += [f"{flag} has no effect here: {reason}" for flag, reason in reading.unused.items()]
    return Imported(
        path, dataset, samples, fingerprint, reading.joints, notes, reading.undriven, reading.unused
    )


def _read(path: Path, options: ImportOptions) -> Reading:
    """Choose the reader by the file's name, or else by its first bytes."""
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if not path.is_dir() and not path.name.endswith(BAG_SUFFIXES):
        if path.exists() and not path.is_file():
            raise InputError("it is a pipe or a device: save it to a file first")
        suffix = path.suffix.lower()
        if suffix == ".npz":
            return read_npz(path, options)
        with path.open("rb") as file:
            start = file.read(32)
        # Version 4 has no header of text. What `save -ascii` writes is a text table.
        if (start.startswith(b"MATLAB ") and b"MAT-file" in start) or (
            suffix == ".mat" and b"\0\0" in start[:4]
        ):
            return read_mat(path, options)
        if not start.startswith(b"#ROSBAG V"):
            table = TextTable(path)
            recognise_echo(table, options.joints)
            return read_table(table, options)
    from .readers.bag import read_bag  # Only a bag needs rosbags and its compression libraries.

    return read_bag(path, options)


def _common_joints(sources: list[Imported], stored: list[str] | None) -> list[str]:
    count = len(stored) if stored else sources[0].dataset.inputs.shape[1]
    unnamed = column_names("pendulum_joint" if count == 1 else "joint", count)
    joints = stored or next((source.joints for source in sources if source.joints), unnamed)
    for source in sources:
        names = source.joints
        count = source.dataset.inputs.shape[1]
        if count != len(joints) or (names and joints not in (names, unnamed)):
            own = listed(names) if names else f"{count} joint(s)"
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


def _add(store: Store, source: Imported) -> None:
    """Append a source, unless the store has its rows. Say so if it has some of them."""
    path = str(source.path.absolute())
    own = source.fingerprint
    notes = source.notes
    for earlier in store.sources():
        other = Fingerprint.parse(earlier.fingerprint)
        stretches = format_stretches(earlier.spans)
        where = f"from {earlier.origin}"
        if stretches:
            where += f", as tuples {stretches}"
        cure = "import into a new store"
        if 0 < len(earlier) < len(store):
            name = shlex.quote(str(store.path))
            cure += f", which `ccf data copy {name} --without {stretches} --out NEW` makes"
        if own.is_same(other):
            source.notes = [f"its rows are in the store already ({where}); to replace them, {cure}"]
            return
        if share := own.share_in(other):
            notes.append(
                f"about {share:.0%} of its rows were in the store already ({where}), "
                f"and now count twice; to replace those, {cure}"
            )
        elif earlier.origin == path and own.positions and not other.positions:
            notes.append(f"the store has tuples {where} already; if the rows are the same, {cure}")

    dataset = with_inputs(source.dataset, store.driven)
    if source.samples is None:
        known = stored_already(store, dataset)
        if known.all():
            source.notes = ["its tuples are in the store already"]
            return
        if known.any():
            notes.append(f"left out {known.sum():,} more, which are in the store already")
            dataset = subset(dataset, ~known)
    number = store.add_source("\n".join((path, *notes)), str(own))
    store.append(number, dataset)
    count = len(store.joints)
    if source.samples is not None and len(store.driven) < count:
        motion, torques = np.hsplit(source.samples, [1 + count])
        store.keep_samples(number, np.hstack((motion, torques[:, store.driven])))
    source.added = len(dataset)
