"""A store's tuples written out again: as CSV, or as a new store without some of them."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import numpy as np

from ..core.dataset import subset
from ..core.errors import InputError
from ..core.joints import column_names
from .progress import progress
from .readers.columns import UNDRIVEN
from .samples import Stretch
from .store import Store, inputs_per_joint, removed_on_failure


def tuple_header(count: int) -> list[str]:
    """Return the names of the positions, velocities, torques and accelerations of ``count`` joints."""
    bases = ("theta", "theta_dot", "torque", "theta_ddot")
    return [name for base in bases for name in column_names(base, count)]


def export_csv(path: Path, out: Path) -> int:
    """Write the store at ``path`` to the new file ``out`` with all digits, and return the number of rows."""
    with Store.open(path) as store:
        count = len(store.joints)
        total = len(store)
        header = tuple_header(count)
        for j in range(count):
            if j not in store.driven:
                header[2 * count + j] += f" [{UNDRIVEN}]"
        if out.exists():
            raise InputError(f"{out} exists already, and is not overwritten")
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            file = out.open("x", newline="", encoding="utf-8")
            with removed_on_failure(out), file, progress(out.name, total, "rows") as bar:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow([*header, "noise"])
                for part in store.chunks(0, total):
                    torques = inputs_per_joint(part, store.driven).inputs
                    columns = (part.states, torques, part.derivatives[:, count:], part.noise)
                    writer.writerows(np.column_stack(columns).tolist())
                    bar.update(len(part))
        except OSError as error:
            raise InputError(f"cannot write {out}: {error.strerror or error}") from None
    return total


def format_stretches(stretches: list[Stretch]) -> str:
    """Return (start, stop) pairs as the user gives them: ``first-last``, with commas."""
    return ",".join(f"{start}-{stop - 1}" for start, stop in stretches)


def parse_stretches(text: str) -> list[Stretch]:
    """Return the (start, stop) pairs of a text like ``120-180,400``."""
    stretches = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})\s*(?:[-–]\s*(\d{1,18})\s*)?", part)
        if not match or (last := int(match[2] or match[1])) < int(match[1]):
            raise InputError(f"--without takes tuple numbers as FIRST-LAST, such as 120-180, got {part!r}")
        stretches.append((int(match[1]), last + 1))
    return stretches


def copy_without(path: Path, out: Path, stretches: list[Stretch]) -> tuple[int, int]:
    """Copy the store at ``path`` to the new one ``out``. Return how many tuples are kept, and of how many.

    The sources keep their fingerprints, so that importing one again does not bring its bad stretch back. One
    that is left out whole loses its fingerprint, and can be imported anew. The tuples of loggers that wrote
    in turns are sorted by logger.
    """
    with Store.open(path) as store:
        sources = store.sources()
        total = sum(map(len, sources))  # A logger may be adding more.
        keep = np.ones(total, dtype=bool)
        for start, stop in stretches:
            if stop > total:
                raise InputError(f"{path} has no tuple {stop - 1}: it holds {total}, numbered from 0")
            keep[start:stop] = False
        if not keep.any():
            raise InputError(f"no tuple of {path} would be left")
        copy = Store.create(out, store.joints, store.driven)
        with removed_on_failure(out), copy, copy.transaction(), progress(out.name, total, "tuples") as bar:
            for source in sources:
                lost = sum(np.sum(~keep[start:stop]) for start, stop in source.spans)
                note = f"\ncopied from {path.absolute()} without {lost} of its tuples" if lost else ""
                fingerprint = None if 0 < lost == len(source) else source.fingerprint
                number = copy.add_source(source.description + note, fingerprint, source.added)
                for start, stop in source.spans:
                    for part in store.chunks(start, stop):
                        kept = keep[start:][: len(part)]
                        if kept.any():
                            copy.append(number, subset(part, kept))
                        start += len(part)
                        bar.update(len(part))
    return keep.sum(), total
