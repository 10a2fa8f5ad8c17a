"""The mode that keeps one joint in a polygon: between its stops, or around upright."""

from __future__ import annotations

from ..control.laws.quiet import NominalController
from ..core.arrays import Array
from ..core.certificate import Polygon
from ..core.decision import Decision, Status
from ..core.settings import ControllerSettings
from .modes import Filtering, Sample
from .stages import Stages

_INNER = 0.3  # Share of the range on either side of the middle, within which a refuted joint is held.
_BRAKING_PERIODS = 1.5  # Braking aims to be back in the set in this time. In less, a gain error would ring.
_SAFETY_FACTOR = 1.1  # A joint at the boundary rests this many times as far off as the filter has demanded.
_FORGETTING = 1.5  # 1/s. That distance shrinks at this rate, for as long as the filter demands less.
_FURTHEST = 0.3  # It is at most this share of the range.


def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def braking_acceleration(polygon: Polygon, state: list[float], error: list[float], seconds: float) -> float:
    """Return the acceleration that brings a joint into the polygon within ``seconds``, and to rest there.

    ``error`` bounds that of the state. The aim is far enough inside for the state's bounds to fit as well.
    """
    low, high, k, speed_limit = polygon
    angle, speed = state
    capture = angle + speed / k
    inset = min(2 * (error[0] + error[1] / k), (high - low) / 4)
    capture_excess = capture - _clip(capture, low + inset, high - inset)
    fastest = max(speed_limit - 2 * error[1], speed_limit / 2)
    acceleration = -k * (speed + capture_excess / seconds)
    return _clip(acceleration, (-fastest - speed) / seconds, (fastest - speed) / seconds)


class BoundaryRest:
    """Lets a policy that pushes against an end of the polygon rest there without chatter.

    The filter works on worst-case bounds, which jump with every sample, so a torque that rests on it
    chatters. Once the filter has held a policy back from an end, and while the policy asks for more, the
    nominal controller holds the joint just short of where the filter would act. The barrier's margin shows
    where that is.

    Attributes:
        side: 1 or −1 while it holds the joint at the upper or the lower end, and else 0.
    """

    def __init__(self, nominal: NominalController, polygon: Polygon, settings: ControllerSettings) -> None:
        self._nominal = nominal
        self._polygon = polygon
        self._settings = settings
        self._distance = 0.0
        self.side = 0

    def limited(self, desired: Array) -> Array:
        """Return the desired torque, or the one that holds the joint at the end if that is less."""
        if self.side:
            end = self._polygon[self.side > 0]
            holding = self._nominal.torque_for(end - self.side * self._distance)
            if self.side * (desired[0] - holding[0]) > 0:
                return holding
            self.side = 0
        return desired

    def update(self, margins: tuple[float, ...], is_corrected: bool) -> None:
        """Take the barriers' margins under this cycle's torque, and whether the filter has changed that."""
        if is_corrected and not self.side:
            self.side = (1, -1, 0, 0)[margins.index(min(margins))]  # The last two limit the speed.
            self._distance = 0.0
        if self.side:
            low, high, k, _ = self._polygon
            angle, speed = self._nominal.state
            room = self.side * (self._polygon[self.side > 0] - angle - speed / k)
            demanded = room - max(margins[self.side < 0], 0.0) / self._settings.decay_rate
            remembered = self._distance * (1 - _FORGETTING / self._settings.rate)
            self._distance = min(max(_SAFETY_FACTOR * demanded, remembered), _FURTHEST * (high - low))


class InPolygon(Filtering):
    """Follows the desired torque as far as is safe, while the state is known to be in the polygon.

    Otherwise it ignores the desired torque, and brakes. While the bounds are refuted, the estimate that
    braking rests on is void, and the nominal controller holds the joint well away from the ends. Without a
    policy, a joint between stops is held where it was left.
    """

    starts_at_once = True
    _rest: BoundaryRest | None = None
    _keeps_target = False
    _has_been_inside = False

    @property
    def is_ready(self) -> bool:
        return True

    def adopt(self, stages: Stages) -> None:
        super().adopt(stages)
        assert stages.task.polygon is not None
        self._polygon = stages.task.polygon
        self._limit = float(stages.task.input_limits[1][0])
        nominal = self.desired.nominal
        self._rest = BoundaryRest(nominal, self._polygon, self._settings) if nominal else None

    def desired_input(self, sample: Sample, x: Array) -> Array:
        nominal = self.desired.nominal
        guard = self.guard
        if nominal and guard:
            # The observer is slow to find a speed that the joint starts with, so the estimator gives it.
            self._has_been_inside = guard.is_inside or (self._has_been_inside and guard.is_ready)
            if not (self._has_been_inside or guard.monitor.refutation):
                nominal.restart()
            if self._settings.certificates == "stops" and not self._keeps_target:
                nominal.target = float(x[0])
            is_holding = self._has_been_inside or bool(guard.monitor.refutation)
            self._keeps_target = is_holding and not self.desired.follows_request(sample.now)
        return super().desired_input(sample, x)

    def filter(self, x: Array, desired: Array) -> Decision:
        guard = self.guard
        rest = self._rest
        if guard is None or rest is None:
            return super().filter(x, desired)
        if not guard.is_inside:
            rest.side = 0
            backup = self.backup_torque()
            restrained = guard.restrain(x, backup)
            return self.without_proof(*guard.why_outside(), backup if restrained is None else restrained)
        limited = rest.limited(desired)
        decision = guard.filter(x, limited)
        is_corrected = decision.input[0] != _clip(limited[0], -self._limit, self._limit)
        rest.update(decision.margins, is_corrected)
        if rest.side and not is_corrected and decision.status is Status.CERTIFIED:
            decision.reason = f"held at {self._stages.task.limit_names[rest.side < 0]}"
        return decision

    def backup_torque(self) -> Array:
        nominal = self.desired.nominal
        if nominal is None or self.guard is None:
            return self._zero
        low, high, _, _ = self._polygon
        if self.guard.monitor.refutation:
            middle = (low + high) / 2
            reach = _INNER * (high - low)
            torque = nominal.torque_for(_clip(nominal.target, middle - reach, middle + reach))
        else:
            state, error = self.guard.predicted_state()
            seconds = _BRAKING_PERIODS / self._settings.rate
            torque = nominal.torque_to_accelerate(braking_acceleration(self._polygon, state, error, seconds))
        return torque.clip(-self._limit, self._limit)
