"""What a rig file claims, in terms of a plant's true state."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
import yaml

from .plant import Plant, State


class Claim:
    """The sets xᵀPx ≤ ``region`` and xᵀPx ≤ ``level``, where θ counts from the file's own upright."""

    def __init__(self, config: str | Path, plant: Plant) -> None:
        (node,) = yaml.safe_load(Path(config).read_text("utf-8")).values()
        settings = node["ros__parameters"]
        self.region, self.level = float(settings.get("region", 0)), float(settings["level"])
        if self.region <= 0:
            raise ValueError(f"{config} claims no region")
        self._P = np.array(settings["certificate_matrix"], dtype=float).reshape(2, 2)
        self._shift = plant.zero - np.asarray(settings["angle_offset"], dtype=float).item()
        self._sign = plant.sign

    def reach(self, value: float) -> float:
        """Return the greatest angle with xᵀPx ≤ value, in rad."""
        return math.sqrt(value * np.linalg.inv(self._P)[0, 0])

    def ratios(self, states: list[State]) -> np.ndarray:
        """Return xᵀPx over the region, for each true state."""
        x = self._in_drivers_sign(states)
        return np.einsum("ki,ij,kj->k", x, self._P, x) / self.region

    def outward(self, state: State) -> float:
        """Return the sign of the driver's torque that raises xᵀPx."""
        return math.copysign(1, self._P[1] @ self._in_drivers_sign([state])[0])

    def _in_drivers_sign(self, states: list[State]) -> np.ndarray:
        """Return x, but for the file's ``angle_sign``, to which a quadratic form is blind."""
        x = self._sign * np.array(states)
        x[:, 0] = (x[:, 0] + self._shift + math.pi) % math.tau - math.pi
        return x
