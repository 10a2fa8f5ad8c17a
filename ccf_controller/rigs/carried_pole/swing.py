"""Swinging up, balancing and lowering the pole, with the driven joint kept from its stops."""

from __future__ import annotations

import math

import numpy as np

from ...control.laws.quiet import FittedModel
from ...control.task import Task
from ...control.underactuated.model import CarriedPole
from ...core.arrays import Array
from ...core.settings import GuaranteeSettings
from .fence import Fence, centre_of_mass, passive_force
from .observer import Observer

_FENCE = 0.86  # Share of the way to a stop at which the joint is brought to rest, whatever the pole does.
_PUMP_REACH = (
    0.3  # Pumping at the pole's own frequency moves the joint about this share of the way to a stop,
)
_PUMP_STRENGTH = 0.7  # takes at most this share of the motor's acceleration,
_PUMP_TILT = 0.35  # and at most this share of gravity.
_PUMP_GAIN = 6.0  # Per unit of energy, of which upright has 2 more than hanging.
_SURPLUS = 0.01  # Energy beyond upright's to aim at, so that the pole does not stall short of it.
_AT_REST = 0.002  # Energy above hanging's: a swing of 0.06 rad.
_CENTRING = 0.3  # Frequency at which the joint is drawn to the middle meanwhile, over ω.
_LOWERING = 0.5  # Twice the damping ratio of the hanging pole while it is lowered.
_STUCK = 0.05  # rad. Friction may hold a pole this near to upright, so it is tilted away by as much.
_CATCH, _FALLEN = 0.45, 0.7  # rad
_CATCH_SHARE = 0.8  # Of the fence, the motor and the speed, that a catch may be foreseen to take.
_TRIM = 0.1  # Rate at which a steady force on the pole is taken for an error of its zero, over ω.
_FORESIGHT, _STEPS = 8.0, 32  # The balance law's response is foreseen for so many times 1/ω.


class Swing:
    """Each cycle: ``update``; perhaps ``up``, ``hold`` or ``down``; then ``sent``.

    Positions count from the middle between the stops, which are ``reach`` away.

    Attributes:
        is_caught: Whether the pole is where ``hold`` can keep it.
    """

    def __init__(self, rate: float, reach: float) -> None:
        self.observer, self._period, self._reach = Observer(rate), 1 / rate, reach
        self.is_caught, self._trim = False, 0.0

    def adopt(self, model: CarriedPole, delay: float, limit: float) -> None:
        """Work with this model, delay and limit from now on."""
        self.observer.adopt(model, delay)
        self._model, self._limit, self._omega = model, limit, math.sqrt(model.gravity)
        spare = max(limit - abs(model.friction) - abs(model.offset), limit / 10)
        strength, fence = spare / abs(model.free_inertia), _FENCE * self._reach
        self._fence = Fence(model, fence, spare, self.observer.bandwidth)
        tilt = _PUMP_TILT / abs(model.lever)
        self._pump = min(
            model.gravity * min(_PUMP_REACH * self._reach, tilt), _PUMP_STRENGTH * spare / abs(model.inertia)
        )
        self._gains = gains = model.balance_gains()
        flow = np.array([[0, 0, 1, 0], [0, 0, 0, 1], gains, -model.lever * np.array(gains)])
        flow[3, 1] += model.gravity
        half = flow * (_FORESIGHT / _STEPS / self._omega / 2)
        step = np.linalg.solve(np.eye(4) - half, np.eye(4) + half)
        spinning = math.sqrt(abs(model.spin)) / self._omega  # At a speed of 1/this, spin doubles gravity.
        self._response = np.array(
            [[1 / self._fence.reach, 0, 0, 0], np.divide(gains, strength), [0, 0, spinning, 0]]
        )
        for _ in range(_STEPS.bit_length() - 1):
            self._response, step = np.vstack((self._response, self._response @ step)), step @ step

    @property
    def demand(self) -> float:
        """The greatest share of the fence, the motor or the speed that holding the pole would take."""
        return float(np.abs(self._response.dot(self.observer.ahead)).max())

    @property
    def energy(self) -> float:
        """That of the motion about the centre of mass: 0 at rest upright, and −2 hanging."""
        _, angle, _, rate = x = self.observer.ahead
        m11, m12, m21, _, _ = self._model.terms(*x)
        return (1 - m12 * m21 / m11) * rate * rate / (2 * self._model.gravity) + math.cos(angle) - 1

    @property
    def is_at_rest(self) -> bool:
        """Whether the pole hangs, and the joint all but stands."""
        speed = self._model.lever * self.observer.ahead[2]
        return self.energy + 2 + speed * speed / (2 * self._model.gravity) < _AT_REST

    def update(self, t: float, x: list[float]) -> None:
        """Take the state measured at ``t``."""
        self.observer.update(t, x)
        angle = abs(self.observer.ahead[1])
        self.is_caught = angle < _FALLEN if self.is_caught else angle < _CATCH and self.demand < _CATCH_SHARE
        if self.is_caught:
            level = -self.observer.forces[1] / self._model.gravity
            self._trim += _TRIM * self._omega * self._period * (level - self._trim)

    def sent(self, u: float) -> None:
        """Take the command that went out."""
        self.observer.sent(u)

    def hold(self, target: float = 0.0) -> float:
        """Return the command that balances the pole over this position."""
        (p, angle, speed, rate), (a, b, c, d) = self.observer.ahead, self._gains
        wanted = a * (p - target) + b * (angle - self._trim) + c * speed + d * rate
        return self._command(self._model.force_for(self.observer.ahead, wanted))

    def up(self) -> float:
        """Return the command that brings the pole's energy to that of upright."""
        lacking, taking = _SURPLUS - self.energy, self._taking()
        if lacking > 2 + _SURPLUS - _AT_REST:  # Any push starts it.
            taking = math.copysign(1.0, taking)
        return self._centred(-self._pump * min(max(_PUMP_GAIN * lacking * taking, -1.0), 1.0))

    def down(self) -> float:
        """Return the command that takes the pole's energy away."""
        wanted = _LOWERING * self._model.gravity / abs(self._model.lever) * self._taking()
        if abs(self.observer.ahead[1]) < _STUCK and abs(self._taking()) < _STUCK:
            wanted = _STUCK * self._model.gravity / self._model.lever
        return self._centred(min(max(wanted, -self._pump), self._pump))

    def _taking(self) -> float:
        """How fast a positive acceleration takes energy from the pole, but for a factor."""
        _, angle, _, rate = self.observer.ahead
        return math.copysign(1.0, self._model.lever) * rate * math.cos(angle) / self._omega

    def _centred(self, acceleration: float) -> float:
        """Accelerate the centre of mass so, and draw it to the middle. A heavy pole moves the joint."""
        model, x, frequency = self._model, self.observer.ahead, _CENTRING * self._omega
        centre, momentum, inertia = centre_of_mass(model, x)
        force = inertia * (acceleration - frequency**2 * centre) - math.sqrt(2) * frequency * momentum
        return self._command(force + passive_force(model, x))

    def _command(self, force: float) -> float:
        observer = self.observer
        u = (
            self._fence.limited(observer.ahead, force)
            + observer.friction(observer.ahead[2])
            - observer.forces[0]
        )
        return min(max(u, -self._limit), self._limit)


class PoleSwingUp:
    """See :class:`SwingUp`."""

    def __init__(self, settings: GuaranteeSettings, stops: tuple[float, float]) -> None:
        self._swing, self._middle = Swing(settings.rate, (stops[1] - stops[0]) / 2), sum(stops) / 2
        self._delay = (settings.delay_min + max(settings.delay_max, settings.delay_min)) / 2

    def adopt(self, task: Task, fitted: FittedModel | None) -> None:
        model = task.model
        assert isinstance(model, CarriedPole)
        model = model._replace(offset=model.offset + model.spring * self._middle)
        self._swing.adopt(model, self._delay, float(task.input_limits[1][0]))

    @property
    def can_catch(self) -> bool:
        return self._swing.is_caught

    @property
    def has_fallen(self) -> bool:
        return not self._swing.is_caught

    def update(self, t: float, x: Array) -> None:
        state = x.tolist()
        state[0] -= self._middle
        self._swing.update(t, state)

    def torque(self) -> Array:
        return np.array([self._swing.hold() if self._swing.is_caught else self._swing.up()])

    def sent(self, u: Array, age: float) -> None:
        self._swing.sent(float(u[0]))
