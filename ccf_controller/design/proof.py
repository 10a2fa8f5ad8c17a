"""The proof that a region is never left: every estimate that it can give has a certified torque."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..control.continuous import LOOK_BACK, pose, torque_grid
from ..control.ellipse import extents, least_values
from ..control.error_bounds import ErrorBounds
from ..control.evidence import Evidence
from ..control.kernel import compiled_for
from ..control.kernel.hold import new_hold
from ..control.kernel.local_model import new_commands, new_interval
from ..control.kernel.region import Cells, ErrorTable, judge_cells
from ..control.tracker import HOLD
from ..core.arrays import Array
from ..core.certificate import QuadraticCertificate
from ..core.dataset import Dataset
from ..core.model import Pendulum
from ..core.uncertainty import Uncertainty

_BINS = 128
_SOLVER = 1e-3  # By how much an online bound may be wider than the exact one.
_UNEVEN = 0.1  # Share of the period by which the measurements may be off their beat.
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
        self._commands, self._hold = new_commands(2, 1), new_hold(new_interval(2), 1)
        commands, uncertainty = self._commands, premises.uncertainty
        commands.total[0], commands.earliest[0], commands.latest[:] = 2, -math.inf, (-math.inf, self._jitter)
        commands.growth.slopes[0], commands.growth.counted[0] = premises.model.drift_slopes, 1.0
        commands.growth.lipschitz_f[0], commands.growth.lipschitz_g[0] = (
            uncertainty.lipschitz_f,
            uncertainty.lipschitz_g,
        )
        commands.growth.disturbance[0], self._hold.span[0] = premises.disturbance, self._span
        commands.torque.low[0], commands.torque.high[0] = -premises.torque_limit, premises.torque_limit
        example = Cells(*np.zeros((3, 1, 2)), *np.zeros((2, 1)))
        self._judge = compiled_for(judge_cells, commands, self._hold, self.table, example=(example, 0.0))
        self._caps = self._find_caps()

    def _doubts(self, angle: Array, speed: Array, caps: Array) -> Array:
        """Bound the tracker's half-widths, for true states that were of late within ±angle and ±speed.

        Given ``caps`` that hold everywhere, return per state those of position and velocity when a torque
        begins, and the greatest acceleration that a local model can give. docs/method.md derives them.
        """
        p, table, span, step = self.premises, self.table, self._span, self._step
        (position_cap, velocity_cap, fastest), error = caps, p.position_error
        stiffness, drag, gain = np.abs(table.model)
        reach_q = speed * (span / 2 + step) + position_cap + velocity_cap * span / 2 + 2 * error
        reach_q += fastest * step**2
        reach_v = fastest * (span + 1.5 * step) + velocity_cap + 4 * error * p.rate / (1 - _UNEVEN)
        centres = np.abs(table.edges[1:] + table.edges[:-1]) / 2 - (table.edges[1] - table.edges[0])
        order = np.argsort(centres)
        within = np.searchsorted(centres[order], angle + reach_q, "right").clip(1, len(order)) - 1

        def worst(values: Array) -> Array:
            return np.maximum.accumulate(values[order])[within]

        low, high = table.error.low + gain * table.torques, table.error.high + gain * table.torques
        strongest = worst(np.maximum(gain + table.gain_error.high, -gain - table.gain_error.low))
        lipschitz = p.uncertainty.lipschitz_f + p.uncertainty.lipschitz_g * (p.torque_limit + p.disturbance)
        spread = strongest * p.disturbance + (stiffness + lipschitz) * reach_q + drag * reach_v
        # Between the grid's torques the bounds are convex, so their width is greatest on it.
        single = worst((high - low).max(axis=1) / 2) + spread
        either = worst(np.maximum(high, -low).max(axis=1)) + spread + stiffness * reach_q + drag * reach_v
        doubtful = min(self._jitter * p.rate / (1 - _UNEVEN), 1.0) * step * np.maximum(either - single, 0)
        lags = np.arange(1, LOOK_BACK + 1)[:, None]
        seen = (
            2 * error * p.rate / ((1 - _UNEVEN) * lags) + single * lags * step / 2 + doubtful * (lags + 1) / 2
        )
        velocity = (
            seen.min(axis=0) + 1e-5 + single * p.delay_min + doubtful * math.ceil(p.delay_min / step * 1.25)
        )
        greatest = either + stiffness * np.minimum(angle, 1.0) + drag * speed
        return np.array((error + velocity * p.delay_min, velocity, 1.1 * greatest))

    def _find_caps(self) -> Array | None:
        """Return caps that reproduce themselves over the whole box, or None if the doubt feeds on itself."""
        caps = np.zeros(3)
        for _ in range(60):
            needed = self._doubts(self.box[:1], self.box[1:], caps)[:, 0]
            if np.all(needed <= caps):
                return caps if self._is_regular() and np.isfinite(caps).all() else None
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
        """Return these cells, with the doubts that belong to them. They are infinite if nothing bounds them."""
        if self._caps is None:
            return Cells(
                centres, halves, np.full(centres.shape, 1e3), np.zeros(len(centres)), np.zeros(len(centres))
            )
        past = LOOK_BACK * self._step + self.premises.delay_max + self._span
        angle, speed = (np.abs(centres) + halves + self._caps[:2]).T
        speed = np.minimum(speed + self._caps[2] * past, self.box[1])
        position, velocity, greatest = self._doubts(
            np.minimum(angle + speed * past, self.box[0]), speed, self._caps
        )
        return Cells(centres, halves, np.column_stack((position, velocity)), greatest, np.zeros(len(centres)))

    def margins(self, certificate: QuadraticCertificate, cells: Cells, enough: float = math.inf) -> Array:
        """Return each cell's margin under its best torque, or under the first whose margin is ``enough``."""
        pose(self._hold.demands, 0, certificate)
        self._judge(cells, enough)
        return cells.margins

    def prove(self, certificate: QuadraticCertificate, region: float) -> int:
        """Cover the region's estimates with cells, and split those that fail. Return how many passed, or 0."""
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
    low, high = np.zeros((2, _BINS, len(torques), 2))
    for b, angle in enumerate((edges[1:] + edges[:-1]) / 2):
        x = np.array([angle, 0.0])
        for m in range(len(torques)):
            bounds.at(x, torques[m : m + 1], low[b, m], high[b, m])
    low, high = np.maximum(low, -1e6) - _SOLVER, np.minimum(high, 1e6) + _SOLVER
    error, gain_error = new_interval(_BINS, len(torques)), new_interval(_BINS)
    error.low[:], error.high[:] = low[..., 0], high[..., 0]
    gain_error.low[:], gain_error.high[:] = low[..., 1].min(axis=1), high[..., 1].max(axis=1)
    gain = 1 / (model.mass * model.length**2)
    return ErrorTable(
        edges,
        torques,
        error,
        gain_error,
        np.array([model.gravity / model.length, gain * model.damping, gain]),
    )
