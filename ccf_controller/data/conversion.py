"""From a source's numbers to the controller's coordinates: rate, scales, offset and sign."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array, number
from ..core.dataset import Dataset
from ..core.errors import InputError
from ..core.joints import wrap
from .readers.source import ImportOptions, Reading
from .samples import Recording, whole_rows

_ROLES = ("time", "position", "velocity", "torque")


def parse_scales(choices: Sequence[str]) -> dict[str, list[float]]:
    """Return the factors of each role from texts like ``torque=0.25,0.5`` and ``position=1/6``."""
    scales: dict[str, list[float]] = {}
    for choice in choices:
        role, _, factors = (part.strip() for part in choice.partition("="))
        if role not in _ROLES or not factors:
            raise InputError(f"--scale takes ROLE=FACTOR with a role of {', '.join(_ROLES)}, got {choice!r}")
        for text in factors.split(","):
            name, (top, slash, bottom) = f"--scale {role}", text.partition("/")
            factor = number(name, top) / (number(name, bottom, above=0) if slash else 1.0)
            if not 1e-12 <= (factor if role == "time" else abs(factor)) <= 1e6:
                sign = "positive, and " if role == "time" else ""
                raise InputError(
                    f"{name} must be {sign}from 1e-12 to 1e6 in size, got {text!r} in {choice!r}"
                )
            scales.setdefault(role, []).append(factor)
    if len(scales.get("time", ())) > 1:
        raise InputError(f"--scale time takes one factor, got {scales['time']}")
    return scales


def convert(reading: Reading, options: ImportOptions) -> Recording | Dataset:
    """Return the content with θ = sign·(scale·position − offset). A recording changes in place."""
    content = reading.content
    count = (content.inputs if isinstance(content, Dataset) else content.position).shape[1]
    offset = _per_joint("--angle-offset", options.angle_offset, count)
    sign = _per_joint("--angle-sign", options.angle_sign, count)
    reading.unused |= _idle_flags(reading, options, count)
    given = {role: each for role, each in options.scales.items() if f"--scale {role}" not in reading.unused}
    scales = {role: _per_joint(f"--scale {role}", given.get(role, [1.0]), count) for role in _ROLES}
    reading.notes += [f"{role} scaled by {', '.join(f'{f:.6g}' for f in given[role])}" for role in given]
    if offset.any() or (sign < 0).any():
        reading.notes.append(f"angle offset {offset.tolist()} rad, sign {sign.tolist()}")
    if isinstance(content, Dataset):
        position, velocity = np.split(content.states, 2, axis=1)
        position = sign * (position - offset)
        states = np.hstack((wrap(position) if options.wrap_angles else position, sign * velocity))
        inputs = sign * scales["torque"] * content.inputs
        return Dataset(states, inputs, np.tile(sign, 2) * content.derivatives, content.noise)

    tick = seconds_per_stamp(reading, options)
    content.stamp = content.stamp * tick
    for role in ("position", "velocity", "torque"):
        _multiply(getattr(content, role), sign * scales[role])
    content.position -= sign * offset
    if content.commands is not None and content.arrival is not None:
        content.arrival = content.arrival * tick
        content.commands[:, 0] *= tick
        _multiply(content.commands[:, 1:], sign * scales["torque"])
    if content.unsure is not None:
        content.unsure *= np.abs(scales["torque"]).max()
    if "position" in given:
        content.stated_units = frozenset(range(count))
    return content


def seconds_per_stamp(reading: Reading, options: ImportOptions) -> float:
    """Return the unit of a recording's times."""
    return 1 / options.rate if reading.counted and options.rate else options.scales.get("time", [1.0])[0]


def _multiply(values: Array, factors: Array) -> None:
    """A driver's mark for a missing value must not be scaled into a plausible one."""
    for column, factor in zip(values.T, factors):
        if factor != 1:
            column[~whole_rows(column[:, None])] = np.nan
            column *= factor


def _idle_flags(reading: Reading, options: ImportOptions, count: int) -> dict[str, str]:
    reasons: dict[str, str] = {}
    if isinstance(reading.content, Dataset):
        flags = ("--scale time", "--scale position", "--scale velocity")
        reasons |= dict.fromkeys(flags, "it holds ready tuples")
    elif "none" in options.chosen("velocity") or np.isnan(reading.content.velocity).all():
        reasons["--scale velocity"] = "its velocities come from the positions"
    if reading.counted:
        reasons["--scale time"] = "its times come from --rate"
    if len(reading.undriven) == count:
        reasons |= dict.fromkeys(("--scale torque", "--torque-delay"), "no torque acted")
    return {flag: reasons[flag] for flag in options.given(*reasons)}


def _per_joint(flag: str, values: Sequence[float], count: int) -> Array:
    if len(values) not in (1, count):
        raise InputError(f"{flag} has {len(values)} values, but there are {count} joint(s)")
    return np.full(count, values, dtype=np.float64)
