"""The loop without ROS: the same runtime, simulator and logger, in lock step."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import closing

from tqdm import tqdm

from sim_pendulum.simulator import Simulator

from ..core.errors import CcfError
from ..runtime.loop import Cycle, Runtime
from ..runtime.measurement import Measurement
from ..runtime.trajectory import TrajectoryWriter
from ..runtime.tuple_log import TupleLog
from .preparation import Run


def simulate(run: Run, progress: bool = True) -> None:
    """Run to the end, and leave the trajectory and the store in the run's folder."""
    settings = run.settings
    total = math.ceil(settings.duration * settings.rate - 1e-6)
    runtime = Runtime(settings, run.factory.stages)
    with (
        closing(TrajectoryWriter(settings.trajectory, runtime.stages.task, runtime.engagement)) as trajectory,
        closing(TupleLog(settings, f"ccf simulate {run.scenario}")) as log,
    ):
        hidden = None if progress else True
        for cycle in tqdm(
            _cycles(run, runtime, total, log), total=total, unit="cycle", leave=False, disable=hidden
        ):
            trajectory.add(cycle)
            trajectory.flush()
        runtime.engagement.end_outage(runtime.stream.elapsed + 1 / settings.rate)
    if trajectory.trouble:
        raise CcfError(trajectory.trouble)


def _cycles(run: Run, runtime: Runtime, total: int, log: TupleLog) -> Iterator[Cycle]:
    settings, period = run.settings, 1 / run.settings.rate
    simulator = Simulator(run.plant, period, settings)
    joints, batch = len(simulator.effort), math.ceil(TupleLog.PERIOD / period)
    for k in range(total):
        t, x = k * period, simulator.measure()
        if not math.isfinite(x.sum()):
            raise CcfError(f"the simulated state is no longer finite at t = {t:g} s")
        angles, velocities = x[:joints].tolist(), x[joints:].tolist()
        log.stream.add_state(t, t, angles, velocities, simulator.effort.tolist())
        runtime.observe(Measurement(round(1e9 * t), angles, velocities, t))
        if (cycle := runtime.cycle()) is not None:
            yield cycle
        if runtime.stopped:
            return
        if cycle is not None:
            log.stream.add_command(t, cycle.decision.input.tolist())
            simulator.step(cycle.decision.input)
        if k % batch == batch - 1:
            log.flush()
            if settings.learn and run.factory.learn():
                runtime.stages = run.factory.stages
