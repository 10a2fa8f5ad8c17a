"""The proof that a region is never left: every estimate that it can give has a certified torque."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..control.compiler import compiled_for
from ..control.guarantee.ellipse import extents, least_values
from ..control.guarantee.error_bounds import ErrorBounds
from ..control.guarantee.estimator import HOLD
from ..control.guarantee.kernel.hold import new_hold
from ..control.guarantee.kernel.local_model import Interval, new_commands, new_interval
from ..control.guarantee.kernel.region import Cells, ErrorTable, judge_cells
from ..control.guarantee.safety_filter import LOOK_BACK, pose, torque_grid
from ..control.socp.evidence import Evidence
from ..core.arrays import Array
from ..core.certificate import QuadraticCertificate
from ..core.dataset import Dataset
from ..core.model import Pendulum
from ..core.uncertainty import Uncertainty

_BINS = 128
_STRIDE = 4  # Of the grid's torques, every so many get a linear program of their own.
_SOLVER = 1e-3  # By how much an online bound may be wider than the exact one.
_UNEVEN = 0.05  # Share of the period by which the measurements may be off their beat.
_DEEPEST = 7
_MOST_CELLS = 400_000


@dataclass(frozen=True)
class Premises:
    """All that the proof takes for granted. The errors of the model depend on the angle alone."""

    model: Pendulum
    data: Dataset
    uncertainty: Uncertainty
    torque_limit: float
    rate: float
    position_error: float
    delay_min: float
    delay_max: float
    disturbance: float


class Prover:
    """Judges cells of estimates, for true states within ``box``: the greatest |θ| and |θ̇|."""

    def __init__(self, premises: Premises, box: Array, table: ErrorTable | None = None) -> None:
        self.premises, self.box, period = premises, box, 1 / premises.rate
        self._jitter = premises.delay_max - premises.delay_min
        self._span, self._step = self._jitter + HOLD * period, (1 + _UNEVEN) * period
        self.table = table or _error_table(premises, box[0] + box[1] * (self._span + self._step) + 0.05)
        self._commands, self._hold = new_commands(2, 1), new_hold(new_interval(2), np.zeros(2), 1)
        commands, uncertainty = self._commands, premises.uncertainty
        commands.total[0], commands.earliest[0], commands.latest[:] = 2, -math.inf, (-math.inf, self._jitter)
        commands.growth.slopes[0], commands.growth.counted[0] = premises.model.drift_slopes, 1.0
        commands.growth.lipschitz_f[0], commands.growth.lipschitz_g[0] = (
            uncertainty.lipschitz_f,
            uncertainty.lipschitz_g,
        )
        commands.growth.disturbance[0], self._hold.span[0] = premises.disturbance, self._span
        commands.torque.low[0], commands.torque.high[0] = -premises.torque_limit, premises.torque_limit
        commands.growth.bend[0] = commands.growth.slopes[0, 0]
        example = Cells(*np.zeros((3, 1, 2)), *np.zeros((2, 1)))
        self._judge = compiled_for(judge_cells, commands, self._hold, self.table, example=(example, 0.0))
        self._caps = self._find_caps()

    def _doubts(self, angle: Array, speed: Array, caps: Array, lags: int = LOOK_BACK) -> Array:
        """Bound the tracker's half-widths, for true states that were of late within ±angle and ±speed.

        Given ``caps`` on the same three, return per state those of position and velocity when a torque
        begins, and the greatest acceleration that a local model can give, looking back ``lags`` samples.
        """
        p, table, span, step = self.premises, self.table, self._span, self._step
        (position_cap, velocity_cap, fastest), error = caps, p.position_error
        (stiffness, drag, gain), shortest = np.abs(table.model), (1 - _UNEVEN) / p.rate
        # A model is used on a tube of at most these half-widths, which reaches this far from its centre.
        tube_q = speed * step + position_cap + velocity_cap * step + fastest * step**2 / 2
        tube_v = fastest * step / 2 + np.maximum(2 * error / shortest, velocity_cap)
        reach = (
            speed * (span / 2 + step) + position_cap + velocity_cap * span / 2 + 2 * error + fastest * step**2
        )
        inner = np.minimum(np.abs(table.edges[1:]), np.abs(table.edges[:-1]))
        order = np.argsort(inner)
        within = np.searchsorted(inner[order], angle + reach, "right").clip(1, len(order)) - 1

        def worst(values: Array) -> Array:
            return np.maximum.accumulate(values[order])[within]

        low, high = table.error.low + gain * table.torques, table.error.high + gain * table.torques
        strongest = worst(np.maximum(gain + table.gain_error.high, -gain - table.gain_error.low))
        lipschitz = p.uncertainty.lipschitz_f + p.uncertainty.lipschitz_g * (p.torque_limit + p.disturbance)
        spread = (
            strongest * p.disturbance + lipschitz * reach + stiffness * (tube_q + reach**2) + drag * tube_v
        )
        single = worst((high - low).max(axis=1) / 2) + spread  # Both are convex in the torque.
        either = worst(np.maximum(high, -low).max(axis=1)) + spread
        switching = self._jitter * (
            either - single
        )  # What not knowing which of two torques acts adds, each time.
        back = np.arange(1, lags + 1)[:, None]
        seen = (
            2 * error / (shortest * back)
            + single * back * step / 2
            + switching * (back + 1) / 2 * step / shortest
        )
        velocity = (
            seen.min(axis=0) + 1e-5 + single * p.delay_min + switching * math.floor(p.delay_max / shortest)
        )
        greatest = either + stiffness * np.minimum(angle + tube_q, 1.0) + drag * (speed + tube_v)
        return np.array((error + velocity * p.delay_min, velocity, 1.1 * greatest))

    def _find_caps(self) -> Array | None:
        """Return caps that reproduce themselves over the whole box, or None if the doubt feeds on itself."""
        caps = np.zeros(3)
        for _ in range(60):
            needed = self._doubts(self.box[:1], self.box[1:], caps)[:, 0]
            if np.all(needed <= caps):
                return caps if self._is_regular() and np.isfinite(caps).all() else None
            if needed.max() > 1e6:
                break
            caps = 1.01 * needed
        return None

    def _is_regular(self) -> bool:
        """Whether at most two commands are in doubt at a time, and the factor 1.1 covers κ of ``widen``."""
        p, step = self.premises, self._step
        if self._jitter * p.rate > 1 - _UNEVEN:
            return False
        lipschitz = p.uncertainty.lipschitz_f + p.uncertainty.lipschitz_g * (p.torque_limit + p.disturbance)
        return bool(
            (abs(self.table.model[0]) + lipschitz) * step**2 / 2 + abs(self.table.model[1]) * step < 1 / 11
        )

    def cells(self, centres: Array, halves: Array) -> Cells:
        """Return these cells, with the doubts that belong to them: huge ones, if nothing bounds them."""
        if self._caps is None:
            return Cells(
                centres, halves, np.full(centres.shape, 1e3), np.zeros(len(centres)), np.zeros(len(centres))
            )
        angle, speed = (np.abs(centres) + halves + self._caps[:2]).T
        doubts = np.tile(self._caps[:, None], len(centres))
        for lags in (LOOK_BACK, 2):  # Each pass is a bound, and narrows where the state can have been.
            past = (lags + 1) * self._step + self.premises.delay_max + self._span
            faster = np.minimum(speed + doubts[2] * past, self.box[1])
            caps = np.array(
                [np.full(len(angle), self._caps[0]), np.full(len(angle), self._caps[1]), doubts[2]]
            )
            doubts = np.minimum(
                doubts, self._doubts(np.minimum(angle + faster * past, self.box[0]), faster, caps, lags)
            )
        return Cells(
            centres, halves, np.ascontiguousarray(doubts[:2].T), doubts[2].copy(), np.zeros(len(centres))
        )

    def margins(self, certificate: QuadraticCertificate, cells: Cells, enough: float = math.inf) -> Array:
        """Return each cell's margin under its best torque, or under the first whose margin is ``enough``."""
        pose(self._hold.demands, 0, certificate)
        self._judge(cells, enough)
        return cells.margins

    def prove(self, certificate: QuadraticCertificate, region: float) -> int:
        """Cover the region's estimates with cells, splitting those that fail. Return their number, or 0."""
        reach = extents(certificate.P, region)
        if self._caps is None or np.any(reach > self.box * (1 + 1e-9)):
            return 0
        half, passed = (reach + self._caps[:2]) / 16, 0
        centres = half * np.reshape(np.meshgrid(*[np.arange(-15, 16, 2)] * 2), (2, -1)).T
        for _ in range(_DEEPEST + 1):
            cells = self.cells(np.ascontiguousarray(centres), np.tile(half, (len(centres), 1)))
            matter = least_values(certificate.P, cells.centres, cells.halves + cells.doubts) <= region
            cells = Cells(*(part[matter] for part in cells))
            failed = cells.centres[~(self.margins(certificate, cells, 1e-9) >= 1e-9)]
            passed, half = passed + len(cells.centres) - len(failed), half / 2
            if not len(failed):
                return passed
            points = self.cells(np.ascontiguousarray(failed), np.zeros(failed.shape))
            matter = least_values(certificate.P, failed, points.doubts) <= region
            if np.any(matter & (self.margins(certificate, points, 0.0) < 0)):
                break  # A single estimate fails, which no splitting can mend.
            if 4 * len(failed) > _MOST_CELLS:
                break
            centres = (failed[:, None] + half * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])).reshape(-1, 2)
        return 0


def _error_table(premises: Premises, reach: float) -> ErrorTable:
    """Bound the error at the middle of each bin, with every εᵢ grown by what half a bin can add to it."""
    model, data, uncertainty = premises.model, premises.data, premises.uncertainty
    edges, torques = np.linspace(-reach, reach, _BINS + 1), torque_grid(premises.torque_limit)
    growth = (uncertainty.lipschitz_f + uncertainty.lipschitz_g * np.abs(data.inputs[:, 0])) * reach / _BINS
    wider = Dataset(data.states, data.inputs, data.derivatives, data.noise + growth)
    bounds = ErrorBounds(Evidence(model, wider, replace(uncertainty, rows=[1], depends_on=[0])))
    knots = torques[::_STRIDE]
    low, high = np.zeros((2, _BINS, len(knots), 2))
    for b, angle in enumerate((edges[1:] + edges[:-1]) / 2):
        x = np.array([angle, 0.0])
        for m in range(len(knots)):
            bounds.at(x, knots[m : m + 1], low[b, m], high[b, m])
    low, high = np.maximum(low, -1e6) - _SOLVER, np.minimum(high, 1e6) + _SOLVER
    # The upper bound is convex in the torque and the lower one concave, so their chords are bounds too.
    error = Interval(
        *(np.array([np.interp(torques, knots, row) for row in end[..., 0]]) for end in (low, high))
    )
    gain_error = Interval(low[..., 1].min(axis=1), high[..., 1].max(axis=1))
    gain = 1 / (model.mass * model.length**2)
    return ErrorTable(
        edges,
        torques,
        error,
        gain_error,
        np.array([model.gravity / model.length, gain * model.damping, gain]),
    )
