"""What moves on the page. The node's thread writes it, and the server's reads it."""

from __future__ import annotations

import json
import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from ...core.decision import Status

_KEPT = 600  # Entries that a new or slow browser can catch up on.


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, (list, tuple)) else value


class Feed:
    """Numbered updates. Of a series the latest entries are kept, and of anything else the last alone."""

    def __init__(self) -> None:
        self._lock, self._count = threading.Lock(), 0
        self._series: dict[str, deque[tuple[int, Any]]] = {}
        self._latest: dict[str, tuple[int, Any]] = {}

    def append(self, name: str, entry: Any) -> None:
        """Add to a series."""
        with self._lock:
            self._count += 1
            self._series.setdefault(name, deque(maxlen=_KEPT)).append((self._count, _plain(entry)))

    def put(self, name: str, value: Any) -> None:
        """Replace a single value."""
        value = _plain(value)
        with self._lock:
            self._count += 1
            self._latest[name] = self._count, value

    def since(self, seen: int) -> tuple[int, str]:
        """Return the newest number, and what came after ``seen`` as JSON; empty if nothing did."""
        with self._lock:
            count = self._count
            updates = {name: value for name, (number, value) in self._latest.items() if number > seen}
            for name, series in self._series.items():
                if series[-1][0] > seen:
                    updates[name] = [entry for number, entry in series if number > seen]
        return count, json.dumps(updates, separators=(",", ":")) if updates else ""


class DecayBound:
    """The solution of Ċ = −α(C) for each hard certificate, since the last uncertified cycle."""

    def __init__(self, comparisons: Sequence[Callable[[float], float]]) -> None:
        self._comparisons, self._t = comparisons, -math.inf
        self._bounds: list[float] = []

    def follow(self, t: float, status: str, values: list[float]) -> tuple[float, float]:
        """Take a cycle. Return the greatest certificate and its bound, which is NaN if none is promised."""
        step, self._t = t - self._t, t
        worst = values.index(max(values))
        if status != Status.CERTIFIED or not math.isfinite(sum(values)):
            self._bounds = []
            return values[worst], math.nan
        if len(self._bounds) == len(values) and 0 < step <= 1.5:
            self._bounds = [_decayed(*pair, step) for pair in zip(self._comparisons, self._bounds)]
        else:
            self._bounds = values
        return values[worst], self._bounds[worst]


def _decayed(alpha: Callable[[float], float], value: float, seconds: float) -> float:
    parts = math.ceil(seconds / 0.002)
    h = seconds / parts
    try:
        for _ in range(parts):  # The midpoint rule.
            value -= h * float(alpha(value - h / 2 * alpha(value)))
    except Exception:  # The user's function fails here, so no bound is known.
        return math.nan
    return value
