"""What a rig file claims, in terms of a plant's true state."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
import yaml

from .plant import Plant, State


class Claim:
    """The proved set of a file, where θ counts from the file's own upright.

    That of a rig.yaml is xᵀPx ≤ ``region``, with a ``level`` inside. That of a shield.yaml may be a polygon.
    """

    def __init__(self, config: str | Path, plant: Plant) -> None:
        (node,) = yaml.safe_load(Path(config).read_text("utf-8")).values()
        settings = node["ros__parameters"]
        self.region = float(settings.get("region", 0))
        if self.region <= 0:
            raise ValueError(f"{config} claims no region")
        self.level = float(settings.get("level", self.region))
        self._faces = None
        if settings.get("certificates") == "upright":
            k, speed, reach = settings["approach"]
            self._faces = np.array([(1 / reach, 1 / k / reach), (1 / reach, 0), (0, 1 / speed)])
        else:
            self._P = np.array(settings["certificate_matrix"], dtype=float).reshape(2, 2)
        self._shift = plant.zero - np.asarray(settings["angle_offset"], dtype=float).item()
        self._sign = plant.sign

    def reach(self, value: float) -> float:
        """Return the greatest angle with xᵀPx ≤ value, or that of the polygon, in rad."""
        if self._faces is not None:
            return 1 / self._faces[0, 0]
        return math.sqrt(value * np.linalg.inv(self._P)[0, 0])

    def ratios(self, states: list[State]) -> np.ndarray:
        """Return for each true state a number that is 1 on the set's boundary, and less inside."""
        x = self._in_drivers_sign(states)
        if self._faces is not None:
            return np.abs(x @ self._faces.T).max(axis=1)
        return np.einsum("ki,ij,kj->k", x, self._P, x) / self.region

    def outward(self, state: State) -> float:
        """Return the sign of the driver's torque that raises that number."""
        direction = self._P[1] if self._faces is None else self._faces[0]
        return math.copysign(1, direction @ self._in_drivers_sign([state])[0])

    def _in_drivers_sign(self, states: list[State]) -> np.ndarray:
        """Return x, but for the file's ``angle_sign``, to which a symmetric set is blind."""
        x = self._sign * np.array(states)
        x[:, 0] = (x[:, 0] + self._shift + math.pi) % math.tau - math.pi
        return x
