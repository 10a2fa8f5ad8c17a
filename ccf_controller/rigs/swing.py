"""What every swing-up shares: correcting its energy target from the heights that it reaches."""

from __future__ import annotations

import math

from ..control.laws.observer import clip

_LEARNING = 0.5  # Share of a swing's error that is corrected.
_BOTTOM = 2.5  # rad from upright, beyond which the energy is mostly kinetic.
_SATISFIED = (
    0.1  # A swing whose energy there was known to miss by more than this shows no error of the model.
)
_GREATEST_ERROR = 0.3  # Share of the kinetic energy.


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
        self._expected = 0.0  # Its energy near the bottom.

    def energy(self, angle: float, kinetic: float) -> float:
        """Return the corrected energy, from the angle and the model's kinetic energy."""
        return self.scale * kinetic + math.cos(angle) - 1

    def update(self, angle: float, speed: float, kinetic: float) -> None:
        """Take the state of each cycle. The angle is wrapped, and 0 upright."""
        energy = self.energy(angle, kinetic)
        if abs(angle) > _BOTTOM:
            self._direction = speed
            self._expected = energy
        elif abs(angle) < math.pi / 2:
            fell_short = speed * self._direction < 0 and self._expected > -_SATISFIED
            overshot = angle * self._direction > 0 and self._expected < _SATISFIED
            if fell_short or overshot:
                self.scale = 1 + clip(self.scale - 1 + _LEARNING * energy / 2, _GREATEST_ERROR)
            if min(speed * self._direction, -angle * self._direction) < 0:
                self._direction = 0.0
