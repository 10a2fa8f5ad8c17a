"""The mode that shields a joint between stops."""

from __future__ import annotations

from ..control.laws.cushion import Cushion
from ..core.arrays import Array
from ..core.decision import Decision, Status
from .modes import Filtering, Sample
from .stages import Stages

_INNER = 0.3  # Share of the range on either side of the middle, within which a refuted joint is held.


class BetweenStops(Filtering):
    """Follows a desired torque as far as is safe, and otherwise holds the joint where it was left.

    While the bounds are refuted, the estimate that the filter brakes on is void. The quiet law then holds the
    joint away from the stops.
    """

    _cushion: Cushion | None = None
    _is_moved, _is_cushioned = True, False

    def adopt(self, stages: Stages) -> None:
        super().adopt(stages)
        law, settings = self._desired.quiet, self._settings
        assert settings.stop_angles is not None
        self._stops = settings.stop_angles
        self._cushion = (
            None
            if law is None
            else Cushion(law, self._stops, settings.approach[0], stages.task.input_limits[1][0])
        )

    def decide(self, sample: Sample, x: Array) -> tuple[Array, Decision]:
        if (law := self._desired.quiet) and (self._is_moved or not self._engagement.engaged):
            law.target = float(x[0])
        self._is_moved, self._is_cushioned = self._desired.follows_request(sample.now), False
        return super().decide(sample, x)

    def _filter(self, x: Array, desired: Array) -> Decision:
        law, (low, high) = self._desired.quiet, self._stops
        if law and self.guard and self.guard.watch.refutation:
            middle, reach = (low + high) / 2, _INNER * (high - low)
            u = law.torque_for(min(max(law.target, middle - reach), middle + reach))
            return self.without_proof(
                Status.REFUTED, self.guard.watch.refutation, u.clip(*self._stages.task.input_limits)
            )
        if self._cushion and self._is_moved:
            desired, self._is_cushioned = self._cushion(desired), True
        return super()._filter(x, desired)

    def sent(self, u: Array, age: float) -> None:
        super().sent(u, age)
        if self._cushion and self._is_cushioned:
            self._cushion.sent(float(u[0]))
