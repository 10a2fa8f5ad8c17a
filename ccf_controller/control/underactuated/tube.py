"""The backup controller, and the worst case of its loop. docs/underactuated.md has the proof."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..guarantee.timing import HOLD, Timing
from .model import Floats
from .upright import NEAR, Upright

BACKUP_SIZE = 21
"""How many numbers the setting ``backup`` has."""

OUTPUTS = ("the joint's position", "the pole's angle", "the joint's speed", "the pole's speed",
           "the command", "the command's rate")  # fmt: skip
"""What the box bounds: p, θ, ṗ, θ̇, u − offset, and the rate of the backup law."""

_INSTANTS = 80  # At which each response is evaluated. They are about 8% apart, and closer at the start.
_DECAYS = 10.0  # Time constants of the slowest mode that they cover.
_WORST_CONDITION = 1e8  # Of a basis of modes: rounding then stays below 1e-8 of the result.
_TRANSIENT = 0.08  # Allowance for the observer's transient, as a share of each mode's steady error.
_SLACK = 1.005  # A bound that depends on itself is tried this much higher, so that it can be confirmed.
_ROUNDS = 30
_KEPT = 64
_POWERS = np.arange(20.0)  # The rest of the exponential series is below 1e-18, for a norm of up to 1.


class NoProof(Exception):
    """These gains and this box allow no bound. The message says why."""


class Backup(NamedTuple):
    """The backup controller and its box, as the setting ``backup`` holds them.

    Its law is v = spring·r + gains·(z − (r, 0, 0, 0)) + c, for an estimate z and a fixed set-point r.

    Attributes:
        gains: Shape (4,).
        observer: The observer's gain L, shape (4, 2).
        fade: The rate in 1/s at which c, a policy's share of the command, decays.
        box: The greatest size of each of the ``OUTPUTS``.
        stall: By how many seconds a command may start later than the timing allows.
        reserve: Seconds by which a command may stand longer still.
    """

    gains: Array
    observer: Array
    fade: float
    box: Array
    stall: float
    reserve: float

    @classmethod
    def from_numbers(cls, numbers: Floats) -> Backup:
        """Read the setting."""
        values = np.array(numbers)
        return cls(values[:4], values[4:12].reshape(4, 2), numbers[12], values[13:19], *numbers[19:])

    @property
    def numbers(self) -> list[float]:
        """The value of the setting."""
        return [float(number) for part in self for number in np.ravel(part)]


class Flow:
    """exp(matrix·t) for any t, several times as fast as ``scipy.linalg.expm``; or one ``block`` of it."""

    def __init__(self, matrix: Array, block: tuple[slice, slice] = np.s_[:, :]) -> None:
        self._block = block
        self._shape = matrix.shape
        self._norm = float(np.linalg.norm(np.linalg.matrix_power(matrix, 4))) ** 0.25 + 1
        terms = [np.eye(len(matrix))]
        for power in _POWERS[1:]:
            terms.append(terms[-1] @ matrix / (power * self._norm))
        self._terms = np.reshape(terms, (len(terms), -1))
        self._known: dict[int, Array] = {}

    def __call__(self, seconds: float) -> Array:
        """Most times recur, to a picosecond, so the results are kept. They must not be changed."""
        key = round(1e12 * seconds)
        if key not in self._known:
            if len(self._known) > _KEPT:
                self._known.clear()
            self._known[key] = self._exponential(seconds)[self._block].copy()
        return self._known[key]

    def _exponential(self, seconds: float) -> Array:
        scaled = seconds * self._norm
        halvings = max(math.frexp(scaled)[1], 0)
        result: Array = np.power(scaled / 2**halvings, _POWERS).dot(self._terms).reshape(self._shape)
        for _ in range(halvings):
            result = result.dot(result)
        return result


class Modes:
    """The responses rows·exp(matrix·t)·columns of a stable system, as sums of exponentials.

    Attributes:
        times: The instants at which they are evaluated, from 0 on. The last interval has no end.
        chord_error: For each interval and mode, how far exp(rate·t) can be from its chord. In the last
            interval, how far from its value at the start.
    """

    def __init__(self, matrix: Array) -> None:
        rates, self.basis = np.linalg.eig(matrix)
        self.decay = -rates.real
        if not self.decay.min() > 0:
            raise NoProof("the backup controller or its observer is unstable")
        self.inverse = np.linalg.inv(self.basis)
        if abs(self.inverse).max() > _WORST_CONDITION:
            raise NoProof("two poles of the backup controller and its observer coincide")
        speeds = abs(rates)
        last = _DECAYS * speeds.max() / self.decay.min()
        self.times = np.expm1(np.linspace(0, math.log1p(last), _INSTANTS)) / speeds.max()
        self.steps = np.diff(self.times)
        self._values = np.exp(np.outer(self.times, rates))
        self.chord_error = 2 * abs(self._values)
        self.chord_error[:-1] *= np.minimum(np.outer(self.steps, speeds) ** 2 / 16, 1)
        self._missed = self.chord_error.copy()  # Its integral over each interval.
        self._missed[:-1] *= self.steps[:, None]
        self._missed[-1] *= 0.5 / self.decay

    def response(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Return the responses, shape (instants, rows, columns), and what the trapezoid rule may miss.

        That is a bound for each interval: on the integral of the distance from the chord, and in the last
        one on the whole integral.
        """
        weights = np.einsum("rm,mc->mrc", rows @ self.basis, self.inverse @ columns)
        return np.tensordot(self._values, weights, 1).real, np.tensordot(self._missed, abs(weights), 1)

    def gains(self, rows: Array, columns: Array) -> Array:
        """Bound the integral of each response's size, up to the end of each interval."""
        values, areas = self.response(rows, columns)
        sizes = abs(values)
        areas[:-1] += (sizes[:-1] + sizes[1:]) / 2 * self.steps[:, None, None]
        return areas.cumsum(axis=0)


def remainder_bound(upright: Upright, box: Array) -> tuple[float, Array]:
    """Return gravity to add to the linear model, and bounds on the forces w that it then lacks in the box.

    Most of the pole's remainder is θ times a factor of known range. The middle of that range is linear.
    """
    model = upright.model
    angle, speed, rate = box[1:4].tolist()
    centrifugal = model.spin * speed**2
    least = min(centrifugal, 0.0) - model.gravity * angle**2 / 6
    most = max(centrifugal, 0.0)
    extra_gravity = (most + least) / 2
    coupling, swung, lever, _, _ = upright.nonlinear
    of_speeds = angle * np.array([rate * (coupling * rate + swung * speed), (most - least) / 2])
    of_accelerations = angle**2 / 2 * np.array([[swung, coupling], [lever, 0.0]])
    inverse_mass = abs(upright.forcing[2:])
    linear = abs(upright.with_gravity(extra_gravity)[2:]) @ box[:4] + inverse_mass[:, 0] * box[4]
    feedback = of_accelerations @ inverse_mass
    if feedback.trace() >= 1 or angle > NEAR:
        raise NoProof("the box reaches too far from upright")
    known = upright.disturbance + of_speeds + of_accelerations @ linear
    return extra_gravity, np.linalg.solve(np.eye(2) - feedback, known)


class Tube:
    """How far the true motion can be from the nominal one, while the backup controller runs.

    The nominal state is n = (z − (r, 0, 0, 0), c). ``faces`` are further rows f of a set |f·x| ≤ 1 that is to
    be kept, beside the box. Each method that starts with ``_bound`` is one lemma of the proof.

    Attributes:
        A: The linear model, with the remainder's linear share. ``B`` is the command's column.
        forces: Bounds on w in the box.
        growth: Takes a time to a bound on ∫|exp(A·s)| ds over it, entry by entry.
        hold: For how long after its latest timely start a command is proved.
        latest: The latest start of a command that the proof covers, in seconds after its measurement.
        horizon: Likewise, its latest end.
        debt: A bound on ∫(u − v), the impulse by which the held commands differ from the law.
        repayment: A bound on |u − v| at a measurement.
        step: A bound on the step from one command to the next, and ``variation`` on their sum per second.
        burst: How far the sum of the steps can get ahead of that.
        disturbances: Bounds on the inputs along ``directions``: both forces, and the onsets' impulse.
        reading: Bounds on the error of the positions, as the observer interpolates them.
        error: Bounds on the observer's error, while its modes have no more than ``transient`` beside.
        steady_error: Likewise, with no transient.
        limits: The bound of each output: the box, and 1 for each face.
        rows: The nominal outputs are rows·n + resting·r. Shape (instants, outputs, 5).
        terms: What makes up the tube, by name, each of shape (instants, outputs).
        room: What the tube leaves of the limits. The proof needs all of it positive.
        used: The share of each limit that the tube takes.
    """

    def __init__(self, upright: Upright, timing: Timing, backup: Backup, faces: Array) -> None:
        self.upright = upright
        self.timing = timing
        self.backup = backup
        self.extra_gravity, self.forces = remainder_bound(upright, backup.box)
        self.A = upright.with_gravity(self.extra_gravity)
        self.B = upright.forcing[:, 0]
        self.directions = np.column_stack((upright.forcing, self.A @ self.B))
        self.state_rows = np.vstack((np.eye(4), faces))
        self.limits = np.append(backup.box, np.ones(len(faces)))
        # Damping only makes a response smaller, so a bound on its size may leave that out.
        majorant = abs(self.A) - np.diag(np.maximum(-self.A.diagonal(), 0.0))
        self.growth = Flow(np.block([[majorant, np.eye(4)], [np.zeros((4, 8))]]), np.s_[:4, 4:])
        self._bound_the_commands()
        self._bound_the_observer()
        self._bound_the_loop()

    def _rates(self, error: Array, disturbances: Array) -> Array:
        """Bound how fast an error of this size changes."""
        return abs(self.A) @ error + abs(self.directions) @ disturbances

    def prediction_error(self, seconds: float, error: Array, disturbances: Array) -> Array:
        """Bound the error of the model's prediction over this time, from a state with this ``error``."""
        return error + self.growth(seconds) @ self._rates(error, disturbances)

    def reading_error(self, gap: float, error: Array, disturbances: Array) -> Array:
        """Bound the error of the positions that are interpolated between two samples ``gap`` apart."""
        drift = self.prediction_error(gap, error, disturbances)
        curvature = self._rates(drift, disturbances)[2:]
        kink = abs(self.directions[:2]) @ disturbances
        return self.upright.position_error + curvature * gap**2 / 8 + kink * gap

    def _bound_the_commands(self) -> None:
        """Bound how the held commands differ from the law, and their steps."""
        timing = self.timing
        slew = float(self.backup.box[5])
        latest = self.latest = timing.delay_max + self.backup.stall
        self.hold = HOLD / timing.rate
        shortest_hold = self.hold + self.backup.reserve
        horizon = self.horizon = latest + shortest_hold
        shift = (timing.open_jitter - timing.jitter) / 2  # Of a command's start, from the planned one.
        carry_over = shift / shortest_hold
        if carry_over >= 0.5:
            raise NoProof("the start of a command is too uncertain")
        step = self.step = slew * (2 * horizon + latest) / (1 - 2 * carry_over)
        self.debt = slew * horizon**2 / 2 + step * shift
        self.repayment = slew * (horizon + latest) / 2 + step * carry_over
        self.variation = ((self.repayment + slew * horizon) / shortest_hold + slew / 2) / (1 - carry_over)
        self.burst = step / (1 - carry_over)
        overlapping = self.variation * (latest - timing.delay_min)
        onsets = np.array([self.variation, 0.0, self.burst + overlapping]) * timing.jitter / 2
        self.disturbances = np.append(self.forces, 0.0) + onsets

    def _bound_the_observer(self) -> None:
        """Bound the observer's error. It enters the error of the interpolation, so the two are iterated."""
        L = self.backup.observer
        self.error_matrix = self.A - L @ np.eye(2, 4)
        modes = self.observer = Modes(self.error_matrix)
        inputs = self._inputs = np.column_stack((self.directions, -L))
        self.excitation = abs(modes.inverse @ inputs)
        allowance = _TRANSIENT * self.excitation / modes.decay[:, None]
        gains = modes.gains(np.eye(4), inputs)[-1]
        self.reading = np.array(self.upright.position_error)
        for _ in range(_ROUNDS):
            self.input_bounds = np.append(self.disturbances, self.reading)
            self.steady_error = gains @ self.input_bounds
            self.transient = allowance @ self.input_bounds
            self.error = self.steady_error + abs(modes.basis) @ self.transient
            needed = self.reading_error(self.horizon - self.timing.delay_min, self.error, self.disturbances)
            if np.all(needed <= self.reading):
                return
            self.reading = _SLACK * needed
        raise NoProof("the observer's error has no bound over so long a time between samples")

    def _bound_the_loop(self) -> None:
        """Bound each output's deviation. The loop's state is n and the observer's error."""
        backup = self.backup
        law = np.append(backup.gains, (1.0, 0.0, 0.0, 0.0, 0.0))
        loop = np.zeros((9, 9))
        loop[:4, :4] = self.A
        loop[:4, 5:7] = backup.observer
        loop[:4] += np.outer(self.B, law)
        loop[4, 4] = -backup.fade
        loop[5:, 5:] = self.error_matrix
        inputs = np.zeros((9, 6))
        inputs[5:, :5] = self._inputs
        inputs[:4, 3:5] = backup.observer
        inputs[:4, 5] = self.A @ self.B

        of_state = self.state_rows @ (np.eye(4, 9) + np.eye(4, 9, 5))  # The estimate plus its error.
        outputs = np.vstack((of_state[:4], law, law @ loop, of_state[4:]))
        self.resting = outputs[:, 5].copy()
        self.resting[4:6] = self.upright.model.spring, 0.0
        direct = np.outer(outputs[:, 5:] @ self.B, (0, 0, 1, 0, 0, 1))
        direct[5] = law @ inputs

        modes = Modes(loop)
        self.times = modes.times
        shares = (modes.gains(outputs, inputs) + abs(direct)) * np.append(self.input_bounds, self.debt)
        shares[:, 4, 5] += self.repayment
        driven, pole, onsets, joint_reading, pole_reading, debt = np.moveaxis(shares, 2, 0)
        self.rows, of_error = np.dsplit(modes.response(outputs, np.eye(9))[0], [5])
        self.terms = {
            "the forces on the driven joint": driven + onsets,
            "the forces on the pole": pole,
            "the errors of the positions": joint_reading + pole_reading,
            "the delay and the hold": debt,
            "the observer's error at the start": self._initial_error(of_error),
            "the motion between the instants": self._between_instants(modes, outputs),
        }
        self.room = self.limits - sum(self.terms.values())
        self.used = 1 - self.room / self.limits

    def _initial_error(self, rows: Array) -> Array:
        """Bound rows·e over all errors e that the observer can have, after any past."""
        modes = self.observer
        responses, missed = modes.response(np.eye(4), self._inputs * self.input_bounds)
        trapezoids = np.convolve(modes.steps, (0.5, 0.5))
        generators = np.einsum("tsi,t->sti", responses, trapezoids).reshape(4, -1)
        flat = rows.reshape(-1, 4)
        sizes = abs(flat @ generators).sum(axis=1) + abs(flat) @ missed.sum(axis=(0, 2))
        sizes += abs(flat @ modes.basis) @ self.transient
        return sizes.reshape(rows.shape[:2])

    def _between_instants(self, modes: Modes, outputs: Array) -> Array:
        """Bound how far the free response is from its chords, for any start that the rows admit."""
        reach = self.limits + abs(self.resting) * self.limits[0]
        admitted = (self.rows / reach[:, None]).reshape(-1, 5)
        sizes = abs(modes.inverse[:, :5] @ np.linalg.pinv(admitted)).sum(axis=1)
        sizes += abs(modes.inverse[:, 5:]) @ self.error
        after = (modes.chord_error * sizes) @ abs(outputs @ modes.basis).T
        before = np.vstack((after[:1], after[:-1]))
        return np.maximum(before, after)

    def cheapest_set_point(self) -> Array:
        """Return the row that takes a state to the set-point at which it rests after the least motion."""
        motion = (self.rows / self.limits[:, None])[:, 1:6, :4].reshape(-1, 4)
        products = motion[:, 0] @ motion
        return products / products[0]
