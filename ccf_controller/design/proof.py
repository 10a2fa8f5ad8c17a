"""The proof that a region is never left: every estimate that it can give has a certified torque."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..control.compiler import compiled_for
from ..control.guarantee.ellipse import extents, least_values
from ..control.guarantee.error_bounds import ErrorBounds
from ..control.guarantee.kernel.hold import new_hold
from ..control.guarantee.kernel.local_model import Interval, new_commands, new_interval
from ..control.guarantee.kernel.region import Cells, ErrorTable, judge_cells
from ..control.guarantee.local_models import is_slope_noisy
from ..control.guarantee.safety_filter import look_back, pose, torque_grid
from ..control.guarantee.timing import Timing
from ..control.socp.evidence import Evidence
from ..core.arrays import Array
from ..core.certificate import LinearCertificate, QuadraticCertificate
from ..core.dataset import Dataset
from ..core.model import Pendulum
from ..core.uncertainty import Uncertainty

UNEVEN = 0.05
"""Share of the period by which each measurement may be off its beat."""

Certificates = Sequence[QuadraticCertificate | LinearCertificate]

_BINS = 128
_STRIDE = 4  # Of the grid's torques, every so many get a linear program of their own.
_SOLVER = 1e-3  # By how much an online bound may be wider than the exact one.
_LAGS = 12  # How many lengths of the estimator's look back are tried.
_DEEPEST = 7
_MOST_CELLS = 400_000


@dataclass(frozen=True)
class Premises:
    """All that the proof takes for granted. The errors of the model depend on the angle alone."""

    model: Pendulum
    data: Dataset
    uncertainty: Uncertainty
    timing: Timing
    torque_limit: float
    position_error: float
    disturbance: float


class Prover:
    """Judges cells of estimates, for true states within ``box``: the greatest |θ − centre| and |θ̇|.

    It is made for ``count`` certificates at a time.
    """

    def __init__(
        self,
        premises: Premises,
        box: Array,
        table: ErrorTable | None = None,
        centre: float = 0.0,
        count: int = 1,
    ) -> None:
        self._centre = np.array([centre, 0.0])
        self.premises, self.box, timing = premises, box, premises.timing
        self._period, self._span = 1 / timing.rate, timing.span
        self._slack = 2 * UNEVEN * self._period  # By which the time between any two samples may be off.
        self._step, self._latest = self._period + self._slack, timing.onset(timing.age_max, timing.age_max)[0]
        self._lags = np.unique(np.geomspace(1, look_back(timing.rate), _LAGS).round())
        self.table = table or _error_table(
            premises, centre, box[0] + 2 * box[1] * (self._span + self._step) + 0.1
        )
        self._commands, self._hold = new_commands(2, 1), new_hold(new_interval(2), np.zeros(2), count)
        commands, uncertainty = self._commands, premises.uncertainty
        commands.total[0], commands.earliest[0], commands.latest[:] = (
            2,
            -math.inf,
            (-math.inf, timing.open_jitter),
        )
        commands.growth.slopes[0], commands.growth.counted[0] = premises.model.drift_slopes, 1.0
        commands.growth.lipschitz_f[0], commands.growth.lipschitz_g[0] = (
            uncertainty.lipschitz_f,
            uncertainty.lipschitz_g,
        )
        commands.growth.disturbance[0], self._hold.span[0] = premises.disturbance, self._span
        commands.torque.low[0], commands.torque.high[0] = -premises.torque_limit, premises.torque_limit
        commands.growth.bend[0] = commands.growth.slopes[0, 0]
        self._caps = self._find_caps()

    def _doubts(self, angle: Array, speed: Array, caps: Array, lags: Array) -> Array:
        """Bound the estimator's half-widths, for true states that were of late within ±angle and ±speed.

        Given ``caps`` on the same three, return per state those of position and velocity when a torque
        begins, and the greatest acceleration that a local model can give, looking back by any of ``lags``.
        """
        p, table, span, step, ahead = self.premises, self.table, self._span, self._step, self._latest
        (position_cap, velocity_cap, fastest), error = caps, p.position_error
        (stiffness, drag, gain), timing = np.abs(table.model), p.timing
        # A model is used for at most this long, on a tube that reaches this far from its centre.
        piece = max(step, min(ahead, step + timing.delay_max - timing.delay_min))
        away = span / 2 + piece
        reach = (speed + velocity_cap + fastest * away / 2) * away + position_cap + 2 * error
        off_centre = np.abs(table.edges - self._centre[0])
        inner = np.minimum(off_centre[1:], off_centre[:-1])
        order = np.argsort(inner)
        within = np.searchsorted(inner[order], angle + reach, "right").clip(1, len(order)) - 1

        def worst(values: Array) -> Array:
            return np.maximum.accumulate(values[order])[within]

        low, high = table.error.low + gain * table.torques, table.error.high + gain * table.torques
        strongest = worst(np.maximum(gain + table.gain_error.high, -gain - table.gain_error.low))
        lipschitz = p.uncertainty.lipschitz_f + p.uncertainty.lipschitz_g * (p.torque_limit + p.disturbance)
        spread = strongest * p.disturbance + lipschitz * reach + stiffness * reach**2
        single = worst((high - low).max(axis=1) / 2) + spread  # Both are convex in the torque.
        either = worst(np.maximum(high, -low).max(axis=1)) + spread
        # The half-widths of the tubes: around the chord between two samples, and ahead of the last.
        is_cancelled = is_slope_noisy(p.model, error, timing.rate, p.torque_limit)
        slope_error = 2 * error / (self._period - self._slack)
        chord_q, chord_v = speed * step / 2 + 2 * error + fastest * step**2 / 8, fastest * step / 2
        tube_q = (speed / 2 + velocity_cap + fastest * piece / 2) * piece + position_cap
        tube_v = velocity_cap + fastest * piece / 2
        behind = single + stiffness * chord_q + drag * (chord_v + (0.0 if is_cancelled else slope_error))
        # Not knowing which of two torques acts adds this each time, in full if that is now or yet to be.
        switching, spans = timing.jitter * (either - single), lags * self._period
        since = np.arange(1, lags[-1] + timing.delay_max * timing.rate + 2) * self._period - self._slack
        switches = np.clip(1 - (since - timing.delay_max) / (spans[:, None] + self._slack), 0, 1).sum(axis=1)
        seen = (
            2 * error / (spans - self._slack)[:, None]
            + behind * (spans + self._slack)[:, None] / 2
            + switching * switches[:, None]
        )
        velocity = seen.min(axis=0) + 1e-5 + 2 * error * drag * is_cancelled
        velocity += (single + stiffness * tube_q + drag * tube_v) * ahead
        widest_q, widest_v = np.maximum(chord_q, tube_q), np.maximum(chord_v + slope_error, tube_v)
        greatest = (
            either
            + stiffness * (np.minimum(abs(self._centre[0]) + angle + widest_q, 1.0) + widest_q)
            + drag * (speed + 2 * widest_v)
        )
        doubts = np.array((error + velocity * ahead, velocity, greatest / (1 - self._kappa(piece))))
        return np.where(
            angle + reach <= off_centre[0], doubts, math.inf
        )  # Beyond the table, nothing is known.

    def _kappa(self, seconds: float) -> float:
        """κ of ``widen``, for a stretch of this length."""
        p, (stiffness, drag, _) = self.premises, np.abs(self.table.model)
        lipschitz = p.uncertainty.lipschitz_f + p.uncertainty.lipschitz_g * (p.torque_limit + p.disturbance)
        return min(float((stiffness + lipschitz) * seconds**2 / 2 + drag * seconds), 1 - 1e-9)

    def _find_caps(self) -> Array | None:
        """Return caps that reproduce themselves over the whole box, or None if the doubt feeds on itself."""
        caps = np.zeros(3)
        for _ in range(60):
            needed = self._doubts(self.box[:1], self.box[1:], caps, self._lags)[:, 0]
            if np.all(needed <= caps):
                return caps if np.isfinite(caps).all() else None
            if needed.max() > 1e6:
                break
            caps = 1.01 * needed
        return None

    def cells(self, centres: Array, halves: Array) -> Cells:
        """Return these cells, with the doubts that belong to them: huge ones, if nothing bounds them."""
        if self._caps is None:
            return Cells(
                centres, halves, np.full(centres.shape, 1e3), np.zeros(len(centres)), np.zeros(len(centres))
            )
        angle, speed = (np.abs(centres - self._centre) + halves + self._caps[:2]).T
        doubts = np.tile(self._caps[:, None], len(centres))
        lags = self._lags
        # Each pass is a bound, on a shorter past.
        for most in (len(lags), 2 * len(lags) // 3, len(lags) // 3):
            lags = lags[: max(most, 1)]
            past = (lags[-1] + 1) * self._period + self._slack + self.premises.timing.delay_max + self._span
            faster = np.minimum(speed + doubts[2] * past, self.box[1])
            caps = np.vstack((np.tile(self._caps[:2, None], len(angle)), doubts[2]))
            doubts = np.minimum(
                doubts, self._doubts(np.minimum(angle + faster * past, self.box[0]), faster, caps, lags)
            )
        return Cells(
            centres, halves, np.ascontiguousarray(doubts[:2].T), doubts[2].copy(), np.zeros(len(centres))
        )

    @property
    def doubts(self) -> Array:
        """The greatest half-widths of position and velocity in the box; inf if nothing bounds them."""
        return np.full(2, math.inf) if self._caps is None else self._caps[:2]

    def doubts_at_rest(self) -> tuple[float, float, float]:
        """Return those two at rest in the centre, and about that of the acceleration. This proves nothing."""
        (angle, speed), table = (
            self.cells(self._centre[None], np.zeros((1, 2))).doubts[0].tolist(),
            self.table,
        )
        of_data = float((table.error.high - table.error.low)[_BINS // 2].max()) / 2
        return angle, speed, of_data + float(table.model[2]) * self.premises.disturbance

    def margins(
        self, certificates: QuadraticCertificate | Certificates, cells: Cells, enough: float = math.inf
    ) -> Array:
        """Return each cell's margin under its best torque, or under the first whose margin is ``enough``."""
        for k, certificate in enumerate(
            certificates if isinstance(certificates, Sequence) else [certificates]
        ):
            pose(self._hold.conditions, k, certificate)
        compiled_for(judge_cells, self._commands, self._hold, self.table, cells)(enough)
        return cells.margins

    def prove(self, certificate: QuadraticCertificate, region: float) -> int:
        """Cover xᵀPx ≤ region. Return the number of cells, or 0."""
        P = certificate.P
        return self.cover([certificate], lambda *box: least_values(P, *box) <= region, extents(P, region))

    def cover(
        self, certificates: Certificates, touches: Callable[[Array, Array], np.ndarray], reach: Array
    ) -> int:
        """Cover a set's estimates with cells, splitting those that fail. Return their number, or 0.

        ``touches`` says of boxes whether they may hold a state of the set, which is within ``reach``.
        """
        if self._caps is None or np.any(reach > self.box * (1 + 1e-9)):
            return 0
        half, passed = (reach + self._caps[:2]) / 16, 0
        centres = self._centre + half * np.reshape(np.meshgrid(*[np.arange(-15, 16, 2)] * 2), (2, -1)).T
        for _ in range(_DEEPEST + 1):
            cells = self.cells(np.ascontiguousarray(centres), np.tile(half, (len(centres), 1)))
            matter = touches(cells.centres, cells.halves + cells.doubts)
            cells = Cells(*(part[matter] for part in cells))
            failed = cells.centres[~(self.margins(certificates, cells, 1e-9) >= 1e-9)]
            passed, half = passed + len(cells.centres) - len(failed), half / 2
            if not len(failed):
                return passed
            points = self.cells(np.ascontiguousarray(failed), np.zeros(failed.shape))
            matter = touches(failed, points.doubts)
            if np.any(matter & (self.margins(certificates, points, 0.0) < 0)):
                break  # A single estimate fails, which no splitting can mend.
            if 4 * len(failed) > _MOST_CELLS:
                break
            centres = (failed[:, None] + half * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])).reshape(-1, 2)
        return 0


def _error_table(premises: Premises, centre: float, reach: float) -> ErrorTable:
    """Bound the error at the middle of each bin, with every εᵢ grown by what half a bin can add to it."""
    model, data, uncertainty = premises.model, premises.data, premises.uncertainty
    edges, torques = centre + np.linspace(-reach, reach, _BINS + 1), torque_grid(premises.torque_limit)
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
