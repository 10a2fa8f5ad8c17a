"""From logs and bags to a store."""

from __future__ import annotations

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.dataset import Dataset, subset
from ..core.errors import InputError
from ..core.joints import column_names
from .batch import joint_labels, tuples_and_samples
from .conversion import convert
from .copying import format_stretches
from .duplicates import Identity, identify, stored_already
from .measured_torque import hold_against_commands
from .readers.bag import read_bag
from .readers.bag_files import ROS1_MAGIC, SUFFIXES
from .readers.echo import recognise_echo
from .readers.mat import is_mat, read_mat
from .readers.npz import read_npz
from .readers.source import ROLES, ImportOptions, Reading, listed
from .readers.table import read_table
from .readers.text_table import TextTable
from .samples import Recording
from .store import Store


@dataclass
class Imported:
    """The tuples of one source.

    Attributes:
        dataset: With an input for every joint, driven or not.
        joints: None where nobody named them.
        identity: By which its rows are recognised if they come again.
        notes: What was chosen, counted or skipped, for the user.
        added: False if the store held this source already. The notes then say where.
        undriven: The indices of the joints on which the user says that no torque acted.
        unused: The flags that have no effect on this source, each with the reason.
        samples: Of a log: time, positions and torques. A store with an undriven joint keeps them.
    """

    path: Path
    dataset: Dataset
    joints: list[str] | None
    identity: Identity
    notes: list[str]
    added: bool = False
    undriven: list[int] = field(default_factory=list)
    unused: dict[str, str] = field(default_factory=dict)
    samples: Array | None = None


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
            for source in sources:
                _add(store, source)
    except BaseException:
        if is_new:
            out.unlink(missing_ok=True)
        raise
    return sources


def _add(store: Store, source: Imported) -> None:
    """Append a source, unless the store has its rows. Say so if it has some of them."""
    data, path = source.dataset, str(source.path.absolute())
    for earlier in store.sources():
        identity, origin = Identity.parse(earlier.fingerprint), earlier.description.partition("\n")[0]
        stretches = format_stretches(earlier.spans)
        copy = f"ccf data copy {shlex.quote(str(store.path))} --without {stretches} --out NEW"
        cure = "import into a new store" + f", which `{copy}` makes" * (0 < len(earlier) < len(store))
        where = f"from {origin}" + f", as tuples {stretches}" * bool(stretches)
        if source.identity.is_same(identity):
            source.notes = [f"its rows are in the store already ({where}); to replace them, {cure}"]
            return
        if share := source.identity.share_in(identity):
            seen = f"about {share:.0%} of its rows were in the store already"
            source.notes.append(f"{seen} ({where}), and now count twice; to replace those, {cure}")
        elif origin == path and not identity.positions and source.identity.positions:
            source.notes.append(f"the store has tuples {where} already; if the rows are the same, {cure}")
    if len(store.driven) < len(store.joints):
        data = Dataset(data.states, data.inputs[:, store.driven], data.derivatives, data.noise)
    if not source.identity.positions and (known := stored_already(store, data)).any():
        if known.all():
            source.notes = ["its tuples are in the store already"]
            return
        source.notes.append(f"left out {known.sum():,} more, which are in the store already")
        data, source.dataset = (subset(each, np.flatnonzero(~known)) for each in (data, source.dataset))
    store.append(number := store.add_source("\n".join((path, *source.notes)), str(source.identity)), data)
    if source.samples is not None and len(store.driven) < (count := len(store.joints)):
        columns = [*range(1 + count), *(1 + count + j for j in store.driven)]
        store.keep_samples(number, source.samples[:, columns])
    source.added = True


def load_source(path: Path, options: ImportOptions) -> Imported:
    """Read one log, bag or file of tuples. Errors name ``path``."""
    for choice in options.columns:
        role, _, name = (part.strip() for part in choice.partition("="))
        if role not in ROLES or not name:
            raise InputError(f"--column takes ROLE=NAME with a role of {', '.join(ROLES)}, got {choice!r}")
    try:
        reading = _read(path, options)
        identity = identify(reading)
        if isinstance(reading.content, Recording):
            hold_against_commands(
                reading, options, joint_labels(reading.joints, reading.content.torque.shape[1])
            )
        content = convert(reading, options)
        if isinstance(content, Dataset):
            dataset, samples = content, None
            flags = options.given("--velocity-noise", "--window", "--torque-delay")
            reading.unused |= dict.fromkeys(flags, "it holds ready tuples")
        else:
            dataset, samples = tuples_and_samples(content, options, reading.notes, reading.joints)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    names = joint_labels(reading.joints, dataset.inputs.shape[1])
    for j, name in enumerate(names):
        if j in reading.undriven:
            reading.notes.append(f"no torque acted on {name}")
        elif not dataset.inputs[:, j].any():
            reading.notes.append(
                f"the torque of {name} is zero throughout; --column torque=none says that none acted"
            )
    reading.notes += [f"{flag} has no effect here: {reason}" for flag, reason in reading.unused.items()]
    return Imported(
        path,
        dataset,
        reading.joints,
        identity,
        reading.notes,
        False,
        reading.undriven,
        reading.unused,
        samples,
    )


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
