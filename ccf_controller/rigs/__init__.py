"""The kinds of rig. Each is one folder, behind the interface in ``kind.py``."""

from ..core.settings import ControllerSettings
from .kind import Kind
from .pendulum import PendulumKind


def kind_of(settings: ControllerSettings) -> Kind:
    """Return the kind of rig that these settings speak of."""
    return PendulumKind(settings)
