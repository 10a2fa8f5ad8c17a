"""The loop without ROS: the same runtime, simulator and logger, in lock step."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import closing

from tqdm import tqdm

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
    runtime = Runtime(settings, run.factory.stages)
    total = math.ceil(settings.duration * settings.rate - 1e-6)
    phase = ""
    with (
        closing(TrajectoryWriter(settings.trajectory, runtime)) as trajectory,
        closing(TupleLog(settings, f"ccf simulate {run.scenario}")) as log,
    ):
        cycles = cycles_of(run, runtime, log)
        for cycle in tqdm(cycles, total=total, unit="cycle", leave=False, disable=None if progress else True):
            trajectory.add(cycle)
            trajectory.flush()
            if progress and runtime.phase != phase:
                phase = runtime.phase
                tqdm.write(f"{cycle.t:6.2f} s  {phase}", file=sys.stderr)
        runtime.engagement.end_outage(runtime.stream.elapsed)
    if trajectory.trouble:
        raise CcfError(trajectory.trouble)


def cycles_of(run: Run, runtime: Runtime, log: TupleLog) -> Iterator[Cycle]:
    """Be the driver. As the simulator's node does, hold the plant still until the first command."""
    settings = run.settings
    period = 1 / settings.rate
    offset, sign = run.frame
    spread = run.spread
    simulator = run.simulator()
    truth = TruthLog(simulator, settings.truth_file)
    periods_per_flush = math.ceil(TupleLog.PERIOD / period)
    periods = 0
    command = None
    while not runtime.stopped:
        t = periods * period
        if not math.isfinite(simulator.state.sum()):
            raise CcfError(f"the simulated state is no longer finite at t = {t:g} s")
        truth.measured(t)
        measured = sign * simulator.measure().reshape(2, -1)
        measured[0] += offset
        angles, velocities = measured.tolist()
        log.add_state(t, t, angles, velocities, (sign * simulator.effort).tolist())
        runtime.observe(Measurement(round(1e9 * t), angles, velocities, t))
        if cycle := runtime.cycle():
            yield cycle
            command = cycle.decision.input @ spread
            log.add_command(t, cycle.decision.input.tolist())
        if command is not None and not runtime.stopped:
            simulator.step(command)
            truth.stepped()
        periods += 1
        if periods % periods_per_flush == 0:
            log.flush()
            if settings.learn and run.factory.learn():
                runtime.stages = run.factory.stages
    truth.flush()
