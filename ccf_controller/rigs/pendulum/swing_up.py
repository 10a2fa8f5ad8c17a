"""The old place of :class:`PendulumSwingUp`."""

from .swing import PendulumSwingUp as PendulumSwingUp
