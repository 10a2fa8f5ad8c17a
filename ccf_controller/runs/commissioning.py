"""Commissioning from a loop of the user's own, with no ROS."""

from __future__ import annotations

import math
from contextlib import closing
from typing import Any

from ..core.errors import InputError
from ..design.pipeline import DesignResult
from ..runtime.loop import Cycle
from ..runtime.trajectory import TrajectoryWriter
from ..runtime.tuple_log import TupleLog
from .control_loop import ControlLoop
from .results.designing import design_run
from .results.recorded import Trajectory
from .start.preparation import prepare

_LOG_BATCH = 2.0  # s of the record that are turned into tuples at a time.


class Commissioning(ControlLoop):
    """Runs the experiment on an unknown rig, and designs its controller: commission.launch.py without ROS.

    Call ``step`` with every measurement and send its input, until ``done``. Then call ``design``. A pendulum
    must start hanging at rest, and is swung full circle.

    Args:
        **settings: Any of those in docs/settings.md, over those of its scenario ``commission``. Most users
            need only these:

            - ``torque_limit``: the greatest command, in N·m or the driver's own unit. It is required, and
              the experiment shakes the drive with all of it.
            - ``rate``: cycles per second, 100 by default.
            - ``out``: a folder for the files. A design that is there already is never overwritten.
            - ``stops``: ``[low, high]`` in rad or m, for a driven joint with end stops.
            - ``kind``: ``"cart"`` or ``"rotary"``, for a driven joint that carries a free pole.
            - ``speed_max``: the experiment ends above this speed, in rad/s.

    Raises:
        InputError: If a setting cannot be used, or ``out`` holds a design already.

    Example:
        A simulated pendulum takes the place of the encoder and the motor here.

        >>> import math, ccf_controller as ccf
        >>> experiment = ccf.Commissioning(out="rig", torque_limit=2, rate=100)
        >>> t, angle, speed = 0.0, math.pi, 0.0
        >>> while not experiment.done:
        ...     (torque,) = experiment.step(t, angle).input
        ...     acceleration = 20 * math.sin(angle) - 0.5 * speed + 7 * torque
        ...     angle += 0.01 * (speed + 0.005 * acceleration)
        ...     speed += 0.01 * acceleration
        ...     t += 0.01
        >>> result = experiment.design()
        >>> result.proved, result.config.name, result.shield.name
        (True, 'rig.yaml', 'shield.yaml')
        >>> loop = ccf.ControlLoop(config=result.shield)
    """

    def __init__(self, **settings: Any) -> None:
        run = prepare("commission", {**settings, "driver": "external"})
        if run.settings.controller != "commission":
            raise InputError(f"Commissioning needs controller commission, got {run.settings.controller}")
        self._run = run
        self._start(run.settings, run.factory.stages)
        self._writer = TrajectoryWriter(run.settings.trajectory, self._runtime, background=True)
        self._result: DesignResult | None = None

    @property
    def done(self) -> bool:
        """Whether the experiment is over, however it went. The torque is zero from then on."""
        return bool(self._runtime.stopped)

    def reset(self) -> None:
        """Refuse: an experiment's folder holds one run."""
        raise InputError("an experiment cannot start anew: make another Commissioning, with another out")

    def design(self) -> DesignResult:
        """End the experiment, design from it, and write the files. It takes some seconds.

        Returns:
            The result, which prints as a summary. ``config`` is the path of rig.yaml, which holds the rig
            close to upright, or of unproved.yaml, or None. ``shield`` is that of shield.yaml, which gives a
            policy the largest safe set, or None. ``proved`` says whether there is a proof. A failed
            experiment or design raises nothing: the summary and report.html say what was seen.

        Raises:
            InputError: If the files cannot be written.
        """
        if self._result is None:
            run = self._run
            self._runtime.stopped = self._runtime.stopped or "commissioning was ended"
            self._writer.close()
            trajectory = Trajectory.read(run.settings.trajectory, len(run.settings.joint_names))
            self._log(trajectory)
            self._result = design_run(run, trajectory, is_from_python=True)
        return self._result

    def _note(self, cycle: Cycle) -> None:
        self._writer.add(cycle)

    def _log(self, trajectory: Trajectory) -> None:
        """Make the store that the logger would have."""
        settings = self._run.settings
        joints = len(settings.joint_names)
        unknown = [math.nan] * joints
        batch = math.ceil(_LOG_BATCH * settings.rate)
        columns = (trajectory.t, trajectory.ages, trajectory.states[:, :joints], trajectory.torques)
        with closing(TupleLog(settings, "ccf.Commissioning")) as log:
            for k, (t, age, angles, torques) in enumerate(zip(*(column.tolist() for column in columns)), 1):
                log.add_state(t, t, angles, unknown, unknown)
                log.add_command(t + age, torques)
                if k % batch == 0:
                    log.flush()
