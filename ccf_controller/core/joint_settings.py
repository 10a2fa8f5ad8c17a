"""The settings that say which joints there are, and how they are driven. ``settings.py`` has the rest."""

from dataclasses import dataclass, fields

from .declaration import Numbers, declare
from .errors import InputError


def _names_in(text: str) -> list[str]:
    return [name.strip(" '\"") for name in text.strip("[]").split(",")]


# fmt: off
@dataclass(frozen=True)
class JointSettings:
    """Which joints, and how the driver's coordinates become the controller's."""

    joint: str = declare("pendulum_joint",
        "Name of the joint in joint_states, or several names with commas. Commands are published in this "
        "order.")
    kind: str = declare("pendulum",
        "pendulum has a motor at its joint. cart and rotary carry a free pole: joint then names the driven "
        "joint and the pole, and commands have one entry.", choices=("pendulum", "cart", "rotary"))
    undriven: str = declare("",
        "Joints of your own model that have no motor, with commas. Commands and torque_limit leave them out. "
        "Empty: the last ones, if the model has fewer inputs than joints.")
    angle_offset: Numbers = declare((0.0,),
        "Position that the driver reports at θ = 0, per joint. 3.14159 for a pendulum whose zero is "
        "hanging.", "rad", -1e3, 1e3)
    angle_sign: Numbers = declare((1.0,),
        "θ = angle_sign·(position − angle_offset), per joint. Velocity and torque take the same sign.",
        choices=(1.0, -1.0))
    wrap_angles: bool = declare(True, "Wrap θ into [−π, π). Turn off for sliding joints. The joint that "
        "carries a pole is never wrapped.")

    @property
    def joint_names(self) -> list[str]:
        """The names in ``joint``."""
        names = _names_in(self.joint)
        if not all(names) or len(set(names)) < len(names):
            raise InputError(f"joint must be one name, or different names with commas, got {self.joint!r}")
        return names

    @property
    def carries_pole(self) -> bool:
        """Whether it is a cart or a rotary pendulum."""
        return self.kind != "pendulum"

    @property
    def driven(self) -> list[int]:
        """The indices of the joints that have a motor."""
        names = self.joint_names
        if self.carries_pole:
            if len(names) != 2:
                raise InputError(
                    f"kind {self.kind} needs joint:=DRIVEN,POLE, the names of its two joints, got "
                    f"{self.joint!r}"
                )
            return [0]
        free = set(_names_in(self.undriven)) - {""}
        if not free < set(names):
            raise InputError(f"undriven must name some of the joints {names}, not all, got {self.undriven!r}")
        return [j for j, name in enumerate(names) if name not in free]

    @property
    def wrapped(self) -> list[bool]:
        """For each joint, whether its angle is wrapped."""
        return [self.wrap_angles and (j > 0 or not self.carries_pole) for j in range(len(self.joint_names))]

    def per_input(self, values: Numbers) -> list[float]:
        """Return one of this object's lists with a value per driven joint. It may have one per joint."""
        driven = self.driven
        return list(values) if len(values) == len(driven) else [self.per_joint(values)[j] for j in driven]

    def per_joint(self, values: Numbers) -> list[float]:
        """Return one of this object's lists with a value per joint; a single value stands for all."""
        count = len(self.joint_names)
        if len(values) not in (1, count):
            name = next(field.name for field in fields(self) if getattr(self, field.name) is values)
            raise InputError(f"{name} has {len(values)} values, but joint names {count}")
        return list(values) * (count // len(values))


@dataclass(frozen=True)
class MotorSettings(JointSettings):
    """How hard and how often the joints are driven."""

    torque_limit: Numbers = declare((10.0,), "Greatest torque in either direction, per driven joint.", "N·m",
        1e-6, live=True)
    rate: float = declare(100.0, "Control rate. Of states that come faster, the newest is used.", "Hz", 1,
        5000)
    stops: Numbers = declare((0.0, 0.0),
        "[low, high]: positions of the driven joint, as the driver reports them, that it must never reach, "
        "commissioning included. [0, 0] is none.", "rad", -1e3, 1e3)

    @property
    def stop_angles(self) -> tuple[float, float] | None:
        """The first joint's stops as values of θ, the lower first; None if it has none."""
        if not any(self.stops):
            return None
        if len(self.stops) != 2 or self.stops[0] >= self.stops[1]:
            raise InputError(f"stops must be [low, high], with low below high, got {list(self.stops)}")
        low, high = sorted(self.angle_sign[0] * (stop - self.angle_offset[0]) for stop in self.stops)
        return low, high
# fmt: on
