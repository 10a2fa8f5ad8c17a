"""The loop without ROS: the same runtime, simulator and logger, in lock step."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import closing

import numpy as np
from tqdm import tqdm

from sim_pendulum.plant import forced
from sim_pendulum.simulator import Simulator
from sim_pendulum.truth import TruthLog

from ...core.errors import CcfError
from ...runtime.loop import Cycle, Runtime
from ...runtime.measurement import Measurement
from ...runtime.trajectory import TrajectoryWriter
from ...runtime.tuple_log import TupleLog
from .preparation import Run


def simulate(run: Run, progress: bool = True) -> None:
    """Run to the end, and leave the trajectory, the store and the truth in the run's folder."""
    settings = run.settings
    total = math.ceil(settings.duration * settings.rate - 1e-6)
    runtime = Runtime(settings, run.factory.stages)
    with (
        closing(TrajectoryWriter(settings.trajectory, runtime.stages.task, runtime.engagement)) as trajectory,
        closing(TupleLog(settings, f"ccf simulate {run.scenario}")) as log,
    ):
        hidden, phase = None if progress else True, ""
        for cycle in tqdm(
            cycles_of(run, runtime, log), total=total, unit="cycle", leave=False, disable=hidden
        ):
            trajectory.add(cycle)
            trajectory.flush()
            if progress and phase != (phase := runtime.phase):
                tqdm.write(f"{cycle.t:6.2f} s  {phase}", file=sys.stderr)
        runtime.engagement.end_outage(runtime.stream.elapsed)
    if trajectory.trouble:
        raise CcfError(trajectory.trouble)


def cycles_of(run: Run, runtime: Runtime, log: TupleLog) -> Iterator[Cycle]:
    """Be the driver. As the simulator's node does, hold the plant still until the first command."""
    settings, period, (offset, sign) = run.settings, 1 / run.settings.rate, run.frame
    simulator = Simulator(forced(run.plant, settings), period, settings)
    truth, joints = TruthLog(simulator, settings.truth_file), len(sign)
    batch, k, command, driven = math.ceil(TupleLog.PERIOD / period), 0, None, settings.driven
    while not runtime.stopped:
        t, x = k * period, simulator.measure()
        if not math.isfinite(simulator.state.sum()):
            raise CcfError(f"the simulated state is no longer finite at t = {t:g} s")
        truth.measured(t)
        angles, velocities = (offset + sign * x[:joints]).tolist(), (sign * x[joints:]).tolist()
        log.add_state(t, t, angles, velocities, (sign * simulator.effort).tolist())
        runtime.observe(Measurement(round(1e9 * t), angles, velocities, t))
        if (cycle := runtime.cycle()) is not None:
            yield cycle
            command = np.zeros(joints)
            command[driven] = sign[driven] * cycle.decision.input
            log.add_command(t, cycle.decision.input.tolist())
        if command is not None and not runtime.stopped:
            simulator.step(command)
            truth.stepped()
        k += 1
        if k % batch == 0:
            log.flush()
            if settings.learn and run.factory.learn():
                runtime.stages = run.factory.stages
    truth.flush()
