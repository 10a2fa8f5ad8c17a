"""A copy of a store without some of its tuples."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.dataset import subset
from ..core.errors import InputError
from .progress import progress
from .store import Store

_CHUNK = 50_000


def format_stretches(stretches: Sequence[tuple[int, int]]) -> str:
    """Return (start, stop) pairs as the user gives them: ``first-last``, with commas."""
    return ",".join(f"{start}-{stop - 1}" for start, stop in stretches)


def parse_stretches(text: str) -> list[tuple[int, int]]:
    """Return the (start, stop) pairs of a text like ``120-180,400``."""
    stretches = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})\s*(?:[-–]\s*(\d{1,18})\s*)?", part)
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise InputError(f"--without takes tuple numbers as FIRST-LAST, such as 120-180, got {part!r}")
        stretches.append((int(match[1]), int(match[2] or match[1]) + 1))
    return stretches


def copy_without(path: Path, out: Path, stretches: Sequence[tuple[int, int]]) -> tuple[int, int]:
    """Copy the store at ``path`` to the new one ``out``. Return how many tuples are kept, and of how many.

    The sources keep their hashes, so that importing one again does not bring its bad stretch back. One
    that is left out whole loses its hash, and can be imported anew.
    """
    with Store.open(path) as store:
        sources = store.sources()
        keep = np.ones(sum(map(len, sources)), dtype=bool)  # A logger may be adding more.
        for start, stop in stretches:
            if stop > len(keep):
                raise InputError(f"{path} has no tuple {stop - 1}: it holds {len(keep)}, numbered from 0")
            keep[start:stop] = False
        if not keep.any():
            raise InputError(f"no tuple of {path} would be left")
        copy = Store.create(out, store.joints, store.driven)
        try:
            with copy, copy.transaction(), progress(out.name, len(keep), "tuples") as bar:
                spans = []
                for source in sources:
                    lost = sum(int(np.sum(~keep[start:stop])) for start, stop in source.spans)
                    note = f"\ncopied from {path.absolute()} without {lost} of its tuples" if lost else ""
                    fingerprint = None if 0 < lost == len(source) else source.fingerprint
                    number = copy.add_source(source.description + note, fingerprint, source.added)
                    spans += [(*span, number) for span in source.spans]
                for start, stop, number in sorted(spans):
                    for first in range(start, stop, _CHUNK):
                        wanted = keep[first : min(first + _CHUNK, stop)]
                        if wanted.any() and (part := store.read(first, len(wanted))) is not None:
                            copy.append(number, subset(part, np.flatnonzero(wanted)))
                        bar.update(len(wanted))
        except BaseException:
            out.unlink(missing_ok=True)
            raise
    return int(keep.sum()), len(keep)
