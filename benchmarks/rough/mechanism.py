"""The MuJoCo model of a rig's moving parts, and the time step that they need."""

from __future__ import annotations

import math

import mujoco

from .rig import GRAVITY, Rig

# The longest tick, in rad of the natural oscillation. At the speed of a fall a cog then lasts 15 ticks.
TICK = 0.005
# The longest step with backlash, likewise. A rotor under full torque takes a dozen to cross 0.005 rad.
BACKLASH_STEP = 0.00125
# The longest step with a belt, in rad of the belt's oscillation. Its frequency is then right to 1%.
BELT_STEP = 0.5
BELT_DAMPING = 0.05  # Share of critical damping: a toothed belt rings for some cycles.
# MuJoCo's greatest impedance. Dry friction then creeps by less than an encoder's step in ten minutes.
HARD = "0.9999 0.9999 0.001"


def subdivide(rig: Rig) -> tuple[int, int]:
    """Return the ticks in a period, at each of which the forces are renewed, and MuJoCo's steps in a tick."""
    ticks = math.ceil(rig.frequency / rig.rate / TICK)
    longest = tick = 1 / rig.rate / ticks
    if rig.belt < math.inf:
        longest = min(longest, BELT_STEP / rig.belt_frequency)
    elif rig.backlash:
        longest = BACKLASH_STEP / rig.frequency
    return ticks, math.ceil(tick / longest)


def model_of(rig: Rig, step: float) -> mujoco.MjModel:
    """Return a model whose first joint is the link and whose last is the rotor. They may be the same."""
    # A damping of 1/step lets friction stop the joint within one step, where it is strong enough.
    friction = f'frictionloss="{rig.dry}" solreffriction="0 {-1 / step}" solimpfriction="{HARD}"'
    if rig.has_transmission:
        link = f'damping="{rig.viscous}"'
        rotor = f"""
            <body>
              <joint name="rotor" axis="0 1 0" damping="{rig.back_emf}" {friction}/>
              <inertial pos="0 0 0" mass="1" diaginertia="{rig.rotor} {rig.rotor} {rig.rotor}"/>
            </body>"""
    else:
        link = f'armature="{rig.rotor}" damping="{rig.viscous + rig.back_emf}" {friction}'
        rotor = ""
    return mujoco.MjModel.from_xml_string(f"""
        <mujoco>
          <option timestep="{step}" gravity="0 0 {-GRAVITY}" tolerance="1e-12">
            <flag contact="disable" equality="disable" actuation="disable" sensor="disable" island="disable"/>
          </option>
          <worldbody>
            <body>
              <joint name="link" axis="0 1 0" {link}/>
              <inertial pos="0 0 {rig.length}" mass="{rig.mass}" diaginertia="1e-12 1e-12 1e-12"/>
            </body>
            {rotor}
          </worldbody>
          {_transmission(rig, step) if rig.has_transmission else ""}
        </mujoco>""")


def _transmission(rig: Rig, step: float) -> str:
    """Return a tendon on the twist: a spring that is slack within the play, or else stops at its ends."""
    play = f"{-rig.backlash / 2} {rig.backlash / 2}"
    if rig.belt < math.inf:
        damping = 2 * BELT_DAMPING * rig.belt / rig.belt_frequency
        coupling = f'stiffness="{rig.belt}" damping="{damping}" springlength="{play}"'
    else:  # Critically damped, and as stiff as the step allows.
        coupling = f'limited="true" range="{play}" solreflimit="{2 * step} 1" solimplimit="{HARD}"'
    return f"""
        <tendon>
          <fixed {coupling}><joint joint="rotor" coef="1"/><joint joint="link" coef="-1"/></fixed>
        </tendon>"""
