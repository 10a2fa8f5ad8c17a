"""What the design of a cart or a rotary pendulum says, in its headline and in report.html."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ...control.underactuated.decrease import Decrease
from ...control.underactuated.region import UNEVEN, Proof
from ...core.arrays import Array
from ...design.pictures import encoded
from ...design.report import image, paragraphs, table
from ...design.result import Design
from .bounds import Seen
from .fit import NEAR, Fit

_MOST_DOTS = 8000


class Region(NamedTuple):
    """The best ellipsoid V ≤ 1 that was found. It is a :class:`Claim` if its ``ratio`` is above 1."""

    decrease: Decrease
    proof: Proof
    kind: str

    @property
    def ratio(self) -> float:
        """Its size over that of the least level."""
        return 1 / math.sqrt(self.proof.level)

    @property
    def headline(self) -> str:
        """What holds, as the rest of a sentence."""
        (reach, angle, _, _), joint = (
            self.proof.extents,
            "m on the cart" if self.kind == "cart" else "rad on the arm",
        )
        return (
            f"from the handover on, a region that reaches {angle:.3f} rad on the pole and {reach:.2f} "
            f"{joint} is never left. It is {self.ratio:.2f} times the size of the level that the state tends "
            "to"
        )

    @property
    def shortfall(self) -> str:
        """Why it is no region."""
        name, share = max(self.proof.shares.items(), key=lambda item: item[1])
        return (
            f"the best region is {self.ratio:.2f} times the size of its level, and a proof needs more than "
            f"1; {name} makes up {share / self.proof.level:.0%} of that level"
        )

    @property
    def statement(self) -> list[str]:
        """What holds, in full."""
        return [
            "The controller hands over once the state has provably had V = xᵀPx ≤ 1 for a fifth of a "
            "second. From then on every timely cycle has a certified command, whatever is desired. So "
            f"dV/dt ≤ −{self.decrease.rate:.4g}·(V − {self.proof.level:.4g}) at almost every instant, and "
            "no stop is reached.",
            "It also holds for any level up to 1. Swinging up and catching are not proved.",
        ]

    @property
    def outlines(self) -> dict[str, Array]:
        """The shadows on the pole's phase plane."""
        return {"region": self.shadow(1), "level": self.shadow(1) / self.ratio}

    def shadow(self, joint: int) -> Array:
        """Return the outline of the region in one joint's phase plane, shape (N, 2)."""
        turn, shape = np.linspace(0, math.tau, 100), np.linalg.inv(self.decrease.P)[joint::2, joint::2]
        return np.asarray((np.linalg.cholesky(shape) @ (np.cos(turn), np.sin(turn))).T)


def _picture(region: Region | None, states: Array, seen: list[Seen], bounds: list[float]) -> str:
    figure, near = Figure(figsize=(8.5, 7), layout="constrained"), states[np.abs(states[:, 1]) < NEAR]
    for joint, (plane, forces) in enumerate(figure.subplots(2, 2).T):
        name, symbol = ("driven joint", "p") if joint == 0 else ("pole", "θ")
        plane.plot(
            *near[:: len(near) // _MOST_DOTS + 1, joint::2].T, ".", color="0.7", ms=2, label="recorded"
        )
        if region and region.ratio > 1:
            plane.plot(*region.shadow(joint).T, "k", label="region")
            plane.plot(*region.shadow(joint).T / region.ratio, "k--", label="level")
        plane.set(title=f"The {name} near upright", xlabel=symbol, ylabel=f"d{symbol}/dt")
        plane.legend(loc="upper right")
        forces.plot(
            seen[0].forces[:, joint], linewidth=1, label=f"mean over {seen[0].seconds:.2f} s, with noise"
        )
        forces.hlines((-bounds[joint], bounds[joint]), 0, len(seen[0].forces), "k", label="bound")
        forces.set(xlabel="window", ylabel=f"force that the model lacks [{'rad/s²' if joint else 'command'}]")
        forces.margins(y=0.25)
        forces.legend(loc="upper right")
    return encoded(figure)


def page(
    design: Design, found: Fit, region: Region | None, states: Array, seen: list[Seen], bounds: list[float]
) -> dict[str, str]:
    """Return the sections of report.html, by title."""
    premises = [
        (name, ", ".join(f"{v:.4g}" for v in np.atleast_1d(each.value)), each.origin, each.how)
        for name, each in design.assumptions.items()
    ]
    shares = sorted(region.proof.shares.items(), key=lambda item: -item[1]) if region else []
    total = sum(share for _, share in shares)
    return {
        "What is proved": paragraphs(*design.proposal.statement) if design.proposal else "",
        "The data": image("The region and the bounds over the data", _picture(region, states, seen, bounds)),
        "What makes up the level": table(("Term", "Share"), [(n, f"{s / total:.0%}") for n, s in shares])
        * bool(shares),
        "What it rests on": table(("Setting", "Value", "Origin", "How"), premises)
        + paragraphs(
            "Pairs are for the driven joint and the pole. The disturbance is in the command's unit on the "
            f"one, and in rad/s² on the other. Also assumed: measurements come within {UNEVEN:.0%} of a "
            "period of each other's beat. Data can refute a bound, but never prove it, so the running "
            "controller watches them."
        ),
        "The model": table(
            ("Term", "Value"), [(name, f"{v:.5g}") for name, v in found.model._asdict().items()]
        )
        + paragraphs(
            f"It leaves {found.misfit[0]:.1%} of the command and {found.misfit[1]:.1%} of the pole's "
            "acceleration, the encoders' noise included."
        ),
    }
