"""Rigs with names: a base rig with one flaw at a time, and pendulums from elsewhere."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from .engines import GymPlant, GymRig, MjcfPlant, MjcfRig
from .flawed import FlawedPlant
from .plant import Plant
from .rig import Rig

AnyRig = Rig | GymRig | MjcfRig


def plant_of(rig: AnyRig, seed: int = 0) -> Plant:
    """Return a new plant, hanging at rest. The seed is that of its noise and jitter."""
    return {Rig: FlawedPlant, GymRig: GymPlant, MjcfRig: MjcfPlant}[type(rig)](rig, seed)


@dataclass(frozen=True)
class Row:
    """A rig that must balance. Unless ``excused``, it must get a region that reaches ``least_region`` rad."""

    rig: AnyRig
    excused: bool = False
    least_region: float = 0.0


LAB = Rig(0.57288, 0.5, torque_limit=2.0, rate=100.0, viscous=0.1, dry=0.093, delay=0.01, encoder_steps=2**14)
# The zero and the phases are arbitrary, so that neither upright nor hanging is a special point of them.
BASE = replace(
    LAB, viscous=0.05, dry=0.06, rotor=0.002, delay=0.004, zero=1.3, cogging_phase=1.0, eccentricity_phase=0.7
)

_ROD = MjcfRig(
    """<joint name="hinge" axis="0 1 0" damping="0.02"/>
       <geom type="capsule" fromto="0 0 0 0 0 -0.6" size="0.02" mass="1"/>""",
    upright=math.pi,
    torque_limit=2.0,
    rate=100.0,
)
_BOB = MjcfRig(
    """<joint name="hinge" axis="1 0 0" damping="0.01" armature="0.004" frictionloss="0.02"/>
       <geom type="cylinder" fromto="0 0 0 0 0 0.35" size="0.006" mass="0.08"/>
       <geom type="sphere" pos="0 0 0.35" size="0.03" mass="0.4"/>""",
    upright=0.0,
    torque_limit=1.8,
    rate=250.0,
    gear=6.0,
)
_PLANK = MjcfRig(
    """<joint name="hinge" axis="0 -1 0" damping="0.08"/>
       <geom type="box" pos="0.4 0 0" size="0.5 0.01 0.04" mass="2"/>""",
    upright=math.pi / 2,
    torque_limit=7.0,
    rate=125.0,
)
_ROD_WEIGHT = 1 * 9.81 * 0.3  # N·m.


def _base(excused: bool = False, **changes: float) -> Row:
    return Row(replace(BASE, **changes), excused)


def _jittery(jitter: float) -> Rig:
    """Return ``LAB`` with the same mean delay, of which the computer has a share that varies."""
    return replace(LAB, computer_jitter=jitter, delay=LAB.delay - jitter)


ROWS = {
    "base": _base(),
    "cogging": _base(cogging=0.08),
    "lag-5ms": _base(lag=0.005),
    "lag-20ms": _base(lag=0.02),
    "dead-band": _base(dead_band=0.1),
    "offset": _base(torque_offset=0.08),
    "eccentric": _base(eccentricity=0.01),
    "torque-steps": _base(torque_step=0.02),
    "standstill": _base(standstill=2.5),
    "back-emf": _base(back_emf=0.3),
    "slow": _base(rate=50.0, delay=0.02),
    "noise-small": _base(encoder_noise=0.0005),
    "noise-large": _base(encoder_noise=0.002, encoder_steps=4096, excused=True),
    "coarse": _base(encoder_steps=1024, excused=True),
    "backlash": _base(backlash=0.005, excused=True),
    "belt": _base(belt=120.0, excused=True),
    "sag": _base(sag=0.2),
    "gearbox": _base(dry=0.25, load_friction=0.1, rotor=0.03, torque_limit=3.0),
    "fast": _base(rate=1000.0, delay=0.001),
    "stamps": _base(stamp_error=0.001),
    "quasi-direct": _base(
        cogging=0.05,
        lag=0.002,
        torque_offset=0.03,
        eccentricity=0.004,
        encoder_noise=0.0003,
        backlash=0.003,
        standstill=1.5,
        torque_step=0.009,
        stamp_error=0.0002,
        sag=0.05,
    ),
    "lab": Row(LAB),
    "lab-1khz": Row(replace(LAB, rate=1000.0)),
    "lab-2400": Row(replace(LAB, encoder_steps=2400)),
    "lab-jitter-2ms": Row(_jittery(0.002), least_region=0.25),
    "lab-jitter-4ms": Row(_jittery(0.004)),
    "gym-20hz": Row(GymRig(), excused=True),
    "gym-100hz": Row(GymRig(rate=100.0)),
    "mujoco-rod": Row(_ROD),
    "mujoco-bob": Row(_BOB),
    "mujoco-plank": Row(_PLANK),
    "mujoco-weak": Row(replace(_ROD, torque_limit=_ROD_WEIGHT / 5)),
}
