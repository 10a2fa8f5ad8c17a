"""What the benchmarks share: the stability experiment, with any controller timed inside it."""

import platform
import time
from pathlib import Path

import numpy as np

import ccf_controller as ccf
from ccf_controller.control.task import Task
from ccf_controller.core.model import predict
from ccf_controller.data.store import Store
from ccf_controller.runs.settings.scenario import resolve
from sim_pendulum.plant import TruePendulum
from sim_pendulum.simulator import Simulator

PLANT = TruePendulum()


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{len(names)} x {names[0] if names else platform.machine()}, Python {platform.python_version()}"


def scattered(count, low=(0, -0.25, -5), high=(1, 0.25, 5)):
    """Exact tuples, uniform in a box of (θ, θ̇, u): by default that of the paper's dense grid."""
    points = np.random.default_rng(0).uniform(low, high, (count, 3))
    return ccf.Dataset(points[:, :2], points[:, 2:], predict(PLANT, points[:, :2], points[:, 2:]))


def stored(data, path):
    with Store.create(path, ["pendulum_joint"]) as store:
        store.append(store.add_source("benchmark"), data)
    return path


def isolate(environment):
    """Keep the nodes on this host, in a domain of their own, and on the transport that they ship with."""
    from ccf_controller.nodes.middleware.discovery import confine_to_host, without_shared_memory

    confine_to_host(environment)
    environment["ROS_DOMAIN_ID"] = "59"
    environment.update(without_shared_memory(dict(environment)))


def robust(data, scenario="stability", **overrides):
    settings = resolve(scenario, overrides)
    task = Task.from_settings(settings)
    arguments = task.model, task.certificates, data, task.uncertainty, task.input_limits
    return ccf.RobustController(*arguments, solver=settings.solver)


def timed_loop(solve, torque_of=lambda decision: decision.input):
    """Run the 1,000 cycles. Return the seconds of each call of ``solve``, and its arguments."""
    settings = resolve("stability", {})
    simulator = Simulator(PLANT, 0.01, settings)
    law = Task.from_settings(settings).desired
    seconds = []
    calls = []
    for _ in range(1000):
        x = simulator.measure()
        calls.append((x, law(x)))
        start = time.perf_counter()
        answer = solve(*calls[-1])
        seconds.append(time.perf_counter() - start)
        simulator.step(torque_of(answer))
    return np.array(seconds), calls
