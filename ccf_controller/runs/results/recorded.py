"""A finished run's files, read back."""

from __future__ import annotations

import csv
import os
import sys
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Array
from ...core.decision import Status
from ...core.joints import column_names
from ...runtime.engagement import Outage
from ...runtime.trajectory import OUTAGES

_SCALARS = ("t", "stamp", "certificate", "solve_ms", "age_ms")


@dataclass(frozen=True)
class Trajectory:
    """The columns of trajectory.csv, for T cycles. ``reasons`` has the first reason given for each status."""

    t: Array
    stamps: Array
    states: Array
    torques: Array
    certificate: Array
    solve_ms: Array
    ages: Array
    status: NDArray[np.object_]
    reasons: dict[str, str]
    last_reason: str

    @classmethod
    def read(cls, path: str | Path, joints: int) -> Trajectory:
        """Read the file, but not a last row that a killed controller left unfinished."""
        numbers = array("d")
        statuses = []
        reasons: dict[str, str] = {}
        reason = ""
        with open(path, newline="", encoding="utf-8", errors="replace") as file:
            rows = csv.DictReader(file)
            names = [*_SCALARS, *column_names("theta", joints), *column_names("theta_dot", joints)]
            names += [name for name in rows.fieldnames or ["torque"] if name.startswith("torque")]
            for row in rows:
                if row["stamp"]:  # The last column.
                    numbers.extend(float(row[name]) for name in names)
                    statuses.append(sys.intern(row["status"]))
                    reason = row["reason"]
                    reasons.setdefault(row["status"], reason)
        scalars, states, torques = np.hsplit(
            np.reshape(numbers, (-1, len(names))), np.cumsum([len(_SCALARS), 2 * joints])
        )
        t, stamps, certificate, solve_ms, age_ms = scalars.T
        status = np.array(statuses, object)
        return cls(t, stamps, states, torques, certificate, solve_ms, age_ms / 1e3, status, reasons, reason)

    @property
    def certified(self) -> NDArray[np.bool_]:
        """Which cycles were certified."""
        return self.status == Status.CERTIFIED.value

    @property
    def travel(self) -> float:
        """Σ|uₖ₊₁ − uₖ|, in N·m."""
        return float(np.abs(np.diff(self.torques, axis=0)).sum())


def add_true_states(path: str, states: Array) -> None:
    """Add the columns true_theta and true_theta_dot. The file is replaced only once the new one is whole."""
    joints = states.shape[1] // 2
    names = column_names("true_theta", joints) + column_names("true_theta_dot", joints)
    draft = f"{path}.part"
    with (
        open(path, newline="", encoding="utf-8", errors="replace") as source,
        open(draft, "w", newline="", encoding="utf-8") as target,
    ):
        rows = zip(csv.reader(source), [names, *states.tolist()])
        csv.writer(target, lineterminator="\n").writerows([*row, *more] for row, more in rows)
    os.replace(draft, path)


def read_outages(folder: Path) -> list[Outage]:
    """Return the times at zero torque since the first engagement. A run without any has no file of them."""
    if not (folder / OUTAGES).exists():
        return []
    with open(folder / OUTAGES, newline="", encoding="utf-8", errors="replace") as file:
        rows = [row for row in list(csv.reader(file))[1:] if len(row) == len(Outage._fields)]
    return [Outage(float(t), float(seconds), fault == "1", reason) for t, seconds, fault, reason in rows]
