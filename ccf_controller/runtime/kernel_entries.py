"""Which of the kernel's entries a run needs, so that only those are compiled, and side by side.

One that is missing here only costs time: it is compiled when it is first bound, or runs as plain Python.
"""

from __future__ import annotations

from ..control.compiler import Routine
from ..control.guarantee.kernel.estimation import store_model, track
from ..control.guarantee.kernel.hold import judge, nearest, settle
from ..control.guarantee.kernel.ranges import find_ranges
from ..control.laws.kernel.smoothing import ask, correct
from ..control.socp.kernel.tree import find_violators
from ..control.socp.working_set import SOLVER_ENTRIES
from ..core.settings import ControllerSettings


def entries_for(settings: ControllerSettings, *_: int) -> tuple[Routine, ...]:
    """Return the entries that the controller of these settings binds."""
    entries: list[Routine] = [find_violators, find_ranges, track, store_model]
    if settings.guarantee == "sampled":
        entries += SOLVER_ENTRIES
    else:
        entries += nearest, judge, settle
    if settings.guarantee == "continuous" or settings.desired == "quiet":
        entries += correct, ask
    return tuple(entries)
