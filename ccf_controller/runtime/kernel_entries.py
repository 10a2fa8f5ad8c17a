"""Which of the kernel's entries a run needs, so that only those are compiled, and side by side.

One that is missing here only costs time: it is compiled when it is first bound, or runs as plain Python.
"""

from __future__ import annotations

from ..control.compiler.marks import Routine
from ..control.guarantee.kernel.estimation import store_model, track
from ..control.guarantee.kernel.hold import judge, nearest
from ..control.guarantee.kernel.ranges import find_ranges
from ..control.guarantee.kernel.refit import settle
from ..control.laws.kernel.smoothing import ask, correct
from ..control.socp.evidence import FEW
from ..control.socp.kernel.search import find_violators
from ..control.socp.kernel.tree import build
from ..control.socp.working_set import SOLVER_ENTRIES
from ..core.settings import ControllerSettings

_WATCH = (find_ranges, track, store_model)
_QUIET_LAW = (correct, ask)


def entries_for(settings: ControllerSettings, tuples: int) -> tuple[Routine, ...]:
    """Return the entries that the controller of these settings binds, on so many tuples."""
    if settings.guarantee == "sampled":
        return *SOLVER_ENTRIES, *_WATCH, *_QUIET_LAW * (settings.desired == "quiet")
    tree = (build,) * (tuples > FEW or settings.learn)
    return *tree, find_violators, *_WATCH, nearest, judge, settle, *_QUIET_LAW
