"""What became of a run: its trajectory, checked against what the simulated plant truly did."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyint, polyval
from numpy.typing import ArrayLike

from sim_pendulum.simulator import Simulator
from sim_pendulum.truth import Truth

from ...control.task import certificate_values
from ...core.arrays import Array, Indices
from ...core.certificate import CertificateLike, QuadraticCertificate
from ...core.joints import wrap
from ...nodes.view.scene import decay_bound, promises_decay
from ..start.preparation import Run
from .recorded import Trajectory, add_true_states

_POINTS = 10  # At which each stretch of the motion is checked, its ends included.
_SAME_TIME = 1e-5  # s
_ROUNDING = 1e-9
_INVISIBLE = 1e-3  # Share of a bound's size by which it may be missed without that showing in a plot.
_LATEST = 200  # Cycles by which a command may be late, and still be traced to its own.
_BLOCK = 20_000  # Stretches that are checked at a time.


class Verdict(NamedTuple):
    """The :meth:`Judge.excess` of each certified cycle, under its own torque.

    Attributes:
        promised: Where the guarantee makes its promise: under ``sampled`` at the sample, however late the
            torque then acts, and under ``continuous`` throughout.
        throughout: The greatest at any time while the torque acted; −inf if it never did.
    """

    promised: Array
    throughout: Array


def count_false(excess: Array) -> int:
    """Count the cycles that broke the condition."""
    return int(np.sum(excess > _ROUNDING))


class CertificateHistory(NamedTuple):
    """The hard certificates at the times ``t``, from the first certified cycle on.

    Attributes:
        values: A row for each certificate, shape (K, T).
        bounds: What each was promised to stay under, shape (K, T).
    """

    t: Array
    values: Array
    bounds: Array

    @property
    def miss(self) -> float:
        """The most by which a certificate was above its own bound; 0 if all kept to theirs."""
        miss = np.nanmax(self.values - self.bounds, initial=0.0)
        return miss if miss > _ROUNDING else 0.0

    @property
    def is_kept(self) -> bool:
        """Whether the miss, if any, is too small to show in a plot of the bound."""
        return self.miss <= _INVISIBLE * np.nanmax(np.abs(self.bounds), initial=0.0)

    @property
    def words(self) -> str:
        """Whether it kept to the bound."""
        if not self.miss:
            return "kept to its bound"
        if self.is_kept:
            return f"kept to its bound, but for {self.miss:.1g}"
        worst = np.unravel_index(np.nanargmax(self.values - self.bounds), self.values.shape)
        return (
            f"MISSED its bound by {self.miss:.3g}: "
            f"{self.values[worst]:.4g} against {self.bounds[worst].round(9):.4g} at {self.t[worst[1]]:.2f} s"
        )


@dataclass(frozen=True)
class Outcome:
    """A trajectory and its judgement.

    Attributes:
        states: The true ones if there is a ``verdict``; with a real rig, the measured ones.
        history: Of the hard certificates on those states. None if no cycle ran.
        clearance: The least distance of the first joint from a stop while cycles ran; inf without stops.
    """

    trajectory: Trajectory
    states: Array
    verdict: Verdict | None
    history: CertificateHistory | None
    clearance: float = math.inf

    @property
    def source(self) -> str:
        """Which states were judged, in a word."""
        return "true" if self.verdict else "measured"


def conclude(run: Run) -> Outcome:
    """Judge a finished run. The simulator's record goes into trajectory.csv, and is then removed."""
    settings = run.settings
    task = run.factory.stages.task
    hard = task.hard_certificates
    trajectory = Trajectory.read(settings.trajectory, task.joints)
    stamps = trajectory.stamps
    low, high = settings.stop_angles or (-math.inf, math.inf)
    promised = certified = trajectory.certified
    if os.path.exists(settings.truth_file):
        truth = Truth.from_numbers(np.fromfile(settings.truth_file), task.joints)
        judge = Judge(hard, settings.wrapped, *run.frame)
        torques = trajectory.torques @ run.spread
        sampled, pushes = _at_samples(truth, stamps)
        throughout = judge.while_held(truth, stamps, torques)
        excess = throughout[certified]
        if settings.guarantee == "sampled":
            excess = judge.at_once(run.simulator(), sampled[certified], (torques + pushes)[certified])
        verdict = Verdict(excess, throughout[certified])
        # The simulator holds its plant until a command arrives, and the first may come late.
        promised = certified & np.isfinite(throughout) & is_released(truth, stamps)
        states = judge.seen(sampled)
        positions = judge.seen(truth.states[truth.time <= stamps.max(initial=-np.inf)])[..., 0]
        add_true_states(settings.trajectory, states)
        os.remove(settings.truth_file)
    else:
        states = trajectory.states
        verdict = None
        positions = states[:, 0]
    if not len(stamps):
        return Outcome(trajectory, states, verdict, None)
    if settings.wrapped[0] and settings.stop_angles:
        middle = (low + high) / 2
        positions = middle + wrap(positions - middle)
    first = promised.argmax()
    t = trajectory.t[first:]
    values = np.array([[certificate_values([each], x)[0] for x in states[first:]] for each in hard])
    bounds = np.array([decay_bound(certificate, t, start) for certificate, start in zip(hard, values[:, 0])])
    clearance = np.minimum(positions - low, high - positions).min(initial=math.inf)
    return Outcome(trajectory, states, verdict, CertificateHistory(t, values, bounds), clearance)


def _at_samples(truth: Truth, stamps: Array) -> tuple[Array, Array]:
    """Return the true state at each measurement, NaN where the record lacks it; and the push just after."""
    states = np.full((len(stamps), truth.states.shape[2]), np.nan)
    pushes = np.zeros((len(stamps), truth.push.shape[1]))
    rows = np.flatnonzero(np.isnan(truth.push[:, 0]))  # Only a measurement has none.
    if len(rows):
        rows = rows.take(np.searchsorted(truth.time[rows], stamps - _SAME_TIME), mode="clip")
        found = np.abs(truth.time[rows] - stamps) < _SAME_TIME
        states[found] = truth.states[rows[found], 0]
        pushes = np.nan_to_num(truth.push.take(rows + 1, axis=0, mode="clip"))
    return states, pushes


def is_released(truth: Truth, stamps: Array) -> np.ndarray:
    """Return for each measurement whether the plant moved on from it, or had before. At first it is held."""
    return stamps >= truth.time[truth.seconds > 0].min(initial=np.inf) - _SAME_TIME


class Judge:
    """Holds certificates against a simulated plant. Its methods take the plant's own states and torques.

    The controller's angles are offset + sign·q, and ``wrapped`` says which of them it wraps into [−π, π).
    """

    def __init__(
        self,
        certificates: Sequence[CertificateLike],
        wrapped: list[bool],
        offset: ArrayLike = (0.0,),
        sign: ArrayLike = (1.0,),
    ) -> None:
        self._certificates = certificates
        speeds = (0, len(wrapped))  # They take the sign, but have no offset and are never wrapped.
        self._wraps = np.pad(wrapped, speeds)
        self._offset = np.pad(offset, speeds)
        self._sign = np.tile(sign, 2)

    def seen(self, states: Array) -> Array:
        """Return the states in the controller's coordinates."""
        states = self._offset + self._sign * states
        return np.where(self._wraps, wrap(states), states)

    def excess(self, states: Array, derivatives: Array) -> Array:
        """Return the greatest Ċ + α(C) at each point, or C itself for a certificate that has no decay."""
        states = self.seen(states)
        return np.max(
            [_excess(each, states, self._sign * derivatives) for each in self._certificates], axis=0
        )

    def at_once(self, simulator: Simulator, states: Array, torques: Array) -> Array:
        """Return the excess if each torque acted at once, in its state. A state of NaN is left out."""
        is_known = np.isfinite(states).all(axis=1)
        derivatives = list(map(simulator.derivative, states[is_known], torques[is_known]))
        return self.excess(states[is_known], np.array(derivatives)) if derivatives else np.zeros(0)

    def while_held(self, truth: Truth, stamps: Array, torques: Array) -> Array:
        """Return each cycle's greatest excess on the true motion under its torque; −inf if it never acted."""
        cycles = _commanding_cycles(truth, stamps, torques)
        rows = np.flatnonzero((cycles >= 0) & (truth.seconds > 1e-8))
        greatest = np.full(len(stamps), -np.inf)
        for start in range(0, len(rows), _BLOCK):
            block = rows[start : start + _BLOCK]
            np.maximum.at(greatest, cycles[block], self.excess(*_motion_within(truth, block)).max(axis=1))
        return greatest


def _commanding_cycles(truth: Truth, stamps: Array, torques: Array) -> Indices:
    """Trace each stretch's command to the last cycle before it that gave this torque; −1 if there is none."""
    cycles = np.full(len(truth.time), -1)
    rows = np.flatnonzero(np.isfinite(truth.issued))
    newest = np.searchsorted(stamps, truth.issued + _SAME_TIME) - 1
    for lateness in range(_LATEST):
        rows = rows[newest[rows] >= lateness]
        candidates = newest[rows] - lateness
        found = (torques[candidates] == truth.torque[rows]).all(axis=1)
        cycles[rows[found]] = candidates[found]
        rows = rows[~found & truth.torque[rows].any(axis=1)]  # A zero that no cycle gave is a fault's.
    return cycles


def _motion_within(truth: Truth, rows: Indices) -> tuple[Array, Array]:
    """Return x and ẋ within the stretches, shape (S, _POINTS, 2J).

    The velocity is the cubic in time that has the recorded velocities and accelerations at both ends.
    """
    s = np.linspace(0, 1, _POINTS)[:, None]  # The share of the stretch that has passed.
    h = truth.seconds[rows, None, None]
    angles, speeds = np.split(truth.states[rows], 2, axis=2)
    first_speed, last_speed = np.split(speeds, 2, axis=1)
    first, last = np.split(truth.accelerations[rows], 2, axis=1)
    # In under 10 µs the change of velocity has too few digits, and the acceleration is as good as linear.
    bulge = np.where(h > 1e-5, 6 * (last_speed - first_speed) / h - 3 * (first + last), 0.0)
    polynomial = np.array([first, last - first + bulge, -bulge])  # Of the acceleration, in s.
    acceleration, once, twice = (polyval(s, polyint(polynomial, times), tensor=False) for times in range(3))
    speed = first_speed + h * once
    angle = angles[:, :1] + h * first_speed * s + h**2 * twice
    return np.dstack((angle, speed)), np.dstack((speed, acceleration))


def _excess(certificate: CertificateLike, states: Array, derivatives: Array) -> Array:
    """Return by how much the certificate's promise is broken at each point; at most 0 where it is kept."""
    if not promises_decay(certificate):
        return np.apply_along_axis(certificate.value, -1, states)
    if type(certificate) is QuadraticCertificate:  # The same as below, for all points at once.
        pulled = states @ certificate.P
        value = np.sum(pulled * states, axis=-1) - certificate.level
        return 2 * np.sum(pulled * derivatives, axis=-1) + certificate.rate * value

    def at(x: Array, derivative: Array) -> float:
        return np.dot(certificate.gradient(x), derivative) + certificate.comparison(certificate.value(x))

    return np.vectorize(at, signature="(n),(n)->()")(states, derivatives)
