"""A pendulum's own part of a design: an ellipse that holds it upright, and a wide polygon for a policy."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...control.guarantee.ellipse import extents
from ...control.laws.quiet import stiff_enough
from ...core.arrays import Array, shortened
from ...core.errors import CcfError, InputError
from ...core.joints import wrap
from ...design.ellipse import Ellipse, advise, longest_stall, propose, prove
from ...design.one_joint import JointSteps, filter_lines, premises_of
from ...design.polygon import PADDED, STATEMENT, widest_polygon
from ...design.proof import Prover
from ...design.result import Curves, Lines, ProvedSet, Table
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
        return math.sqrt(self.premises.stiffness)

    def prove(self) -> None:
        settings = self.settings
        design = self.design
        found = self.estimate
        allowed = (min(-settings.angle_min[0], settings.angle_max[0]), settings.speed_max[0])
        if allowed[0] <= 0:
            raise InputError("angle_min and angle_max must lie on either side of upright, which is 0")
        if found.box[0] < _NARROWEST:
            raise CcfError("the data lie on one side of upright only: record on both")
        prover = Prover(self.premises, np.minimum(found.box, allowed))
        proposal = propose(prover)
        if advice := advise(prover, proposal, found.encoder_error):
            rows = [
                (change, f"{look.reach:.3f} rad", f"{look.level_reach:.3f} rad") for change, look in advice
            ]
            design.best_advice = rows[0][0]
            design.advice = [
                Table(("With", "Region", "Level"), rows),
                "Each is a rough look on a grid of points, with the same certificate, and no proof.",
            ]
        ellipse = prove(prover, proposal)
        if ellipse is None:
            raise self.no_proof()
        design.region = self._small_set(prover, ellipse)
        design.shield = self._wide_set(np.minimum(self.wide.box, np.divide(allowed, PADDED)), ellipse)
        if design.shield is None:
            whole = self._small_set(prover, replace(ellipse, level=ellipse.region))
            headline = f"the region of rig.yaml, which reaches {ellipse.reach:.3f} rad"
            design.shield = replace(whole, purpose=_FOR_A_POLICY, headline=headline)

    def _small_set(self, prover: Prover, ellipse: Ellipse) -> ProvedSet:
        P = ellipse.P
        level = ellipse.level
        region = ellipse.region
        angle, speed = extents(P, region)
        return ProvedSet(
            purpose="swings up, and holds the pendulum close to upright",
            headline=(
                f"from the handover on, a region that reaches {angle:.3f} rad and {speed:.2f} rad/s is never "
                f"left, and the pendulum tends to within {ellipse.level_reach:.3f} rad of upright"
            ),
            statement=[
                f"V = {P[0, 0]:g}·θ² + {2 * P[0, 1]:g}·θ·θ̇ + θ̇². The controller hands over once the state "
                f"has provably had V ≤ {region:g} for a fifth of a second. From then on every timely "
                "cycle has a certified torque, whatever torque is desired. "
                f"So dV/dt ≤ −{ellipse.rate:g}·(V − {level:g}) at almost every instant.",
                f"The proof also holds for any level up to {region:g}, and for no other change to "
                "the file. Swinging up and catching are not proved, even from inside the region.",
            ],
            settings={
                **filter_lines(self.estimate),
                "swing_up": True,
                "certificate_matrix": P.ravel(),
                "decay_rate": ellipse.rate,
                "level": level,
                "region": region,
            },
            outlines=[{"region": ellipse.outline(region), "level": ellipse.outline(level)}],
            stall=longest_stall(prover, ellipse),
        )

    def _wide_set(self, box: Array, ellipse: Ellipse) -> ProvedSet | None:
        """Return the widest polygon, unless it would leave a policy less than the ellipse does."""
        premises = premises_of(self.wide)
        reaches = [reach for reach in map(shortened, box[0] * _REACHES) if reach > ellipse.reach]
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
                **filter_lines(self.wide),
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

    def physical_limits(self) -> Curves:
        """Full torque brings the states on this line to rest at the greatest angle that it can hold."""
        angles = np.linspace(-math.pi / 2, math.pi / 2, 1000)
        braking = self.strength(angles) - self.premises.stiffness * np.sin(angles)
        if braking.min() > 0:
            return {}
        furthest = np.argmax(braking <= 0)
        work = cumulative_trapezoid(braking, angles, initial=0)
        held = angles[furthest]
        speeds = np.sqrt(2 * np.abs(work[furthest] - work)) * np.sign(held - angles)
        line = np.column_stack((angles, speeds))[np.abs(angles) < 1.3 * held]
        label = f"the limit of the motor, which holds up to {held:.2f} rad"
        return {label: np.vstack((line, (math.nan, math.nan), -line))}

    def runs_unproved(self) -> bool:
        premises = self.premises
        timing = premises.timing
        authority = (premises.torque_limit - self.estimate.friction) * premises.gain / premises.stiffness
        lateness = (timing.delay_min + timing.delay_max) / 2 + 1 / timing.rate
        return authority >= 0.9 * WEAKEST and self._omega * lateness <= _SLOWEST

    def own_lines(self) -> Lines:
        lines = {
            "angle_offset": round(wrap(self.upright), 7),
            "speed_max": round(OVERSPEED * self._omega, 2),
        }
        window = round(2 * self.premises.position_error / (_SPEED_NOISE * self._omega), 3)
        if window > self.settings.velocity_window:
            lines["velocity_window"] = window
        return lines
