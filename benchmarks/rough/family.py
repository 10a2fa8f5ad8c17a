"""Random rigs by seed, without and with the flaws of the named rows."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .rig import GRAVITY, Rig
from .rows import BASE, ROWS

CHANCE = 1 / 3  # That a rig has any one flaw.
# A belt that rings faster than this many natural frequencies counts as rigid. It would take very short steps,
# and gives way by about a hundredth of what the belt's row does.
STIFFEST_BELT = 500
MOST_STAMP_ERROR = 0.45  # In periods. Stamps then stay in order, as those of a monotonic clock do.

# For each flaw that simply grows from the base rig's value: its row, and what it is in proportion to.
_SCALED = {
    "cogging": ("cogging", lambda rig: rig.torque_limit),
    "dead_band": ("dead-band", lambda rig: rig.torque_limit),
    "torque_offset": ("offset", lambda rig: rig.torque_limit),
    "torque_step": ("torque-steps", lambda rig: rig.torque_limit),
    "back_emf": ("back-emf", lambda rig: rig.torque_limit / rig.frequency),
    "lag": ("lag-20ms", lambda rig: 1 / rig.frequency),
    "stamp_error": ("stamps", lambda rig: 1 / rig.frequency),
    "eccentricity": ("eccentric", lambda rig: 1),
    "encoder_noise": ("noise-large", lambda rig: 1),
    "backlash": ("backlash", lambda rig: 1),
    "standstill": ("standstill", lambda rig: 1),
    "sag": ("sag", lambda rig: 1),
}
_FLAWS = (*_SCALED, "gearbox", "belt", "coarse")


def smooth(seed: int) -> Rig:
    """Return the rig that the simulator's random family has for this seed."""
    random = np.random.default_rng(seed)
    length = math.exp(random.uniform(math.log(0.1), math.log(1.0)))
    mass = math.exp(random.uniform(math.log(0.05), math.log(3.0)))
    weight = mass * GRAVITY * length
    return Rig(
        mass,
        length,
        rate=200.0 if length < 0.25 else 100.0,
        encoder_steps=2 ** int(random.integers(12, 17)),
        delay=random.uniform(0, 0.08) * math.sqrt(length / GRAVITY),
        drive_jitter=random.uniform(0, 0.002),
        dry=random.uniform(0, 0.04) * weight,
        viscous=random.uniform(0, 0.7) * mass * length**2,
        weakening=random.uniform(0, 0.5),
        torque_limit=random.uniform(0.6, 2) * weight,
        zero=random.uniform(-math.pi, math.pi),
        sign=float(random.choice((-1, 1))),
    )


def flaws(seed: int) -> dict[str, float]:
    """Return the flaws of ``rough(seed)``, each with its share of the full size."""
    random = np.random.default_rng([seed, 1])
    present, shares = random.random((2, len(_FLAWS) + 1)).tolist()
    found = {name: share for name, draw, share in zip(_FLAWS, present, shares) if draw < CHANCE}
    if present[-1] < 2 * CHANCE:  # No loop is both.
        found["slow" if present[-1] < CHANCE else "fast"] = shares[-1]
    return found


def rough(seed: int) -> Rig:
    """Return ``smooth(seed)`` with each flaw at one chance in three, at a uniform share of its full size.

    The full size is that of the flaw's largest row, carried over from the base rig. ω is √(g/ℓ).

    - Cogging, dead band, offset and torque steps belong to the motor, and scale with the torque limit.
      The offset has either sign. Cogging and eccentricity have any phase.
    - Back-EMF scales with the limit over ω, so that it takes the same share of the torque in a fall.
    - The current loop's lag and the stamps' error scale with 1/ω. The stamps stay in order.
    - Eccentricity, noise and backlash are angles, and standstill and sag are ratios. They do not scale.
    - A coarse encoder's step lies between the rig's own and that of its row.
    - A belt's deflection under the limit torque is a share of that in its row.
    - A gearbox adds what it adds to the base rig: dry friction scaled with gravity's torque, a rotor scaled
      with the link's inertia, friction under load, and up to half of the limit. The motor's flaws follow the
      raised limit.
    - A slow loop's period and delay lie between the rig's own and those of its row, scaled with 1/ω.
    - A fast loop's rate lies between the rig's own and that of its row, which is the computer's and does not
      scale. The delay and its jitter shrink towards the row's. A loop is slow, fast or neither.
    - With a belt or backlash, the rotor has the base rig's share of the link's inertia, besides a gearbox's.
    """
    rig = smooth(seed)
    shares = flaws(seed)
    random = np.random.default_rng([seed, 2])
    if "belt" in shares or "backlash" in shares:
        rig = replace(rig, rotor=BASE.rotor * rig.inertia / BASE.inertia)
    for name, change in (("gearbox", _geared), ("belt", _belted), ("coarse", _coarse)):
        rig = change(rig, shares[name]) if name in shares else rig
    for name, (row, scale) in _SCALED.items():
        if name in shares:
            growth = (getattr(ROWS[row].rig, name) - getattr(BASE, name)) * scale(rig) / scale(BASE)
            rig = replace(rig, **{name: getattr(rig, name) + shares[name] * growth})
    for name, change in (("slow", _slow), ("fast", _fast)):
        rig = change(rig, shares[name]) if name in shares else rig
    return replace(
        rig,
        stamp_error=min(rig.stamp_error, MOST_STAMP_ERROR / rig.rate),
        torque_offset=rig.torque_offset * float(random.choice((-1, 1))),
        cogging_phase=random.uniform(0, math.tau),
        eccentricity_phase=random.uniform(0, math.tau),
    )


def _between(own: float, full: float, share: float) -> float:
    return own + share * (full - own)


def _geared(rig: Rig, share: float) -> Rig:
    row = ROWS["gearbox"].rig
    return replace(
        rig,
        dry=rig.dry + share * (row.dry - BASE.dry) * rig.weight / BASE.weight,
        rotor=rig.rotor + share * (row.rotor - BASE.rotor) * rig.inertia / BASE.inertia,
        load_friction=share * row.load_friction,
        torque_limit=rig.torque_limit * _between(1, row.torque_limit / BASE.torque_limit, share),
    )


def _belted(rig: Rig, share: float) -> Rig:
    deflection = share * BASE.torque_limit / ROWS["belt"].rig.belt
    belted = replace(rig, belt=rig.torque_limit / deflection)
    return belted if belted.belt_frequency < STIFFEST_BELT * rig.frequency else rig


def _coarse(rig: Rig, share: float) -> Rig:
    step = _between(1 / rig.encoder_steps, 1 / ROWS["coarse"].rig.encoder_steps, share)
    return replace(rig, encoder_steps=round(1 / step))


def _slow(rig: Rig, share: float) -> Rig:
    row = ROWS["slow"].rig
    scale = BASE.frequency / rig.frequency
    period = _between(1 / rig.rate, scale / row.rate, share)
    return replace(rig, rate=float(round(1 / period)), delay=_between(rig.delay, scale * row.delay, share))


def _fast(rig: Rig, share: float) -> Rig:
    row = ROWS["fast"].rig
    return replace(
        rig,
        rate=float(round(_between(rig.rate, row.rate, share))),
        delay=_between(rig.delay, min(rig.delay, row.delay), share),
        drive_jitter=_between(rig.drive_jitter, row.drive_jitter, share),
    )
