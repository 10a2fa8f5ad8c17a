"""A store's tuples as CSV."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.joints import column_names
from .progress import progress
from .readers.columns import UNDRIVEN
from .store import Store

_CHUNK = 50_000


def export_csv(path: Path, out: Path) -> int:
    """Write the store at ``path`` to the new file ``out`` with all digits, and return the number of rows."""
    with Store.open(path) as store:
        count, total = len(store.joints), len(store)
        bases = ("theta", "theta_dot", "torque", "theta_ddot")
        header = [name for base in bases for name in column_names(base, count)]
        for j in set(range(count)) - set(store.driven):
            header[2 * count + j] += f" [{UNDRIVEN}]"
        if out.exists():
            raise InputError(f"{out} exists already, and is not overwritten")
        created = finished = False
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            with out.open("x", newline="") as file, progress(out.name, total, "rows") as bar:
                created = True
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow([*header, "noise"])
                for start in range(0, total, _CHUNK):
                    if (part := store.read(start, min(_CHUNK, total - start))) is not None:
                        torques = np.zeros((len(part), count))
                        torques[:, store.driven] = part.inputs
                        columns = (part.states, torques, part.derivatives[:, count:], part.noise)
                        writer.writerows(np.column_stack(columns).tolist())
                        bar.update(len(part))
            finished = True
        except OSError as error:
            raise InputError(f"cannot write {out}: {error.strerror or error}") from None
        finally:
            if created and not finished:
                out.unlink()
    return total
