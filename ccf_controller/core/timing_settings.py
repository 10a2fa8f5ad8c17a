"""The settings of the loop's timing."""

from dataclasses import dataclass

from .declaration import Numbers, declare


# fmt: off
@dataclass(frozen=True)
class TimingSettings:
    """When a measurement was true, and when its torque acts."""

    delay_min: float = declare(0.0,
        "Shortest time from the taking of a measurement until the torque computed from it acts.", "s", 0, 1)
    delay_max: float = declare(-1.0, "The longest such time. Negative: not known, which continuous refuses.",
        "s", -1, 1)
    age_max: float = declare(-1.0,
        "The computer's share of delay_max: the greatest age of a state when its torque is sent. Negative: "
        "what drive_delay leaves, or else delay_max − delay_min. Give it to a commissioning in lock step to "
        "allow for such a computer.", "s", -1, 1)
    drive_delay: Numbers = declare((-1.0,),
        "[low, high]: the drive's share, from sending a torque until it acts. Each cycle's own age is then "
        "added to it. Negative: only the whole delay is known.", "s", -1, 1)
    drive_tick: Numbers = declare((-1.0,),
        "[period, caught, missed] of a driver that applies a command at its next tick. One that is sent up "
        "to the age caught makes the first tick, and one sent after the age missed does not. A period alone "
        "stands for all three. 0: it acts at once. Negative: not known.", "s", -1, 1)
    stamp_error: Numbers = declare((0.0, 0.0),
        "[low, high]: how much later than its stamp a position was true. If they differ, the positions are "
        "taken to have a constant sample period.", "s", -1, 1)
# fmt: on
