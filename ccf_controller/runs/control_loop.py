"""The controller's runtime, for a loop of the user's own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..control.compiler import SharesArrays
from ..control.guarantee.timing import HOLD
from ..control.task import undriven_of
from ..core.certificate import CertificateLike
from ..core.dataset import Dataset
from ..core.decision import Decision, Status
from ..core.errors import InputError, describe
from ..core.model import Model
from ..core.settings import ControllerSettings
from ..runtime.factory import ControllerFactory, warn_of_narrow_set
from ..runtime.loop import Cycle, Runtime
from ..runtime.measurement import DriverFrame, Measurement
from ..runtime.stages import Stages
from .settings.scenario import resolve


def _numbers(values: ArrayLike) -> list[float]:
    return np.asarray(values, dtype=np.float64).ravel().tolist()


class ControlLoop(SharesArrays):
    """Takes stamped measurements and returns decisions: the cycle that the controller node runs, without ROS.

    The estimator, the runtime monitor and the fault handling are inside. Positions, velocities and torques
    are in the driver's coordinates, as on the topics. An instance serves one plant, from one thread at a
    time. It can be copied with ``copy.deepcopy``, and pickled if your own model and certificates can.

    Args:
        model: Your model, with ``drift(x)`` and ``actuation(x)``, in place of the setting ``model``.
        certificate: One certificate or a list, in place of the setting ``certificates``.
        data: The recorded tuples, in place of the setting ``dataset``.
        **settings: Any of those in docs/settings.md. The defaults are those of its scenario ``hardware``.
            Most users need only these:

            - ``config``: a ``rig.yaml`` or ``shield.yaml`` from commissioning, which sets all the rest.
            - ``rate``: cycles per second, 100 by default.
            - ``torque_limit``: in N·m, 10 by default.
            - ``lipschitz_f``, ``lipschitz_g`` and ``noise``: the bounds on the model's errors.
            - ``angle_min``, ``angle_max`` and ``speed_max``: outside this box the torque is zero. By default
              it is ±1.5 rad and 6 rad/s.
            - ``max_uncertified``: so many uncertified cycles in a row turn the torque to zero, 10 by default.

    Raises:
        InputError: If a setting, a file, the model or a certificate cannot be used.

    Example:
        >>> import ccf_controller as ccf
        >>> model = ccf.Pendulum()
        >>> x = [0.1, 0.0]
        >>> derivatives = [model.drift(x) + model.actuation(x) @ [u] for u in (-1, 1)]
        >>> loop = ccf.ControlLoop(model, data=ccf.Dataset([x, x], [[-1], [1]], derivatives))
        >>> decision = loop.step(stamp=0.0, position=0.1, velocity=0.0)
        >>> print(decision.status, decision.input.round(2))
        certified [-0.41]
    """

    def __init__(
        self,
        model: Model | None = None,
        certificate: CertificateLike | Sequence[CertificateLike] | None = None,
        data: Dataset | None = None,
        **settings: Any,
    ) -> None:
        given = resolve("hardware", {"driver": "simulator", "deadline": 0, **settings})
        if given.learn:
            raise InputError("learn needs the logger: use `ccf run` or `ccf simulate`")
        given = replace(given, undriven=undriven_of(given, model))
        self._start(given, ControllerFactory(given, model, certificate, data).stages)

    _has_policy = False

    def _start(self, given: ControllerSettings, stages: Stages) -> None:
        self._settings = given
        self._runtime = Runtime(given, stages)
        self._frame = DriverFrame(given)
        self._standing = self._zero("waiting for a state")
        self._now = 0.0
        self._stamp = math.nan

    def step(
        self,
        stamp: float,
        position: ArrayLike,
        velocity: ArrayLike | None = None,
        desired: ArrayLike | None = None,
        age: float = 0.0,
    ) -> Decision:
        """Decide the torque for one measurement. It never raises. Apply the input of every decision.

        Args:
            stamp: When the measurement was taken, in s on any clock that advances.
            position: The joints' positions in rad or m, shape (J,).
            velocity: Their velocities, shape (J,). Without them, they are estimated from the positions.
            desired: The torque that your policy wants, one per motor. Without it, the controller's own law is
                used. So it is for one that is not finite or has the wrong size, and the reason says so.
            age: The time from ``stamp`` until the torque will be sent, in s. Pass NaN if you cannot know it.

        Returns:
            The torque and its status. Where measurements come faster than ``rate``, the standing decision is
            returned again.
        """
        runtime = self._runtime
        try:
            angles = self._frame.angles(self._per_joint("position", position))
            if velocity is None:
                speeds = [math.nan] * len(angles)
            else:
                speeds = self._frame.signed(self._per_joint("velocity", velocity))
            stamp = float(stamp)
            nanoseconds = round(1e9 * stamp)
            age = float(age)
        except Exception as error:
            runtime.interrupt(describe(error), self._now)
            self._standing = self._zero(describe(error), Status.INVALID)
            return self._standing
        # The stamps are the only clock here. One that stands still or goes back counts as a usual step.
        self._now += stamp - self._stamp if stamp > self._stamp else runtime.stream.spacing
        self._stamp = stamp
        if desired is not None:
            self._request(desired)
        elif self._has_policy:
            runtime.desired.withdraw()
        if runtime.stream.last_cycle is not None:
            runtime.expire(self._now, "no cycle within state_timeout")
        measurement = Measurement(nanoseconds, angles, speeds, self._now, age)
        runtime.observe(measurement)
        cycle = None if runtime.stopped else runtime.cycle()
        if cycle is None:
            return self._without_cycle(measurement)
        self._note(cycle)
        decision = cycle.decision
        u = np.array(self._frame.torques(decision.input.tolist()))
        self._standing = Decision(u, decision.status, decision.margin, decision.margins, decision.reason)
        return self._standing

    def reset(self) -> None:
        """Start anew, as for another episode: forget the motion, the stamps and any fault."""
        self._start(self._settings, self._runtime.stages)

    def enable(self, enabled: bool = True) -> None:
        """Allow or forbid torque from the next step on. Allowing also clears a latched fault."""
        self._runtime.enable(enabled, self._now)

    def _request(self, desired: ArrayLike) -> None:
        source = self._runtime.desired
        if not self._has_policy:
            self._has_policy = True
            warn_of_narrow_set(self._settings)
        try:
            torques = _numbers(desired)
        except Exception:
            source.withdraw("is not an array of numbers")
        else:
            source.request(torques, self._now)

    def _without_cycle(self, measurement: Measurement) -> Decision:
        """Return the standing torque. It keeps its certificate only if it can belong to this measurement."""
        runtime = self._runtime
        stream = runtime.stream
        if runtime.stopped or not runtime.engagement.engaged:
            self._standing = self._zero(runtime.stopped or runtime.engagement.reason)
        elif self._now - (stream.last_cycle or 0.0) > HOLD / self._settings.rate:
            self._standing = replace(self._standing, status=Status.OUT_OF_TIME, reason=stream.flaw)
        elif stream.latest and stream.latest.angles != measurement.angles:  # The stream has refused it.
            reason = f"{stream.flaw}. Its position is new, so the standing torque was not decided for it"
            self._standing = replace(self._standing, status=Status.UNPROVED, reason=reason)
        return self._standing

    def _note(self, cycle: Cycle) -> None:
        """A subclass may keep each cycle."""

    def _per_joint(self, name: str, values: ArrayLike) -> list[float]:
        numbers = _numbers(values)
        joints = self._runtime.stages.task.joints
        if len(numbers) != joints:
            raise InputError(f"{name} has {len(numbers)} values, but joint names {joints}")
        return numbers

    def _zero(self, reason: str, status: Status = Status.DISENGAGED) -> Decision:
        return self._runtime.stages.task.without_proof(status, reason)
