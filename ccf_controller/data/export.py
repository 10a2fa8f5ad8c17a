"""A store's tuples written out again: as CSV, or as a new store without some of them."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.dataset import subset
from ..core.errors import InputError
from ..core.joints import column_names
from .progress import progress
from .readers.columns import UNDRIVEN
from .store import Store


def export_csv(path: Path, out: Path) -> int:
    """Write the store at ``path`` to the new file ``out`` with all digits, and return the number of rows."""
    with Store.open(path) as store:
        count = len(store.joints)
        total = len(store)
        bases = ("theta", "theta_dot", "torque", "theta_ddot")
        header = [name for base in bases for name in column_names(base, count)]
        for j in set(range(count)) - set(store.driven):
            header[2 * count + j] += f" [{UNDRIVEN}]"
        if out.exists():
            raise InputError(f"{out} exists already, and is not overwritten")
        is_partial = False
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            with (
                out.open("x", newline="", encoding="utf-8") as file,
                progress(out.name, total, "rows") as bar,
            ):
                is_partial = True
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow([*header, "noise"])
                for _, part in store.chunks(0, total):
                    torques = np.zeros((len(part), count))
                    torques[:, store.driven] = part.inputs
                    columns = (part.states, torques, part.derivatives[:, count:], part.noise)
                    writer.writerows(np.column_stack(columns).tolist())
                    bar.update(len(part))
            is_partial = False
        except OSError as error:
            raise InputError(f"cannot write {out}: {error.strerror or error}") from None
        finally:
            if is_partial:
                out.unlink()
    return total


def format_stretches(stretches: Sequence[tuple[int, int]]) -> str:
    """Return (start, stop) pairs as the user gives them: ``first-last``, with commas."""
    return ",".join(f"{start}-{stop - 1}" for start, stop in stretches)


def parse_stretches(text: str) -> list[tuple[int, int]]:
    """Return the (start, stop) pairs of a text like ``120-180,400``."""
    stretches = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})\s*(?:[-–]\s*(\d{1,18})\s*)?", part)
        if not match or (last := int(match[2] or match[1])) < int(match[1]):
            raise InputError(f"--without takes tuple numbers as FIRST-LAST, such as 120-180, got {part!r}")
        stretches.append((int(match[1]), last + 1))
    return stretches


def copy_without(path: Path, out: Path, stretches: Sequence[tuple[int, int]]) -> tuple[int, int]:
    """Copy the store at ``path`` to the new one ``out``. Return how many tuples are kept, and of how many.

    The sources keep their fingerprints, so that importing one again does not bring its bad stretch back. One
    that is left out whole loses its fingerprint, and can be imported anew.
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
        with copy.all_or_nothing(is_new=True), progress(out.name, total, "tuples") as bar:
            spans = []
            for source in sources:
                lost = sum(np.sum(~keep[start:stop]) for start, stop in source.spans)
                note = f"\ncopied from {path.absolute()} without {lost} of its tuples" if lost else ""
                fingerprint = None if 0 < lost == len(source) else source.fingerprint
                number = copy.add_source(source.description + note, fingerprint, source.added)
                spans += [(span, number) for span in source.spans]
            for span, number in sorted(spans):
                for first, part in store.chunks(*span):
                    kept = np.flatnonzero(keep[first : first + len(part)])
                    if len(kept):
                        copy.append(number, subset(part, kept))
                    bar.update(len(part))
    return int(keep.sum()), total
