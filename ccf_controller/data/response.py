"""Whether the joints answer their commands. A command to a motor that is off is no torque."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array
from .calibration import sensor_noise
from .samples import Samples, running_sum

SPAN = 0.75  # s of samples that one verdict rests on, at least.
_LEAST_SAMPLES = 24
_WINDOW = 0.04  # s over which torque and acceleration are averaged.
_DELAYS = (0.0, 0.01, 0.02, 0.03, 0.045)  # s
_ANSWERS, _IGNORES = 0.75, 0.55  # Correlations of torque and acceleration, beyond what the state explains.


class Response:
    """Follows, stretch by stretch, whether each joint's acceleration follows its commands.

    Where the commands are a smooth function of the state, the motion cannot tell, and the last verdict
    stands.

    Attributes:
        silent: Per joint, whether it was last seen not to answer.
        gains: Per joint, the acceleration per unit of torque when it was last seen to answer; else 0.
    """

    def __init__(self, joints: int) -> None:
        self.silent, self.gains = np.zeros(joints, dtype=bool), np.zeros(joints)

    @staticmethod
    def length(step: float) -> int:
        """Return how many samples, ``step`` seconds apart, one verdict rests on."""
        return max(math.ceil(SPAN / step), _LEAST_SAMPLES)

    def judge(self, samples: Samples) -> None:
        """Take the newest stretch into account."""
        part = samples.part(len(samples) - self.length(samples.step), len(samples))
        width = max(2, round(_WINDOW / part.step))
        if len(part) < _LEAST_SAMPLES or len(part) < 6 * width:
            return
        steps, lengths = np.diff(part.time), (part.time[width:] - part.time[:-width])[:, None]
        whole = np.convolve(part.gap, np.ones(width), "valid") == 0

        def mean(values: Array) -> Array:
            sums = running_sum(values, steps)
            return ((sums[width:] - sums[:-width]) / lengths)[whole]

        noise, velocity = sensor_noise(samples), part.velocity
        if velocity is None or noise.position < noise.velocity * part.step:
            velocity = part.slopes()
        accelerations = ((velocity[width:] - velocity[:-width]) / lengths)[whole]
        if len(accelerations) < 5 * width:
            return
        angles, speeds = part.position, velocity
        terms = np.column_stack((np.ones(len(part)), np.sin(angles), np.cos(angles), speeds, np.sign(speeds)))
        state = mean((terms[1:] + terms[:-1]) / 2)
        # Before the first command, and long after the last, none is taken to act.
        torques = np.array([mean(np.nan_to_num(part.torque(delay))) for delay in _DELAYS])
        for j in range(len(self.gains)):
            if not torques[0, :, j].any():
                continue
            if np.ptp(part.position[:, j]) <= 2 * noise.position:
                self.silent[j] |= bool(torques[0, :, j].all())
            else:
                self._compare(j, state, accelerations[:, j], torques[:, :, j].T, len(state) / width)

    def _compare(self, j: int, state: Array, acceleration: Array, torques: Array, independent: float) -> None:
        """Hold the acceleration against the torque at each delay, both less what the state explains."""
        both = np.column_stack((acceleration, torques))
        rest = both - state @ np.linalg.lstsq(state, both, rcond=1e-8)[0]
        sizes = np.sqrt(np.mean(rest**2, axis=0)) + 1e-12
        correlations = np.abs(rest[:, 1:].T @ rest[:, 0]) / (len(rest) * sizes[0] * sizes[1:])
        best = int(correlations.argmax())
        correlation, variety = correlations[best], sizes[1 + best] / np.abs(torques).max()
        scale = sizes[0] / sizes[1 + best]  # The gain, if the torque explained all of the rest.
        if variety < 0.01:
            return
        if scale * (correlation + 2.5 / math.sqrt(independent)) < 0.2 * self.gains[j]:
            self.silent[j] = True
        elif correlation > _ANSWERS:
            self.silent[j], self.gains[j] = False, correlation * scale
        elif variety > 0.05 and correlation < _IGNORES:
            self.silent[j] = True
