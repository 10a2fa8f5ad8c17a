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
    """The experiment and the design of ``commission.launch.py``. It swings the pendulum full circle.

    Call ``step`` with every measurement and send its input, until ``done``. Then call ``design``.

    Args:
        settings: Any of the reference page's, over those of the ``commission`` scenario. It needs
            ``torque_limit``, and ``rate`` unless that is 100 Hz. ``out`` is the folder for the files.
    """

    def __init__(self, **settings: Any) -> None:
        self._run = run = prepare("commission", {**settings, "driver": "external"})
        if run.settings.controller != "commission":
            raise InputError(f"Commissioning needs controller commission, got {run.settings.controller}")
        self._start(run.settings, run.factory.stages)
        runtime = self._runtime
        self._writer = TrajectoryWriter(
            run.settings.trajectory, runtime.stages.task, runtime.engagement, True
        )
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

        The result has ``config``, the file to run with or None; ``proved``; and a ``str`` that says it all.
        """
        if self._result is None:
            run, self._runtime.stopped = self._run, self._runtime.stopped or "commissioning was ended"
            self._writer.close()
            trajectory = Trajectory.read(run.settings.trajectory, len(run.settings.joint_names))
            self._log(trajectory)
            self._result = design_run(run.settings, run.given, trajectory, run.folder, is_from_python=True)
        return self._result

    def _note(self, cycle: Cycle) -> None:
        self._writer.add(cycle)

    def _log(self, trajectory: Trajectory) -> None:
        """Make the store that the logger would have."""
        settings, joints = self._run.settings, trajectory.states.shape[1] // 2
        unknown, batch = [math.nan] * joints, math.ceil(_LOG_BATCH * settings.rate)
        columns = trajectory.t, trajectory.ages, trajectory.states[:, :joints], trajectory.torques
        with closing(TupleLog(settings, "ccf.Commissioning")) as log:
            for k, (t, age, angles, torques) in enumerate(zip(*(column.tolist() for column in columns)), 1):
                log.add_state(t, t, angles, unknown, unknown)
                log.add_command(t + age, torques)
                if k % batch == 0:
                    log.flush()
