"""Checks that catch a log whose clock, order or units are not what they seem."""

from __future__ import annotations

import math

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .samples import SampledLog, Samples, midpoints, running_sum, steps_in

_LONGEST_STEP = 0.25  # s
_FASTEST = 150.0  # rad/s
_SPAN = 0.1  # s over which velocity and position are compared.
_TOLERANCE = 0.15  # By which their ratio may differ from 1.
_NOT_RADIANS = (
    "so it is not in radians; for encoder counts, give the radians per count, "
    "such as --scale position=6.2831853/4096, and for degrees, --column 'position=NAME[deg]'"
)
_KNOWN_RATIOS = {
    -1.0: "one of them has the wrong sign",
    180 / math.pi: "the velocity seems to be in deg/s",
    math.pi / 180: "the position seems to be in degrees",
    60 / math.tau: "the velocity seems to be in rpm",
    math.tau: "the position seems to be in turns",
    1 / math.tau: "the velocity seems to be in turns per second",
}


def check_plausible(
    recording: SampledLog, samples: Samples, joints: list[str], are_angles: bool
) -> list[str]:
    """Raise ``InputError`` for what cannot be right, and return warnings about what may not be."""
    _check_clock(recording, samples)
    samples = samples.in_motion()
    moves = np.diff(recording.position[samples.rows], axis=0)  # As logged: with wraps and jumps.
    if not moves.any():
        raise InputError("the position never changes: it is a setpoint, or the encoder is dead")
    warnings = []
    for j, joint in enumerate(joints):
        own = moves[:, j]
        has_unit = j in recording.stated_units
        if np.count_nonzero(own) >= 3 and np.abs(own - own.round()).max() < 1e-9:
            raise InputError(f"the position of {joint} moves in whole numbers, {_NOT_RADIANS}")
        if samples.velocity is not None:
            velocity = samples.velocity[:, j]
            _check_velocity_scale(samples, velocity, own, joint)
            speed = np.quantile(np.abs(velocity), 0.99)
            if speed > _FASTEST and not has_unit:
                raise InputError(
                    f"{joint} reaches {speed:.0f} rad/s; if the units are degrees, give that in the header "
                    "or as --column 'position=NAME[deg]' --column 'velocity=NAME[deg/s]'; "
                    "for encoder counts or a gear, give --scale position= and --scale velocity=; "
                    "if it is that fast, give --scale position=1"
                )
        if not own.any():
            warnings.append(f"the position of {joint} never changes: it is locked, or its encoder is dead")
        turns = np.ptp(samples.position[:, j]) / math.tau
        if turns > 2 and are_angles and not has_unit:
            warnings.append(
                f"{joint} spans {turns:.1f} turns; if its unit is degrees, give that in the header "
                "or as --column 'position=NAME[deg]'; for encoder counts or a gear, give --scale position="
            )
    # A joint at rest at ±π wraps all the time, but never by more than one turn.
    jumps = max(samples.counts["position jumps"], (np.abs(moves) > 1.5 * math.tau).any(axis=1).sum())
    steps = moves.any(axis=1).sum()
    if 2 * jumps > steps:
        raise InputError(f"{jumps} of the position's {steps} steps are jumps, {_NOT_RADIANS}")
    return warnings


def _check_clock(recording: SampledLog, samples: Samples) -> None:
    backward = samples.counts["backward stamps"]
    if backward > 0.2 * len(samples):
        raise InputError(f"the time runs backwards at {backward} rows: sort by time")
    step = samples.step
    if step > _LONGEST_STEP:
        unit = "ms" if step <= 250 else "us" if step <= 250_000 else "ns"
        raise InputError(
            f"the rows are {step:g} s apart, too far for derivatives; if the time has another unit, "
            f"give it in the header or as --column 'time=NAME[{unit}]'"
        )
    stamp = recording.stamp
    moved = (recording.position[1:] != recording.position[:-1]).any(axis=1)
    coarse = moved[stamp[1:] == stamp[:-1]].sum()
    if coarse > 0.2 * len(stamp):
        raise InputError(f"{coarse} rows repeat a time but not its position: the times have too few digits")


def _check_velocity_scale(samples: Samples, velocity: Array, moves: Array, joint: str) -> None:
    """Over a span, a joint's velocity must add up to the change of its position."""
    steps = samples.steps
    usual = (steps < 3.5 * samples.step) & (np.abs(np.abs(moves) - math.tau) >= 1)  # No pause, and no wrap.
    if samples.gap.mean() < 0.01:  # Many jumps are ordinary motion in another unit, and count here.
        usual &= ~samples.gap
    width = min(steps_in(_SPAN, samples.step), len(samples) // 10)
    moved = np.diff(running_sum(moves, usual)[::width])
    summed = np.diff(running_sum(midpoints(velocity), steps * usual)[::width])
    brisk = np.abs(moved) > max(0.25 * np.quantile(np.abs(moved), 0.95), 0.004)
    if brisk.sum() < 4:
        return
    low, ratio, high = np.quantile(summed[brisk] / moved[brisk], (0.25, 0.5, 0.75))
    if abs(ratio - 1) > max(_TOLERANCE, high - low):
        causes = (text for known, text in _KNOWN_RATIOS.items() if abs(ratio / known - 1) < 0.05)
        cause = next(causes, "the clock, a unit or a gear ratio is off")
        raise InputError(
            f"wrong velocity scale: the velocity of {joint} is {ratio:.3g} times the derivative of its "
            f"position; {cause}. Correct that with a unit or --scale, "
            "or, if time and position are right, pass --column velocity=none"
        )
