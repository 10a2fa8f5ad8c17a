"""The last two steps of a design of a cart or a rotary pendulum: prove and report."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from ...control.guarantee.timing import Timing
from ...control.underactuated.estimator import BackupObserver
from ...control.underactuated.search import BackupSearch
from ...control.underactuated.shield import NO_FACES, PoleShield, limit_name
from ...control.underactuated.tube import Tube
from ...control.underactuated.upright import Upright
from ...core.arrays import shortened
from ...core.joints import wrap
from ...core.settings import timeouts_for
from ...design.fit import Missing
from ...design.record import peak
from ...design.result import Lines, PhasePlane, Picture, ProvedSet, Stall, Table, lines_of
from .estimation import PoleEstimation, stated_bounds
from .inspection import forces_figure

_CLEARANCE = 0.98  # Share of the way to a stop that the box may take.
_ITERATIONS = 25
_CLOSE = 0.09  # The level of rig.yaml: a policy gets 30% of the room that it has under shield.yaml.
_SPEED_FACTOR = 2.0  # speed_max over the greatest speed of the record or of a swing.


class PoleSteps(PoleEstimation):
    """Both files have one backup controller and one box. They differ in the room that a policy gets."""

    def prove(self) -> None:
        settings = self.standing
        low, high = settings.stops
        extents = np.append(_CLEARANCE * (high - low) / 2, self.covered[1:])
        error, disturbance = stated_bounds(settings)
        upright = Upright(self.fitted.model, settings.torque_limit[0], disturbance, error)
        tube = BackupSearch(upright, Timing.from_settings(settings), extents, NO_FACES).run(_ITERATIONS)
        if tube is None:
            raise Missing("the errors and the delay are too great for any backup controller")
        limit, shares = _fullest(tube)
        self.design.advice = [
            f"The errors come nearest to {limit}. A policy gets the rest.",
            Table(("Error", "Share of that limit"), [(name, f"{v:.0%}") for name, v in shares.items()]),
        ]
        if tube.room.min() <= 0:
            cause = max(shares, key=shares.__getitem__)
            raise Missing(
                f"even under the best backup controller, the errors take {sum(shares.values()):.0%} of "
                f"{limit}; {shares[cause]:.0%} are due to {cause}"
            )
        if not BackupObserver(tube).settles_at_rest():
            raise Missing(
                "at this rate the runtime monitor cannot bound the state tightly enough for a handover: "
                "the joint responds too much within one period"
            )
        self.design.region = self._proved(tube, _CLOSE, "holds the pole upright, near the middle")
        self.design.shield = self._proved(tube, 1.0, "gives a policy the largest safe set")

    def _proved(self, tube: Tube, level: float, purpose: str) -> ProvedSet:
        shield = PoleShield(tube, math.sqrt(level))
        position, angle, speed, rate = tube.limits[:4]
        unit, joint = ("m", "cart") if self.settings.kind == "cart" else ("rad", "arm")
        headline = (
            f"from the handover on, the pole stays within {angle:.3f} rad of upright, and the {joint} within "
            f"{position:.2f} {unit} of the middle, clear of its stops. A policy can park it up to "
            f"{shield.reach:.2f} {unit} from the middle"
        )
        statement = [
            "A command is certified if the backup controller can take over from it and keep the true state "
            f"in a box, in the worst case of all errors. The box is ±{position:.3g} {unit} and ±{speed:.3g} "
            f"{unit}/s on the {joint}, and ±{angle:.3g} rad and ±{rate:.3g} rad/s on the pole. If no command "
            "is safe, the backup controller acts. So the box is never left, whatever is desired.",
            f"This holds while each command begins within {1e3 * tube.latest:.1f} ms of its measurement, and "
            f"is replaced within {1e3 * tube.horizon:.1f} ms of it. A later command is checked over the time "
            "that it really stood.",
            "It holds for any level up to 1. Swinging up and catching are not proved.",
        ]
        settings = {
            "controller": "robust",
            "guarantee": "continuous",
            "swing_up": True,
            "desired": "feedback",
            **_lyapunov_function(tube),
            "level": level,
            "region": 1.0,
            "backup": tube.backup.numbers,
        }
        outlines = [shield.outlines(axes) for axes in ([0, 2], [1, 3])]
        labelled = [{"never left": each["region"], "open to a policy": each["safe"]} for each in outlines]
        stall = Stall(tube.backup.stall, tube.horizon, "(which means in every cycle)")
        return ProvedSet(purpose, headline, statement, settings, labelled, stall)

    def report(self) -> None:
        design = self.design
        if not design.assumptions:
            return
        settings = self.standing
        model = self.fitted.model
        low, high = settings.stops
        signs = settings.per_joint(settings.angle_sign)
        upright = wrap(settings.per_joint(settings.angle_offset)[1] + signs[1] * self.zero)
        fastest = np.maximum(np.abs(self.states[:, 2:]).max(axis=0), (0.0, 2 * math.sqrt(model.gravity)))
        design.unproved = {"controller": "balance"}
        design.parameters = {
            "kind": settings.kind,
            "joint": ",".join(settings.joint_names),
            "angle_offset": (round((low + high) / 2, 9), round(upright, 7)),
            "angle_sign": signs,
            "speed_max": [shortened(_SPEED_FACTOR * speed) for speed in fastest],
            "dynamics": model,
            **lines_of(design.assumptions),
            **timeouts_for(settings.rate),
        }

        near = self.near
        unit = "m" if settings.kind == "cart" else "rad"
        stops = np.array([(-1, -1), (-1, 1), (math.nan, math.nan), (1, -1), (1, 1)])
        stops *= ((high - low) / 2, peak(near[:, 2]))
        design.planes = [
            PhasePlane((f"p [{unit}]", f"dp/dt [{unit}/s]"), near[:, ::2], {"stops": stops}),
            PhasePlane(("θ [rad]", "dθ/dt [rad/s]"), near[:, 1::2], {}),
        ]
        design.caveats = [
            "Pairs are for the driven joint and the pole. The disturbance is in the command's unit on the "
            "one, and in rad/s² on the other."
        ]
        driven, pole = self.fitted.unexplained
        design.findings += [
            Table(
                ("Term of the model", "Value"), [(name, f"{v:.5g}") for name, v in model._asdict().items()]
            ),
            f"The model leaves {driven:.1%} of the command and {pole:.1%} of the pole's acceleration "
            "unexplained, the encoders' noise included.",
            Picture(
                "The forces that the model does not explain, and their bounds",
                forces_figure(self.seen, model, stated_bounds(settings), settings.joint_names),
            ),
        ]


def _fullest(tube: Tube) -> tuple[str, dict[str, float]]:
    """Return the name of the limit that the tube comes nearest to, and each term's share of that limit.

    While there is a proof, only the state's limits count: the search fits the command's to the tube.
    """
    used = tube.used[:, : 4 if tube.room.min() > 0 else None]
    instant, output = np.unravel_index(used.argmax(), used.shape)
    shares = {name: term[instant, output] / tube.limits[output] for name, term in tube.terms.items()}
    return limit_name(tube, int(output)), shares


def _lyapunov_function(tube: Tube) -> Lines:
    """Return the settings of a certificate for the controller ``nominal``. Its ellipsoid contains the box."""
    loop = tube.A + np.outer(tube.B, tube.backup.gains)
    rate = -np.linalg.eigvals(loop).real.max()
    box = tube.limits[:4]
    P = solve_continuous_lyapunov(loop.T + rate / 2 * np.eye(4), -np.diag(box**-2.0))
    corners = np.array(list(itertools.product((-1, 1), repeat=4))) * box
    return {"certificate_matrix": P.ravel() / np.sum(corners @ P * corners, axis=1).max(), "decay_rate": rate}
