"""The proof that a set is never left: every estimate that a state in it can give has a certified torque."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..control.compiler import compiled_for
from ..control.guarantee.error_bounds import ErrorBounds
from ..control.guarantee.kernel.hold import new_hold
from ..control.guarantee.kernel.local_model import Commands, Interval, new_commands, new_interval
from ..control.guarantee.kernel.region import Cells, ErrorTable, judge_cells
from ..control.guarantee.local_models import is_slope_noisy
from ..control.guarantee.safety_filter import look_back, pose, torque_grid
from ..control.guarantee.timing import Timing
from ..control.socp.evidence import Evidence
from ..core.arrays import Array, shortened
from ..core.certificate import LinearCertificate, QuadraticCertificate
from ..core.dataset import Dataset
from ..core.model import Pendulum
from ..core.uncertainty import Uncertainty
from ..data.samples import midpoints
from .record import Mask

UNEVEN = 0.05
"""Share of the period by which each measurement may be off a constant sample period."""

STALLS = [round(0.08 * 0.8**n, 4) for n in range(20)]
"""The stalls that are tried, in s. After a longer one, the estimator's window may lack samples that count."""

Certificates = Sequence[QuadraticCertificate | LinearCertificate]

_BINS = 128  # Of the angle, in the table of the model's errors.
_STRIDE = 4  # Of the grid's torques, every so many get a linear program of their own.
_SOLVER = 1e-3  # rad/s² by which an online bound may be wider than the exact one.
_LAGS = 12  # How many lengths of the estimator's look back are tried.
_SPLITS = 7  # How often a cell may be split,
_MOST_CELLS = 400_000  # and into how many in all.
_PASSED = 1e-9  # The margin that a cell must have.
_CORNERS = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])


@dataclass(frozen=True)
class Premises:
    """All that the proof takes for granted. The errors of the model depend on the angle alone.

    Attributes:
        stall: Seconds by which one step, of those that the estimator looks back over, may be too long. With
            a driver that acts at once, a state may also be that much older than ``age_max``.
    """

    model: Pendulum
    data: Dataset
    uncertainty: Uncertainty
    timing: Timing
    torque_limit: float
    position_error: float
    disturbance: float
    stall: float = 0.0

    @property
    def stiffness(self) -> float:
        """The model's acceleration by gravity, over sin θ, in 1/s²."""
        return self.model.gravity / self.model.length

    @property
    def gain(self) -> float:
        """The model's input gain, in rad/s² per N·m."""
        return 1 / (self.model.mass * self.model.length**2)

    @property
    def lipschitz(self) -> float:
        """Bounds the slope of the model's error along the angle, under any torque, in 1/s²."""
        greatest_torque = self.torque_limit + self.disturbance
        return self.uncertainty.lipschitz_f + self.uncertainty.lipschitz_g * greatest_torque

    @property
    def steepest(self) -> float:
        """Bounds the slope of the true acceleration along the angle, in 1/s²."""
        return abs(self.stiffness) + self.lipschitz

    @property
    def memory(self) -> float:
        """The seconds after a stall until the estimator's look back no longer spans it."""
        return (look_back(self.timing.rate) + 1) / self.timing.rate


class Prover:
    """Judges cells of estimates, for true states within ``box``: the greatest |θ − centre| and |θ̇|.

    Attributes:
        table: Bounds on the model's error. Provers with the same model, data and torque limit may share one.
    """

    def __init__(
        self, premises: Premises, box: Array, table: ErrorTable | None = None, centre: float = 0.0
    ) -> None:
        self.premises = premises
        self.timing = timing = premises.timing
        self.box = box
        self._centre = centre
        self._period = 1 / timing.rate
        self._early = 2 * UNEVEN * self._period  # By which the time between any two samples may be short,
        self._late = self._early + premises.stall  # and long.
        self._lags = np.unique(np.geomspace(1, look_back(timing.rate), _LAGS).round())
        reach = box[0] + 2 * box[1] * (timing.span + self._period + self._late) + 0.1
        self.table = table or _error_table(premises, centre, reach)
        self._commands = _two_commands(premises)
        self._caps = self._find_caps()

    def under(self, premises: Premises) -> Prover:
        """Return a prover of the same box, for premises with the same model, data and torque limit."""
        return Prover(premises, self.box, self.table, self._centre)

    def after_stall(self, seconds: float) -> Prover:
        """Return a prover whose result also holds while the estimator looks back over such a stall."""
        return self.under(replace(self.premises, stall=seconds))

    def _half_widths(self, angle: Array, speed: Array, caps: Array, lags: Array) -> Array:
        """Bound the estimator's half-widths, for true states that were of late within ±angle and ±speed.

        Return three rows: the half-widths of position and of velocity when a torque begins, and the greatest
        acceleration that a local model can give. ``caps`` bound the same three. The estimator looks back by
        any of ``lags`` samples.
        """
        premises = self.premises
        table = self.table
        timing = self.timing
        period = self._period
        error = premises.position_error
        scatter = 2 * error  # By which the difference of two positions may be off.
        position_cap, velocity_cap, fastest = caps
        stiffness, drag, gain = np.abs(table.model)
        step = period + self._late
        ahead = timing.onset(timing.age_max, timing.age_max)[0]
        if timing.drive:  # Only then is it known how late a torque for an old state begins.
            ahead += premises.stall

        # A local model is used for at most `piece` seconds, on a tube within `reach` of its centre.
        piece = max(step, min(ahead, step + timing.delay_max - timing.delay_min))
        away = timing.span / 2 + piece
        reach = (speed + velocity_cap + fastest * away / 2) * away + position_cap + scatter
        off_centre = np.abs(table.edges - self._centre)
        inner_edges = np.minimum(off_centre[1:], off_centre[:-1])
        order = np.argsort(inner_edges)
        furthest_bin = np.searchsorted(inner_edges[order], angle + reach, "right").clip(1, len(order)) - 1

        def worst(per_bin: Array) -> Array:
            return np.maximum.accumulate(per_bin[order])[furthest_bin]

        # Half-widths of the acceleration: under a known torque, and under any.
        low = table.error.low + gain * table.torques
        high = table.error.high + gain * table.torques
        strongest = worst(np.maximum(gain + table.gain_error.high, -gain - table.gain_error.low))
        spread = strongest * premises.disturbance + premises.lipschitz * reach + stiffness * reach**2
        known_torque = worst((high - low).max(axis=1) / 2) + spread
        any_torque = worst(np.maximum(high, -low).max(axis=1)) + spread

        # Half-widths of the tubes: around the chord between two samples, and ahead of the last sample.
        chord_q = speed * step / 2 + scatter + fastest * step**2 / 8
        chord_v = fastest * step / 2
        tube_v = velocity_cap + fastest * piece / 2
        tube_q = (speed / 2 + tube_v) * piece + position_cap
        slope_error = scatter / (period - self._early)
        behind = known_torque + stiffness * chord_q + drag * chord_v
        velocity = 1e-5 + (known_torque + stiffness * tube_q + drag * tube_v) * ahead
        if is_slope_noisy(premises.model, error, timing.rate, premises.torque_limit):
            velocity += scatter * drag  # The estimator then cancels the drag over its whole look back.
        else:
            behind += drag * slope_error

        # Not knowing which of two torques acts adds `switching` each time: in full, if that is yet to come.
        switching = timing.jitter * (any_torque - known_torque)
        spans = lags[:, None] * period
        since = np.arange(1, lags[-1] + timing.delay_max * timing.rate + 2) * period - self._early
        weights = np.clip(1 - (since - timing.delay_max) / (spans + self._late), 0, 1)
        by_lag = (
            scatter / (spans - self._early)
            + behind * (spans + self._late) / 2
            + switching * weights.sum(axis=1, keepdims=True)
        )
        velocity += by_lag.min(axis=0)

        widest_q = np.maximum(chord_q, tube_q)
        widest_v = np.maximum(chord_v + slope_error, tube_v)
        sine = np.minimum(abs(self._centre) + angle + widest_q, 1.0)
        acceleration = any_torque + stiffness * (sine + widest_q) + drag * (speed + 2 * widest_v)
        kappa = premises.steepest * piece**2 / 2 + drag * piece  # As in the kernel's `widen`.
        widths = np.array((error + velocity * ahead, velocity, acceleration / max(1 - kappa, 1e-9)))
        return np.where(angle + reach <= off_centre[0], widths, math.inf)  # The table ends there.

    def _find_caps(self) -> Array | None:
        """Return half-widths that reproduce themselves over the whole box, or None if they only grow."""
        caps = np.zeros(3)
        for _ in range(60):
            needed = self._half_widths(self.box[:1], self.box[1:], caps, self._lags)[:, 0]
            if needed.max() > 1e6:
                break
            if np.all(needed <= caps):
                return caps
            caps = 1.01 * needed
        return None

    def cells(self, centres: Array, halves: Array | float = 0.0) -> Cells:
        """Return these cells with their estimates' half-widths, which are huge if nothing bounds them."""
        count = len(centres)
        halves = np.full_like(centres, halves)
        widths = np.full((3, count), 1e3)
        if self._caps is not None:
            angle, speed = (np.abs(centres - (self._centre, 0)) + halves + self._caps[:2]).T
            widths[:] = self._caps[:, None]
            caps = widths.copy()
            for thirds in (3, 2, 1):  # Each pass is a bound, on a shorter past.
                lags = self._lags[: max(thirds * len(self._lags) // 3, 1)]
                past = (lags[-1] + 1) * self._period + self._late + self.timing.delay_max + self.timing.span
                caps[2] = widths[2]
                past_speed = np.minimum(speed + widths[2] * past, self.box[1])
                past_angle = np.minimum(angle + past_speed * past, self.box[0])
                widths = np.minimum(widths, self._half_widths(past_angle, past_speed, caps, lags))
        return Cells(centres.copy(), halves, widths[:2].T.copy(), widths[2], np.zeros(count))

    def uncertainty_at_rest(self, angle: float) -> Array:
        """Return about the half-widths of position, velocity and acceleration there. This proves nothing."""
        table = self.table
        at = np.searchsorted(table.edges, angle) - 1
        of_data = (table.error.high - table.error.low)[at].max() / 2
        gain = table.model[2] + table.gain_error.high[at]
        of_state = self.cells(np.array([[angle, 0.0]])).uncertainties[0]
        return np.append(of_state, of_data + gain * self.premises.disturbance)

    def margins(self, certificates: Certificates, cells: Cells, enough: float = math.inf) -> Array:
        """Return each cell's margin under its best torque, or under the first whose margin is ``enough``."""
        hold = new_hold(new_interval(2), np.zeros(2), len(certificates))
        hold.span[0] = self.timing.span
        for k, certificate in enumerate(certificates):
            pose(hold.conditions, k, certificate)
        compiled_for(judge_cells, self._commands, hold, self.table, cells)(enough)
        return cells.margins

    def covers(
        self, certificates: Certificates, touches: Callable[[Array, Array], Mask], reach: Array
    ) -> bool:
        """Return whether all estimates of a set have a certified torque. Cells that fail are split.

        ``touches`` says of boxes whether they may hold a state of the set, which is within ``reach``.
        """
        if self._caps is None or np.any(reach > self.box * (1 + 1e-9)):
            return False
        half = (reach + self._caps[:2]) / 16
        odd = np.arange(-15, 16, 2)
        centres = (self._centre, 0) + half * np.reshape(np.meshgrid(odd, odd), (2, -1)).T
        for _ in range(_SPLITS + 1):
            cells = self.cells(centres, half)
            matter = touches(cells.centres, cells.halves + cells.uncertainties)
            cells = Cells(*(part[matter] for part in cells))
            failed = cells.centres[~(self.margins(certificates, cells, _PASSED) >= _PASSED)]
            if not len(failed):
                return True
            points = self.cells(failed)
            is_beyond_mending = touches(failed, points.uncertainties) & (
                self.margins(certificates, points, 0.0) < 0
            )
            if is_beyond_mending.any() or len(_CORNERS) * len(failed) > _MOST_CELLS:
                break
            half = half / 2
            centres = (failed[:, None] + half * _CORNERS).reshape(-1, 2)
        return False


def bisected(passes: Callable[[float], bool], good: float, bad: float, steps: int) -> float:
    """Return the value nearest to ``bad`` that ``passes``, from so many geometric means; or else ``good``."""
    for _ in range(steps):
        middle = shortened(math.sqrt(good * bad))
        if passes(middle):
            good = middle
        else:
            bad = middle
    return good


def _two_commands(premises: Premises) -> Commands:
    """Return room for a cell's own command, after one that may be any torque within the limit."""
    commands = new_commands(2, 1)
    commands.total[0] = 2
    commands.earliest[0] = -math.inf
    commands.latest[:] = (-math.inf, premises.timing.open_jitter)
    commands.torque.low[0] = -premises.torque_limit
    commands.torque.high[0] = premises.torque_limit
    growth = commands.growth
    growth.slopes[0] = premises.model.drift_slopes
    growth.bend[0] = growth.slopes[0, 0]
    growth.counted[0] = 1.0
    growth.lipschitz_f[0] = premises.uncertainty.lipschitz_f
    growth.lipschitz_g[0] = premises.uncertainty.lipschitz_g
    growth.disturbance[0] = premises.disturbance
    return commands


def _error_table(premises: Premises, centre: float, reach: float) -> ErrorTable:
    """Bound the error at the middle of each bin, with every εᵢ grown by what half a bin can add to it."""
    data = premises.data
    uncertainty = premises.uncertainty
    edges = centre + np.linspace(-reach, reach, _BINS + 1)
    torques = torque_grid(premises.torque_limit)
    growth = (uncertainty.lipschitz_f + uncertainty.lipschitz_g * np.abs(data.inputs[:, 0])) * reach / _BINS
    wider = Dataset(data.states, data.inputs, data.derivatives, data.noise + growth)
    bounds = ErrorBounds(Evidence(premises.model, wider, uncertainty))
    knots = torques[::_STRIDE]
    low, high = np.zeros((2, _BINS, len(knots), 2))
    for b, angle in enumerate(midpoints(edges)):
        for m, torque in enumerate(knots[:, None]):
            bounds.at(np.array([angle, 0.0]), torque, low[b, m], high[b, m])
    low = np.maximum(low, -1e6) - _SOLVER
    high = np.minimum(high, 1e6) + _SOLVER

    def chords(at_knots: Array) -> Array:
        """The upper bound is convex in the torque and the lower one concave, so their chords are bounds."""
        return np.array([np.interp(torques, knots, row) for row in at_knots])

    error = Interval(chords(low[..., 0]), chords(high[..., 0]))
    gain_error = Interval(low[..., 1].min(axis=1), high[..., 1].max(axis=1))
    terms = np.array([premises.stiffness, premises.gain * premises.model.damping, premises.gain])
    return ErrorTable(edges, torques, error, gain_error, terms)
