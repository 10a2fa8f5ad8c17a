"""The guard that keeps one joint in a polygon: between its stops, or around upright."""

from __future__ import annotations

from ..core.arrays import Array
from ..core.certificate import Polygon
from ..core.decision import Decision, Status
from ..core.settings import ControllerSettings
from .desired_input import DesiredInput
from .guard import Filter, Guard
from .measurement import Sample
from .stages import Stages

_INSET = 0.2  # While the bounds are refuted, the joint is held this share of the range from either end.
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


class PolygonGuard(Guard):
    """Follows the desired torque as far as is safe, while the state is known to be in the polygon.

    Otherwise it ignores the desired torque, and brakes. While the bounds are refuted, the estimate that
    braking rests on is void, and the nominal controller holds the joint well away from the ends. Without a
    policy, a joint between stops is held where it was left.

    The filter works on worst-case bounds, which jump with every sample, so a torque that rests on it
    chatters. Once the filter has held a policy back from an end, and while the policy asks for more, the
    nominal controller therefore holds the joint just short of where the filter would act. The barrier's
    margin shows where that is.
    """

    def __init__(self, safety_filter: Filter, settings: ControllerSettings, desired: DesiredInput) -> None:
        super().__init__(safety_filter)
        self._settings = settings
        self._desired = desired
        self._keeps_target = self._has_been_inside = False

    def adopt(self, stages: Stages) -> None:
        super().adopt(stages)
        task = stages.task
        assert task.polygon and self._desired.nominal
        self._polygon = task.polygon
        self._nominal = self._desired.nominal
        self._limit = float(task.input_limits[1][0])
        self._side = 0  # 1 or −1 while the joint is held at the upper or the lower end.
        self._distance = 0.0  # From that end.

    def estimate(self, sample: Sample) -> Array:
        x = super().estimate(sample)
        self._has_been_inside = self.is_inside or (self._has_been_inside and self.can_solve)
        is_holding = self._has_been_inside or bool(self.monitor.refutation)
        if not is_holding:
            # The observer is slow to find a speed that the joint starts with, so the estimator gives it.
            self._nominal.restart()
        if self._settings.certificates == "stops" and not self._keeps_target:
            self._nominal.target = float(x[0])
        self._keeps_target = is_holding and not self._desired.follows_request(sample.now)
        return x

    def filter(self, x: Array, desired: Array) -> Decision:
        if not self.is_inside:
            self._side = 0
            backup = self.backup_torque()
            restrained = self.restrain(x, backup)
            return self.outside(backup if restrained is None else restrained)
        if side := self._side:
            holding = self._nominal.torque_for(self._polygon[side > 0] - side * self._distance)
            if side * (desired[0] - holding[0]) > 0:
                desired = holding
            else:
                side = 0
        decision = super().filter(x, desired)
        margins = decision.margins
        is_corrected = decision.input[0] != _clip(desired[0], -self._limit, self._limit)
        if is_corrected and not side:
            side = (1, -1, 0, 0)[margins.index(min(margins))]  # The last two limit the speed.
            self._distance = 0.0
        if side:
            self._keep_distance(side, margins[side < 0])
            if not is_corrected and decision.status is Status.CERTIFIED:
                decision.reason = f"held at {self._task.limit_names[side < 0]}"
        self._side = side
        return decision

    def _keep_distance(self, side: int, margin: float) -> None:
        """Move the place of rest, given the margin of that end's barrier under this cycle's torque."""
        low, high, k, _ = self._polygon
        angle, speed = self._nominal.state
        room = side * (self._polygon[side > 0] - angle - speed / k)
        demanded = room - max(margin, 0.0) / self._settings.decay_rate
        remembered = self._distance * (1 - _FORGETTING / self._settings.rate)
        self._distance = min(max(_SAFETY_FACTOR * demanded, remembered), _FURTHEST * (high - low))

    def backup_torque(self) -> Array:
        nominal = self._nominal
        if self.monitor.refutation:
            low, high, _, _ = self._polygon
            inset = _INSET * (high - low)
            torque = nominal.torque_for(_clip(nominal.target, low + inset, high - inset))
        else:
            state, error = self._filter.predicted_state()
            seconds = _BRAKING_PERIODS / self._settings.rate
            torque = nominal.torque_to_accelerate(braking_acceleration(self._polygon, state, error, seconds))
        return torque.clip(-self._limit, self._limit)
