"""The physical values and the flaws of a driven pendulum."""

from __future__ import annotations

import math
from dataclasses import dataclass

GRAVITY = 9.81  # m/s².


@dataclass(frozen=True)
class Rig:
    """A point mass on a link, with its drive, encoder and computer. The defaults have no flaw.

    Values are in SI units, at the link's side of any gears. Angles count from upright.

    Attributes:
        rate: Of the control loop, in Hz.
        rotor: The motor's inertia. A belt or backlash needs one.
        viscous: Friction per unit of speed, on the link.
        dry: Sliding friction, on the rotor.
        standstill: Dry friction at rest, as a multiple of that in sliding.
        load_friction: Further dry friction, as a share of the motor's torque.
        back_emf: Torque that the motor loses per unit of the rotor's speed.
        weakening: The motor's torque and all friction are scaled by 1 − weakening·exp(−θ²), as by a linkage.
        backlash: The whole width of the play between rotor and link.
        belt: Stiffness between rotor and link. Infinite is rigid.
        cogging: Amplitude of a torque that is a sine of ``cogs`` times the rotor's angle.
        torque_step: Commands are rounded to multiples of this.
        dead_band: This much of each command's size is lost.
        sag: Share of the torque that is lost at the limit. The share grows with the square of the command.
        torque_offset: The motor's torque at a command of zero.
        lag: Time constant of the current loop.
        delay: From sending a command until the drive takes it up.
        drive_jitter: Each command is up to this much later still, uniformly. Nobody is told.
        computer_jitter: The computer takes this long to send, give or take as much, uniformly. That time is
            the reading's ``age``, and comes before ``delay``.
        encoder_steps: Per turn of the rotor; 0 is exact.
        encoder_noise: Standard deviation of Gaussian noise, which comes before the rounding.
        eccentricity: Amplitude of the encoder's error, once a turn.
        stamp_error: Stamps are off by up to this much either way, uniformly.
        zero: The position that is reported upright.
        sign: Direction of the reported position and of the command, 1 or −1.
    """

    mass: float
    length: float
    torque_limit: float
    rate: float
    rotor: float = 0.0
    viscous: float = 0.0
    dry: float = 0.0
    standstill: float = 1.0
    load_friction: float = 0.0
    back_emf: float = 0.0
    weakening: float = 0.0
    backlash: float = 0.0
    belt: float = math.inf
    cogging: float = 0.0
    cogs: int = 42
    cogging_phase: float = 0.0
    torque_step: float = 0.0
    dead_band: float = 0.0
    sag: float = 0.0
    torque_offset: float = 0.0
    lag: float = 0.0
    delay: float = 0.0
    drive_jitter: float = 0.0
    computer_jitter: float = 0.0
    encoder_steps: int = 0
    encoder_noise: float = 0.0
    eccentricity: float = 0.0
    eccentricity_phase: float = 0.0
    stamp_error: float = 0.0
    zero: float = 0.0
    sign: float = 1.0

    def __post_init__(self) -> None:
        if self.has_transmission and self.rotor <= 0:
            raise ValueError(f"a belt or backlash needs a rotor with inertia, got rotor={self.rotor}")

    @property
    def weight(self) -> float:
        """Gravity's greatest torque, in N·m."""
        return self.mass * GRAVITY * self.length

    @property
    def inertia(self) -> float:
        """Of the link alone, in kg·m²."""
        return self.mass * self.length**2

    @property
    def frequency(self) -> float:
        """The link's natural frequency ω = √(g/ℓ), in rad/s."""
        return math.sqrt(GRAVITY / self.length)

    @property
    def has_transmission(self) -> bool:
        """Whether the rotor can turn against the link."""
        return self.backlash > 0 or self.belt < math.inf

    @property
    def belt_frequency(self) -> float:
        """Of rotor and link swinging against each other, in rad/s."""
        return math.sqrt(self.belt * (1 / self.rotor + 1 / self.inertia))
