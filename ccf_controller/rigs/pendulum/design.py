"""A pendulum's own part of a design: an ellipse that holds it upright, and a wide polygon for a policy."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...control.guarantee.ellipse import extents
from ...control.laws.quiet import stiff_enough
from ...core.arrays import Array, shortened
from ...core.errors import CcfError, InputError
from ...core.joints import wrap
from ...design.ellipse import Ellipse, advise, longest_stall, propose, prove
from ...design.one_joint import JointSteps
from ...design.polygon import PADDED, STATEMENT, widest_polygon
from ...design.proof import Prover
from ...design.result import ProvedSet, Table
from .swing import OVERSPEED, WEAKEST

_NARROWEST = 0.02  # rad on either side of upright that the data must cover.
_REACHES = 0.97 ** np.arange(40)  # Shares of the data's reach that are tried for the polygon.
_SPEED_NOISE = 0.25  # Of the speed that speed_max is checked on, over ω: half of its room above a free fall.
_SLOWEST = 0.6  # The longest delay and period together at which the pendulum still balances, in units of 1/ω.
_FOR_A_POLICY = "swings up, and gives a policy the most room"


class PendulumSteps(JointSteps):
    """Proves both sets around upright."""

    @property
    def _omega(self) -> float:
        return math.sqrt(self.found.model.gravity / self.found.model.length)

    def prove(self) -> None:
        settings = self.settings
        allowed = (min(-settings.angle_min[0], settings.angle_max[0]), settings.speed_max[0])
        if allowed[0] <= 0:
            raise InputError("angle_min and angle_max must lie on either side of upright, which is 0")
        if self.found.box[0] < _NARROWEST:
            raise CcfError("the data lie on one side of upright only: record on both")
        prover = Prover(self.premises(self.design.assumptions), np.minimum(self.found.box, allowed))
        proposal = propose(prover)
        self._advise(advise(prover, proposal, self.found.encoder_error))
        ellipse = prove(prover, proposal)
        if ellipse is None:
            raise self.no_proof()
        self.design.region = self._small_set(prover, ellipse)
        self.design.shield = self._wide_set(np.minimum(self.wide.box, np.divide(allowed, PADDED)), ellipse)
        if self.design.shield is None:
            whole = self._small_set(prover, replace(ellipse, level=ellipse.region))
            headline = f"the region of rig.yaml, which reaches {ellipse.angle(ellipse.region):.3f} rad"
            self.design.shield = replace(whole, purpose=_FOR_A_POLICY, headline=headline)

    def _advise(self, changes: dict[str, Ellipse]) -> None:
        rows = [
            (change, f"{look.angle(look.region):.3f} rad", f"{look.angle(look.level):.3f} rad")
            for change, look in changes.items()
        ]
        if rows:
            self.design.best_advice = rows[0][0]
            self.design.advice = [
                Table(("With", "Region", "Level"), rows),
                "Each is a rough look on a grid of points, with the same certificate, and no proof.",
            ]

    def _small_set(self, prover: Prover, ellipse: Ellipse) -> ProvedSet:
        P = ellipse.P
        angle, speed = extents(P, ellipse.region)
        return ProvedSet(
            purpose="swings up, and holds the pendulum close to upright",
            headline=(
                f"from the handover on, a region that reaches {angle:.3f} rad and {speed:.2f} rad/s is never "
                f"left, and the pendulum tends to within {ellipse.angle(ellipse.level):.3f} rad of upright"
            ),
            statement=[
                f"V = {P[0, 0]:g}·θ² + {2 * P[0, 1]:g}·θ·θ̇ + θ̇². The controller hands over once the state "
                f"has provably had V ≤ {ellipse.region:g} for a fifth of a second. From then on every timely "
                "cycle has a certified torque, whatever torque is desired. "
                f"So dV/dt ≤ −{ellipse.rate:g}·(V − {ellipse.level:g}) at almost every instant.",
                f"The proof also holds for any level up to {ellipse.region:g}, and for no other change to "
                "the file. Swinging up and catching are not proved, even from inside the region.",
            ],
            settings={
                **self.filter_lines(self.design.assumptions),
                "swing_up": True,
                "certificate_matrix": P.ravel(),
                "decay_rate": ellipse.rate,
                "level": ellipse.level,
                "region": ellipse.region,
            },
            outlines=[{"region": ellipse.outline(ellipse.region), "level": ellipse.outline(ellipse.level)}],
            stall=longest_stall(prover, ellipse),
        )

    def _wide_set(self, box: Array, ellipse: Ellipse) -> ProvedSet | None:
        """Return the widest polygon, unless it would leave a policy less than the ellipse does."""
        assumptions = self.wide.assumptions
        premises = self.premises(assumptions)
        least = ellipse.angle(ellipse.region)
        reaches = [reach for reach in map(shortened, box[0] * _REACHES) if reach > least]
        polygon = widest_polygon(premises, 0.0, reaches, box[1]) if reaches else None
        if polygon is None:
            return None
        kp, kd = stiff_enough([ellipse.certificate], 0.0, 0.0)  # It balances as under rig.yaml.
        return ProvedSet(
            purpose=_FOR_A_POLICY,
            headline=(
                f"a polygon out to {polygon.reach:.3f} rad and {polygon.speed:.2f} rad/s is never left, "
                f"and a policy can lean the pendulum to about {polygon.reach - polygon.standoff:.2f} rad"
            ),
            statement=[
                f"The safe set has |θ| and |θ + θ̇/{polygon.k:g}| at most {polygon.reach:g} rad, and "
                f"|θ̇| ≤ {polygon.speed:g} rad/s. This far out, position_error is "
                f"{premises.position_error:g} rad and disturbance is {premises.disturbance:g} N·m.",
                STATEMENT,
                "Swinging up and catching are not proved.",
            ],
            settings={
                **self.filter_lines(assumptions),
                "kp": shortened(kp),
                "kd": shortened(kd),
                "swing_up": True,
                "certificates": "upright",
                "approach": (polygon.k, polygon.speed, polygon.reach),
                "decay_rate": polygon.rate,
                "region": 1.0,
            },
            outlines=[{"safe set": polygon.outline}],
            stall=polygon.stall,
        )

    def physical_limits(self) -> dict[str, Array]:
        """Full torque brings the states on this line to rest at the greatest angle that it can hold."""
        angles = np.linspace(-math.pi / 2, math.pi / 2, 1000)
        braking = self.strength(angles) - self._omega**2 * np.sin(angles)
        if braking.min() > 0:
            return {}
        furthest = np.argmax(braking <= 0)
        work = cumulative_trapezoid(braking, angles, initial=0)
        speeds = np.sqrt(2 * np.abs(work[furthest] - work)) * np.sign(angles[furthest] - angles)
        line = np.column_stack((angles, speeds))[np.abs(angles) < 1.3 * angles[furthest]]
        label = f"the limit of the motor, which holds up to {angles[furthest]:.2f} rad"
        return {label: np.vstack((line, (math.nan, math.nan), -line))}

    def runs_unproved(self) -> bool:
        model = self.found.model
        premises = self.premises(self.design.assumptions)
        timing = premises.timing
        weight = model.mass * model.gravity * model.length
        authority = (premises.torque_limit - self.found.friction) / weight
        lateness = (timing.delay_min + timing.delay_max) / 2 + 1 / timing.rate
        return authority >= 0.9 * WEAKEST and self._omega * lateness <= _SLOWEST

    def own_lines(self) -> dict[str, Any]:
        lines = {
            "angle_offset": round(wrap(self.upright), 7),
            "speed_max": round(OVERSPEED * self._omega, 2),
        }
        window = round(2 * self.design.assumptions["position_error"].value / (_SPEED_NOISE * self._omega), 3)
        if window > self.settings.velocity_window:
            lines["velocity_window"] = window
        return lines
