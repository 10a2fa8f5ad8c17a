"""What the harness asks of a plant."""

from __future__ import annotations

from typing import Protocol

State = tuple[float, float]


class Plant(Protocol):
    """A pendulum behind its driver. It starts hanging at rest.

    Attributes:
        zero: A perfect encoder on the link would report ``zero + sign·angle``.
        frequency: The natural frequency, in rad/s.
        motion: True states in the last period, oldest first, as finely as it was simulated.
    """

    zero: float
    sign: float
    frequency: float
    motion: list[State]

    @property
    def state(self) -> State:
        """The link's true angle from upright, not wrapped, and its speed."""

    def read(self) -> tuple[float, float, float]:
        """Return this period's stamp, position and age, as the driver gives them."""

    def advance(self, torque: float) -> None:
        """Send a torque in the driver's sign, and advance by one period."""

    def holding_torque(self, angle: float) -> float:
        """Return the torque that holds the link at this angle, on a drive without friction or other flaws."""

    def place(self, angle: float, speed: float) -> None:
        """Set the true state. The clock runs on, and so do commands that are under way."""
