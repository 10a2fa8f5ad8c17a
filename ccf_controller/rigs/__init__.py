"""The kinds of rig. Each is one folder, behind the interface in ``kind.py``."""

from ..core.settings import ControllerSettings
from .carried_pole import CarriedPoleKind
from .kind import Kind
from .pendulum import PendulumKind
from .stops import StopsKind


def kind_of(settings: ControllerSettings) -> Kind:
    """Return the kind of rig that these settings speak of."""
    if settings.carries_pole:
        return CarriedPoleKind(settings)
    stops = settings.stop_angles
    return StopsKind(settings, stops) if stops else PendulumKind(settings)
