"""A design between stops: the widest polygon from which the motor provably brakes in time."""

from __future__ import annotations

import math

import numpy as np

from ...core.arrays import Array, shortened
from ...core.errors import CcfError
from ...core.settings import ControllerSettings
from ...design.one_joint import JointSteps, filter_lines
from ...design.polygon import STATEMENT, widest_polygon
from ...design.result import Curves, Lines, ProvedSet
from ..script import IN_RADIANS
from .holding import pace

_COVERED = 0.6  # Share of the range that the data must cover. The fit is carried on to the stops.
_CLEARANCE = 0.005  # Share of the range that is kept from each stop, beyond what the encoder may be off.
_SPEED_SHARE = 0.85  # Of speed_max, which is checked on an estimate.


class StopsSteps(JointSteps):
    """Proves one polygon between the stops, which serves both files."""

    @property
    def _stops(self) -> Array:
        """As values of θ, the lower first."""
        return np.array(self.settings.stop_angles) - self.estimate.zero

    def prove(self) -> None:
        low, high = self._stops
        half_range = (high - low) / 2
        reach, fastest = self.estimate.box
        covered = max(reach / half_range, 0)
        if covered < _COVERED:
            self._check_strength()
            raise CcfError(
                f"the data cover only the middle {covered:.0%} of the range between the stops. {IN_RADIANS}"
            )
        clearance = shortened(2 * _CLEARANCE * half_range + self.premises.position_error)
        fastest = min(fastest, _SPEED_SHARE * self.settings.speed_max[0])
        polygon = widest_polygon(self.premises, (low + high) / 2, [half_range - clearance], fastest)
        if polygon is None:
            self._check_strength()
            raise self.no_proof()
        self.design.region = ProvedSet(
            purpose="keeps the joint from its stops, and holds it while no policy speaks",
            headline=(
                f"the joint never reaches a stop, nor {polygon.speed:.2f} rad/s, and a policy can bring it "
                f"to about {clearance + polygon.standoff:.2f} rad from either stop"
            ),
            statement=[
                f"The stops are at θ = {low:.4g} and {high:.4g} rad. The safe set has θ and "
                f"θ + θ̇/{polygon.k:g} at least {clearance:g} rad inside them, and "
                f"|θ̇| ≤ {polygon.speed:g} rad/s.",
                STATEMENT,
                "With no torque, as after a fault or at the end, nothing keeps the joint from a stop.",
            ],
            settings={
                **filter_lines(self.estimate),
                "certificates": "stops",
                "approach": (polygon.k, polygon.speed, clearance),
                "decay_rate": polygon.rate,
                "region": 1.0,
                # Zero torque would drop the joint on a stop. The least bad one brakes.
                "engage_certified": False,
                "max_uncertified": 0,
            },
            outlines=[{"safe set": polygon.outline}],
            stall=polygon.stall,
        )

    def _check_strength(self) -> None:
        """Fail if the motor cannot hold the joint against gravity at one of the stops."""
        stops = self._stops
        shares = np.abs(self.premises.stiffness * np.sin(stops)) / self.strength(stops)
        if shares.max() > 1:
            limit = self.premises.torque_limit
            stop = self.upright + self.settings.angle_sign[0] * stops[shares.argmax()]
            self.design.unproved_purpose = "holds the joint where the motor can"
            raise CcfError(
                f"the motor is too weak to hold the joint at the stop at {stop:.4g}, which takes about "
                f"{shares.max() * limit:.3g} N·m where torque_limit is {limit:.3g} N·m"
            )

    def fit(self) -> None:
        self.design.unproved_purpose = "holds the joint between its stops"
        super().fit()

    def physical_limits(self) -> Curves:
        speeds = self.estimate.box[1] * np.array([-1.2, 1.2, math.nan])
        return {"the stops": np.column_stack((np.repeat(self._stops, 3), np.tile(speeds, 2)))}

    def own_lines(self) -> Lines:
        premises = self.premises
        lateness = premises.timing.delay_max + 1 / premises.timing.rate
        omega = 1.5 * pace(premises.stiffness, premises.gain * premises.torque_limit, lateness)
        return {
            "angle_offset": round(self.upright, 7),
            "wrap_angles": False,
            "stops": self.settings.stops,
            # These are as wide as can be, so that beyond a stop the controller still pushes back.
            "angle_min": ControllerSettings.angle_min[0],
            "angle_max": ControllerSettings.angle_max[0],
            "speed_max": self.settings.speed_max[0],
            "kp": shortened(omega**2),
            "kd": shortened(2 * omega),
        }
