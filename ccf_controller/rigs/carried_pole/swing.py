"""Swinging up, balancing and lowering the pole, clear of the driven joint's stops. Nothing is proved."""

from __future__ import annotations

import math

import numpy as np

from ...control.laws.observer import Observer, clip, mean_delay
from ...control.laws.quiet import FittedModel
from ...control.task import Task
from ...control.underactuated.model import CarriedPole, Floats, Pair
from ...core.arrays import Array
from ...core.joints import wrap
from ...core.settings import GuaranteeSettings
from ..swing import EnergyCorrection

# The observer.
_BANDWIDTH = 7.0  # Over ω: well above the balance law's poles.
_SAMPLED = 0.4  # The bandwidth is at most this share of the rate, taken in rad/s.
_SLIDING = 0.1  # Friction counts in full from the speed that it could stop within this many times 1/ω.
_LEAST_LAG = 2.0  # Periods. A model whose speed settles faster cannot be stepped once a cycle.

# Braking for the stops.
_TRAVEL = 0.86  # Share of the way to a stop at which the joint is brought to rest, whatever the pole does.
_JOINT_BRAKING = 0.6  # Share of the motor that braking the joint counts on. The rest is for the pole's pull.
_CENTRE_BRAKING = 0.85  # Likewise for the centre of mass, on which the pole does not pull.
_PULL = 2.6  # The greatest |(sin θ)¨| of a pole that falls from upright, over ω².
_LEAST_ROOM = 0.4  # Share of the travel that counts as room to balance in, however weak the motor.
_APPROACH = 0.3  # Rate of the last approach to the end of the travel, over the observer's bandwidth.

# The laws.
_PUMP_REACH = 0.3  # Pumping at the pole's own frequency moves the joint this share of the way to a stop,
_PUMP_STRENGTH = 0.7  # takes at most this share of the motor's acceleration,
_PUMP_TILT = 0.35  # and at most this share of gravity.
_PUMP_GAIN = 6.0  # Per unit of energy, of which upright has 2 more than hanging.
_SURPLUS = 0.01  # Energy beyond upright's to aim at, so that the pole does not stall short of it.
_AT_REST = 0.002  # Energy above hanging's: a swing of 0.06 rad.
_CENTRING = 0.3  # Frequency at which the joint is drawn to the middle meanwhile, over ω.
_LOWERING = 0.5  # Twice the damping ratio of the hanging pole while it is lowered.
_STUCK = 0.05  # rad. Friction may hold a pole this near to upright, so it is tilted away by as much.
_CATCH = 0.45  # rad
_FALLEN = 0.7  # rad
_CATCH_SHARE = 0.8  # Of the travel, the motor and the speed, that a catch may be predicted to take.
_TRIM = 0.1  # Rate at which a steady force on the pole is taken for an error of its zero, over ω.
_PREDICTION_STEP = 0.25  # The balance law's response is predicted in steps of this many times 1/ω,
_PREDICTION_STEPS = 32  # and for this many steps.
_NONLINEAR_STEPS = 6  # The tilt of a catch is mostly gone after so many.


def with_least_lag(model: CarriedPole, lag: float) -> tuple[CarriedPole, float]:
    """Return a model whose speed follows the command no faster than in ``lag`` s, and the lag that was added.

    A joint on velocity commands has a time constant, inertia over damping, that may be shorter than a cycle.
    Then only its sum with the delay shows, so a part of the delay can stand in for it.
    """
    if abs(model.damping) * lag <= abs(model.free_inertia):
        return model, 0.0
    added = lag - model.free_inertia / model.damping
    return model._replace(inertia=model.inertia + added * model.damping), added


class PoleObserver(Observer):
    """Estimates the state, and the forces d₁ and d₂ beyond the model and its dry friction.

    Attributes:
        ahead: The state in the middle of the next command's hold, with the angle wrapped.
    """

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.ahead = [0.0] * 4
        self._period = 1 / rate

    def adopt(self, model: CarriedPole, delay: float) -> None:
        """Work with this model, and this time from a measurement until its command acts."""
        omega = math.sqrt(model.gravity)
        self.model, added = with_least_lag(model, _LEAST_LAG * self._period)
        self.delay = max(delay - added, 0.0)
        self.longest_gap = 1 / omega
        self.bandwidth = min(_BANDWIDTH * omega, _SAMPLED / self._period)
        self._sliding = _SLIDING / omega * abs(model.friction / self.model.free_inertia) or 1.0

    def update(self, t: float, x: list[float]) -> None:
        """Take the state measured at ``t``."""
        self.observe(t, x)
        self.ahead = self._predict(self.delay + self._period / 2)
        self.ahead[1] = wrap(self.ahead[1])

    def driven_force(self, speed: float) -> float:
        """Return d₁ at this speed, with dry friction."""
        return self._disturbances[0] - self.model.friction * clip(speed / self._sliding, 1.0)

    def _forces(self, state: list[float], accelerations: list[float]) -> list[float]:
        m11, m12, m21, _, _ = self.model.terms(*state)
        driven, pole = accelerations
        return [m11 * driven + m12 * pole, m21 * driven + pole]

    def _predict(self, span: float) -> list[float]:
        """Take one step of the midpoint rule, under the mean command."""
        state = self._state
        p, angle, speed, rate = state
        force = self.command_integrals(span)[0] / span + self.driven_force(speed)
        for step in (span / 2, span):
            first, second = self.model.accelerations(state, force, self._disturbances[1])
            state = [p + step * state[2], angle + step * state[3], speed + step * first, rate + step * second]
        return state


class PoleSwing(PoleObserver):
    """Each cycle: ``update``; perhaps ``up``, ``hold`` or ``down``; then ``sent``.

    Positions count from the middle between the stops, which are ``half_range`` away. Every law brakes in time
    for them, in either of two ways. A strong motor stops the joint itself, whatever the pole does. A weak one
    under a heavy pole stops the centre of mass, sooner by what the joint can recoil.

    Attributes:
        is_caught: Whether the pole is where ``hold`` can keep it.
        demand_per_impulse: What a command adds to ``demand`` at most, per unit and second.
    """

    def __init__(self, rate: float, half_range: float) -> None:
        super().__init__(rate)
        self.is_caught = False
        self._half_range = half_range
        self._trim = 0.0
        self._correction = EnergyCorrection()

    def configure(self, model: CarriedPole, delay: float, limit: float) -> None:
        """Work with this model, delay and limit from now on."""
        self.adopt(model, delay)
        model = self.model
        self._limit = limit
        self._omega = omega = math.sqrt(model.gravity)
        spare = max(limit - abs(model.friction) - abs(model.offset), limit / 10)
        strength = spare / abs(model.inertia)
        amplitude = min(_PUMP_REACH * self._half_range, _PUMP_TILT / abs(model.lever))
        self._pump = min(model.gravity * amplitude, _PUMP_STRENGTH * strength)

        # Where each way of braking must end, and its deceleration.
        travel = _TRAVEL * self._half_range
        weakness = 1 + clip(_PULL * abs(model.coupling) * model.gravity / spare - 2, 1.0)
        recoil = abs(self._recoil(1.0))
        self._joint_braking = (
            travel - weakness * recoil,
            _JOINT_BRAKING * spare / abs(model.inertia + model.swung),
        )
        self._centre_braking = travel - recoil, _CENTRE_BRAKING * strength
        room = max(travel - min(weakness, 1) * recoil, _LEAST_ROOM * travel)

        # The rows that give the shares of the room, the motor and the speed, as the balance law responds.
        self._gains = model.balance_gains()
        gains = np.array(self._gains)
        flow = np.array([[0, 0, 1, 0], [0, 0, 0, 1], gains, (0, model.gravity, 0, 0) - model.lever * gains])
        half = flow * _PREDICTION_STEP / omega / 2
        step = np.linalg.solve(np.eye(4) - half, np.eye(4) + half)
        command = model.free_inertia * gains + (0, 0, model.damping, 0)
        spinning = math.sqrt(abs(model.spin)) / omega  # At a speed of 1/this, spin doubles gravity.
        rows = np.array([[1 / room, 0, 0, 0], command / spare, [0, 0, spinning, 0]])
        self._response = np.vstack([rows @ np.linalg.matrix_power(step, k) for k in range(_PREDICTION_STEPS)])
        self.demand_per_impulse = self._demand([0, 0, 1, -model.lever]) / abs(model.free_inertia)

    @property
    def demand(self) -> float:
        """The greatest share of the travel, the motor or the speed that holding the pole would take."""
        return self._demand(self.ahead)

    @property
    def is_at_rest(self) -> bool:
        """Whether the pole hangs, and the joint all but stands."""
        speed = self.model.lever * self.ahead[2]
        return self._energy() + 2 + speed**2 / (2 * self.model.gravity) < _AT_REST

    def update(self, t: float, x: list[float]) -> None:
        super().update(t, x)
        angle = abs(self.ahead[1])
        if self.is_caught:
            self.is_caught = angle < _FALLEN
            tilt = -self._disturbances[1] / self.model.gravity
            self._trim += _TRIM * self._omega * self._period * (tilt - self._trim)
        else:
            self._correction.update(self.ahead[1], self.ahead[3], self._kinetic_energy())
            self.is_caught = angle < _CATCH and self._can_catch()

    def hold(self, target: float = 0.0) -> float:
        """Return the command that balances the pole over this position."""
        p, angle, speed, rate = self.ahead
        a, b, c, d = self._gains
        wanted = a * (p - target) + b * (angle - self._trim) + c * speed + d * rate
        return self._command(self.model.force_for(self.ahead, wanted))

    def up(self) -> float:
        """Return the command that brings the pole's energy to that of upright."""
        energy = self._energy()
        leverage = self._leverage()
        if energy + 2 < _AT_REST:  # Any push starts it.
            leverage = math.copysign(1.0, leverage)
        return self._centred(self._pump * _PUMP_GAIN * (energy - _SURPLUS) * leverage)

    def down(self) -> float:
        """Return the command that takes the pole's energy away."""
        model = self.model
        leverage = self._leverage()
        if max(abs(self.ahead[1]), abs(leverage)) < _STUCK:
            return self._centred(_STUCK * model.gravity / model.lever)
        return self._centred(_LOWERING * model.gravity / abs(model.lever) * leverage)

    def _can_catch(self) -> bool:
        """Follow the balance law through the nonlinear start of a catch, and judge the rest from each step.

        A fast arm flings a tilted pole outward, which the linear response leaves out.
        """
        x = self.ahead
        step = _PREDICTION_STEP / self._omega
        for _ in range(_NONLINEAR_STEPS):
            if self._demand(x) >= _CATCH_SHARE:
                return False
            force = self.model.force_for(x, float(np.dot(self._gains, x)))
            speeds = x[2:] + step * np.array(self.model.accelerations(x, force))
            x = [*(x[:2] + step * (x[2:] + speeds) / 2), *speeds]
        return True

    def _demand(self, x: Floats) -> float:
        return float(abs(self._response.dot(x)).max())

    def _kinetic_energy(self) -> float:
        """Return that of the motion about the centre of mass, in the unit of ``_energy``."""
        m11, m12, m21, _, _ = self.model.terms(*self.ahead)
        return (1 - m12 * m21 / m11) * self.ahead[3] ** 2 / (2 * self.model.gravity)

    def _energy(self) -> float:
        """Return the pole's energy: 0 at rest upright, and −2 hanging."""
        return self._correction.energy(self.ahead[1], self._kinetic_energy())

    def _leverage(self) -> float:
        """Return how fast a positive acceleration takes energy from the pole, but for a factor."""
        _, angle, _, rate = self.ahead
        return math.copysign(1.0, self.model.lever) * rate * math.cos(angle) / self._omega

    def _recoil(self, sin: float) -> float:
        """Return how far the centre of mass is from the joint: ∫m₁₂/m₁₁ dθ, for this sin θ."""
        model = self.model
        spread = math.sqrt(max(model.swung / model.inertia, 0.0))
        return model.coupling / model.inertia * (math.atan(spread * sin) / spread if spread else sin)

    def _centre_of_mass(self) -> tuple[float, float, float, float]:
        """Return its position, momentum and inertia, and the command that leaves that momentum as it is."""
        model = self.model
        p, angle, speed, rate = self.ahead
        m11, m12, _, _, _ = model.terms(p, angle, speed, rate)
        passive = model.damping * speed + model.spring * p + model.offset
        return p + self._recoil(math.sin(angle)), m11 * speed + m12 * rate, m11, passive

    def _centred(self, acceleration: float) -> float:
        """Accelerate the centre of mass so, as far as pumping may, and draw it to the middle."""
        frequency = _CENTRING * self._omega
        centre, momentum, inertia, passive = self._centre_of_mass()
        force = inertia * (clip(acceleration, self._pump) - frequency**2 * centre)
        return self._command(force - math.sqrt(2) * frequency * momentum + passive)

    def _leeway(self, way: Pair, position: float, speed: float) -> Pair:
        """Return the speed to spare toward the upper end, and the most acceleration that keeps some."""
        end, braking = way
        k = _APPROACH * self.bandwidth
        room = end - position
        knee = braking / k
        if room > 0.0:  # A braking parabola that ends in a line.
            root = math.sqrt(2.0 * braking * room + knee * knee)
            leeway = root - knee - speed
        else:
            root = knee
            leeway = k * room - speed
        return leeway, 2 * k * leeway - braking / root * speed

    def _command(self, force: float) -> float:
        """Return the command that comes nearest to this force, and leaves a way to stop on either side."""
        model = self.model
        x = self.ahead
        centre, momentum, _, passive = self._centre_of_mass()
        centre_speed = momentum / model.inertia
        for side in (1.0, -1.0):
            joint_leeway, joint_most = self._leeway(self._joint_braking, side * x[0], side * x[2])
            centre_leeway, centre_most = self._leeway(
                self._centre_braking, side * centre, side * centre_speed
            )
            if joint_leeway >= centre_leeway:
                bound = model.force_for(x, side * joint_most)
            else:
                bound = side * centre_most * model.inertia + passive
            force = min(force, bound) if side * model.inertia > 0 else max(force, bound)
        return clip(force - self.driven_force(x[2]), self._limit)


class PoleSwingUp:
    """The :class:`SwingUp` of a cart or a rotary pendulum that has been commissioned."""

    def __init__(self, settings: GuaranteeSettings, stops: Pair) -> None:
        self._swing = PoleSwing(settings.rate, (stops[1] - stops[0]) / 2)
        self._middle = sum(stops) / 2
        self._delay = mean_delay(settings)

    def adopt(self, task: Task, fitted: FittedModel | None) -> None:
        model = task.model
        assert isinstance(model, CarriedPole)
        model = model._replace(offset=model.offset + model.spring * self._middle)
        self._swing.configure(model, self._delay, float(task.input_limits[1][0]))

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
