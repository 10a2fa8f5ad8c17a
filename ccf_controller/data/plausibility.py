"""Checks that catch a log whose clock, order or units are not what they seem."""

from __future__ import annotations

import math

import numpy as np

from ..core.errors import InputError
from .samples import Recording, Samples, running_sum

_LONGEST_STEP = 0.25  # s
_FASTEST = 150.0  # rad/s
_SPAN = 0.1  # s over which velocity and position are compared.
_TOLERANCE = 0.15
_COUNTS = (
    "for encoder counts, give the radians per count, such as --scale position=6.2831853/4096, "
    "and for degrees, --column 'position=NAME[deg]'"
)
_KNOWN_RATIOS = {
    -1.0: "one of them has the wrong sign",
    180 / math.pi: "the velocity seems to be in deg/s",
    math.pi / 180: "the position seems to be in degrees",
    60 / math.tau: "the velocity seems to be in rpm",
    math.tau: "the position seems to be in turns",
    1 / math.tau: "the velocity seems to be in turns per second",
}


def check(recording: Recording, samples: Samples, joints: list[str], are_angles: bool = True) -> list[str]:
    """Raise for what cannot be right, and return warnings about what may not be."""
    if samples.counts["backward stamps"] > 0.2 * len(samples):
        raise InputError(f"the time runs backwards at {samples.counts['backward stamps']} rows: sort by time")
    if samples.step > _LONGEST_STEP:
        unit = "ms" if samples.step <= 250 else "us" if samples.step <= 250_000 else "ns"
        raise InputError(
            f"the rows are {samples.step:g} s apart, too far for derivatives; if the time has another unit, "
            f"give it in the header or as --column 'time=NAME[{unit}]'"
        )
    moved = (recording.position[1:] != recording.position[:-1]).any(axis=1)
    coarse = int(np.count_nonzero(moved & (recording.stamp[1:] == recording.stamp[:-1])))
    if coarse > 0.2 * len(recording.stamp):
        raise InputError(f"{coarse} rows repeat a time but not its position: the times have too few digits")
    moves = np.diff(recording.position[samples.rows], axis=0)
    if not moves.any():
        raise InputError("the position never changes: it is a setpoint, or the encoder is dead")
    for j, joint in enumerate(joints):
        if np.count_nonzero(moves[:, j]) >= 3 and np.abs(moves[:, j] - moves[:, j].round()).max() < 1e-9:
            raise InputError(
                f"the position of {joint} moves in whole numbers, so it is not in radians; {_COUNTS}"
            )
        _check_velocity(recording, samples, j, joint)
    # A joint at rest at ±π wraps all the time, but never by more than one turn.
    leaps = max(samples.counts["position jumps"], int((np.abs(moves) > 1.5 * math.tau).any(axis=1).sum()))
    if 2 * leaps > (steps := int(moves.any(axis=1).sum())):
        raise InputError(
            f"{leaps} of the position's {steps} steps are jumps, so it is not in radians; {_COUNTS}"
        )
    warnings = []
    for j, joint in enumerate(joints):
        if not moves[:, j].any():
            warnings.append(f"the position of {joint} never changes: it is locked, or its encoder is dead")
        turns = float(np.ptp(samples.position[:, j])) / math.tau
        if turns > 2 and are_angles and j not in recording.stated_units:
            warnings.append(
                f"{joint} spans {turns:.1f} turns; if its unit is degrees, give that in the header "
                "or as --column 'position=NAME[deg]'; for encoder counts or a gear, give --scale position="
            )
    return warnings


def _check_velocity(recording: Recording, samples: Samples, j: int, joint: str) -> None:
    """Over a span, the velocity must add up to the change of position."""
    if samples.velocity is None:
        return
    velocity, steps = samples.velocity[:, j], np.diff(samples.time)
    # Steps that were taken for wraps or jumps count here: in other units they are ordinary motion.
    moves = np.diff(recording.position[samples.rows, j])
    wrapped = np.abs(np.abs(moves) - math.tau) < 1
    usual = (steps < 3.5 * samples.step) & ~(samples.gap if samples.gap.mean() < 0.01 else False) & ~wrapped
    width = max(1, min(round(_SPAN / samples.step), len(samples) // 10))
    moved = np.diff(running_sum(moves * usual)[::width])
    summed = np.diff(running_sum((velocity[1:] + velocity[:-1]) / 2 * usual, steps)[::width])
    brisk = np.abs(moved) > max(0.25 * np.quantile(np.abs(moved), 0.95), 0.004)
    if brisk.sum() >= 4:
        low, ratio, high = np.quantile(summed[brisk] / moved[brisk], (0.25, 0.5, 0.75))
        if abs(ratio - 1) > max(_TOLERANCE, high - low):
            causes = (text for known, text in _KNOWN_RATIOS.items() if abs(ratio / known - 1) < 0.05)
            raise InputError(
                f"wrong velocity scale: the velocity of {joint} is {ratio:.3g} times the derivative of its "
                f"position; {next(causes, 'the clock, a unit or a gear ratio is off')}. Correct that with a "
                "unit or --scale, or, if time and position are right, pass --column velocity=none"
            )
    if j not in recording.stated_units and (speed := float(np.quantile(np.abs(velocity), 0.99))) > _FASTEST:
        raise InputError(
            f"{joint} reaches {speed:.0f} rad/s; if the units are degrees, give that in the header or as "
            "--column 'position=NAME[deg]' --column 'velocity=NAME[deg/s]'; for encoder counts or a gear, "
            "give --scale position= and --scale velocity=; if it is that fast, give --scale position=1"
        )
