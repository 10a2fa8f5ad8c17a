"""Timeouts that follow from the rate."""

from __future__ import annotations

from typing import Any

from .settings import FaultSettings, WatchdogSettings


def timeouts_for(rate: float) -> dict[str, Any]:
    """Return the timeouts that a slow loop needs above their defaults, to outlast one lost state."""
    needed = {"state_timeout": 3 / rate, "watchdog_timeout": 4 / rate}
    defaults = {
        "state_timeout": FaultSettings.state_timeout,
        "watchdog_timeout": WatchdogSettings.watchdog_timeout,
    }
    return {name: round(seconds, 4) for name, seconds in needed.items() if seconds > defaults[name]}
