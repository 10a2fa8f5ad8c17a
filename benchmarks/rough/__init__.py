"""Pendulums with the flaws of real drives and simulators, and a harness that judges commissioning on them.

The plants share no code with the controller or its simulator. ``python -m rough --help`` has the commands.
"""

from .family import flaws, rough, smooth
from .harness import Run, commission, judge, shield_at_region
from .rig import Rig
from .rows import BASE, LAB, ROWS, plant_of

__all__ = [
    "BASE",
    "LAB",
    "ROWS",
    "Rig",
    "Run",
    "commission",
    "flaws",
    "judge",
    "plant_of",
    "rough",
    "shield_at_region",
    "smooth",
]
