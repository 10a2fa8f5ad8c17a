"""What every swing-up shares: correcting its energy target from the heights that it reaches."""

from __future__ import annotations

import math

_LEARNING = 0.5  # Share of a swing's error that is corrected.
_SATISFIED = 0.1  # Energy. A swing counts if it was this near to its target on the way through the bottom.
_LEAST_SCALE = 0.7
_GREATEST_SCALE = 1.3


class EnergyCorrection:
    """Learns by how much a model misjudges the kinetic energy, as it does if its gravity is a little off.

    Energy is 0 at rest upright and −2 hanging. At the top of a swing it is known without a model: from the
    height if the pendulum turns back there, and nearly so if it passes upright slowly.

    Attributes:
        scale: The factor on the model's kinetic energy.
    """

    def __init__(self) -> None:
        self.scale = 1.0
        self._direction = 0.0  # Of the swing that is to be judged; 0 if there is none.

    def energy(self, angle: float, kinetic: float) -> float:
        """Return the corrected energy, from the angle and the model's kinetic energy."""
        return self.scale * kinetic + math.cos(angle) - 1

    def update(self, angle: float, speed: float, kinetic: float) -> None:
        """Take the state of a cycle in which the swing-up acts. The angle is wrapped, and 0 upright."""
        energy = self.energy(angle, kinetic)
        if abs(angle) > 2.5:
            self._direction = speed if abs(energy) < _SATISFIED else 0.0
        elif abs(angle) < math.pi / 2 and self._direction:
            has_turned = speed * self._direction < 0
            has_passed = angle * self._direction > 0
            if has_turned or has_passed:
                self.scale = min(max(self.scale + _LEARNING * energy / 2, _LEAST_SCALE), _GREATEST_SCALE)
                self._direction = 0.0

    def forget_swing(self) -> None:
        """Leave this swing unjudged, as another law has taken over."""
        self._direction = 0.0
