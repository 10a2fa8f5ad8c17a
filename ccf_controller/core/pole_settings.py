"""The settings of a cart-pole or a rotary pendulum."""

from dataclasses import dataclass

from .declaration import Numbers, declare


# fmt: off
@dataclass(frozen=True)
class PoleSettings:
    """The model and the backup controller, as commissioning gives them."""

    dynamics: Numbers = declare((0.0,),
        "The model of a cart or a rotary pendulum, as commissioning gives it: inertia, coupling, damping, "
        "spring, offset, friction, lever, gravity, spin, pole_damping.")
    backup: Numbers = declare((0.0,),
        "For a cart or a rotary pendulum, as commissioning gives it: the backup controller's 4 gains, "
        "its observer's 8, the rate at which it takes over, the 6 limits of its box, and the 2 times of the "
        "stall that it survives. With 7 numbers, it is searched for within the region as the file is loaded.", low=-1e15, high=1e15)
# fmt: on
