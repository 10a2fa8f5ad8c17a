"""trajectory.csv, with one row per cycle; and outages.csv beside it, with one per time at zero torque."""

from __future__ import annotations

import csv
import io
import threading
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..control.task import certificate_values
from ..core.errors import InputError
from ..core.joints import column_names
from .engagement import Outage
from .loop import Cycle, Runtime

OUTAGES = "outages.csv"
_BATCH = 10  # Cycles that are turned into text together, which costs far less than one by one.
_BACKLOG = 2000  # Batches that may wait for a slow disk.


def _as_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


class TrajectoryWriter:
    """Takes cycles without touching the disk; ``flush`` writes them, or a thread does with ``background``.

    That thread only hands text to the disk. Were it to compute, it would keep the GIL from the cycles.

    Attributes:
        trouble: Why rows are missing from the file, if any are.
    """

    def __init__(self, path: str, runtime: Runtime, background: bool = False) -> None:
        try:
            self._file = open(path, "x", newline="", encoding="utf-8")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot create {path}: {error.strerror}") from None
        task = runtime.stages.task
        inputs = len(task.input_limits[0])
        widths = {"t": 1, "theta": task.joints, "theta_dot": task.joints, "torque": inputs}
        widths |= {"certificate": 1, "status": 1, "margin": 1, "solve_ms": 1, "desired": inputs}
        header = [name for base, width in widths.items() for name in column_names(base, width)]
        count = len(task.certificates)
        if count > 1:
            header += column_names("certificate", count) + column_names("margin", count)
        self.trouble = ""
        self._outages = runtime.engagement.outages
        self._outage_path = Path(path).with_name(OUTAGES)
        self._cycles: list[Cycle] = []
        self._closing = threading.Event()
        self._texts = deque([_as_text([[*header, "reason", "age_ms", "stamp"]])])
        self._thread = threading.Thread(target=self._keep_flushing, name="trajectory", daemon=True)
        if background:
            self._thread.start()

    def add(self, cycle: Cycle) -> None:
        """Take one cycle."""
        self._cycles.append(cycle)
        if len(self._cycles) >= _BATCH:
            self.render()

    def render(self) -> None:
        """Make rows of the cycles taken so far, for the next writing. Call it where ``add`` is called."""
        if len(self._texts) >= _BACKLOG:
            self.trouble = "the disk is too slow: rows are missing from the trajectory"
        elif self._cycles:
            self._texts.append(_as_text(map(self._row, self._cycles)))
        self._cycles.clear()

    def _row(self, cycle: Cycle) -> list[Any]:
        """``certificate`` is the greatest value among the hard certificates."""
        decision = cycle.decision
        values = certificate_values(cycle.task.certificates, cycle.state)
        row = [round(cycle.t, 9), *cycle.state.tolist(), *decision.input.tolist()]
        row += [max([values[k] for k in cycle.task.hard]), decision.status.value, decision.margin]
        row += [round(1e3 * cycle.seconds, 4), *cycle.desired.tolist()]
        if len(values) > 1:
            row += [*values, *map(float, decision.margins)]
        return [*row, decision.reason, round(1e3 * cycle.age, 3), cycle.stamp / 10**9]

    def flush(self) -> None:
        """Write all cycles taken so far."""
        self.render()
        self._write()

    def _write(self) -> None:
        try:
            while self._texts:
                self._file.write(self._texts.popleft())
            self._file.flush()
            if self._outages:
                self._write_outages()
        except OSError as error:
            self.trouble = f"cannot write the trajectory: {error.strerror}"

    def _write_outages(self) -> None:
        with open(self._outage_path, "a", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            if not file.tell():
                writer.writerow(Outage._fields)
            while self._outages:
                t, seconds, fault, reason = self._outages.popleft()
                writer.writerow((round(t, 4), round(seconds, 4), int(fault), reason))

    def close(self) -> None:
        """Write the rest, and close the file."""
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        self.flush()
        try:
            self._file.close()
        except OSError as error:
            self.trouble = f"cannot write the trajectory: {error.strerror}"

    def _keep_flushing(self) -> None:
        while not self._closing.wait(0.1):
            self._write()
