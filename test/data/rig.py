"""Logs of the paper's true plant, for the tests of the data floor."""

import math
from pathlib import Path

import numpy as np
import pytest

from ccf_controller.data.samples import SampledLog


def acceleration(theta, torque):
    return 10 / 0.7 * np.sin(theta) + (1 - 0.75 * np.exp(-(theta**2))) * torque / 0.7**3


def true_errors(dataset):
    return np.abs(dataset.derivatives[:, 1] - acceleration(dataset.states[:, 0], dataset.inputs[:, 0]))


def simulate(seconds=10.0, rate=100, noise=0.0, encoder=0.0, steps=3.0, falling=False, seed=0):
    """Return columns t, θ, θ̇, u of a PID sweep. A row's torque acts over the following interval."""
    random = np.random.default_rng(seed)
    h = 1 / rate
    theta = 0.1
    speed = 0.0
    integral = 0.0
    push = 0.0
    rows = []

    def slope(angle, torque):
        angle = (angle + math.pi) % math.tau - math.pi
        return 10 / 0.7 * math.sin(angle) + (1 - 0.75 * math.exp(-angle * angle)) * torque / 0.7**3

    for k in range(round(seconds * rate)):
        seen = round(theta / encoder) * encoder if encoder else theta
        seen_speed = speed + random.uniform(-noise, noise)
        if k % round(0.1 * rate) == 0:
            push = random.uniform(-steps, steps)
        error = 0.4 - 0.55 * math.cos(math.tau * k * h / 20 + 1) - seen
        integral += error * h
        torque = 0.0 if falling else min(max(60 * error + 60 * integral - 8 * seen_speed + push, -10), 10)
        rows.append((k * h, (seen + math.pi) % math.tau - math.pi if falling else seen, seen_speed, torque))
        a1 = slope(theta, torque)
        a2 = slope(theta + h / 2 * speed, torque)
        a3 = slope(theta + h / 2 * speed + h * h / 4 * a1, torque)
        a4 = slope(theta + h * speed + h * h / 2 * a2, torque)
        theta += h * speed + h * h / 6 * (a1 + a2 + a3)
        speed += h / 6 * (a1 + 2 * a2 + 2 * a3 + a4)
    return np.array(rows)


def recording(log, **options):
    options = {"torque_leads": True, **options}
    return SampledLog(log[:, 0].copy(), log[:, 1:2].copy(), log[:, 2:3].copy(), log[:, 3:4].copy(), **options)


def efforts(log):
    """Return the torque of the interval that ends at each row, as a driver reports it."""
    return np.append(np.nan, log[:-1, 3])


def same_tuples(first, second, tolerance=0.0):
    fields = ("states", "inputs", "derivatives", "noise")
    return len(first) == len(second) and all(
        np.allclose(getattr(first, name), getattr(second, name), rtol=0, atol=tolerance) for name in fields
    )


def csv_text(log, header="time,position,velocity,torque", separator=","):
    return "\n".join([header, *(separator.join(map(repr, row)) for row in log.tolist())]) + "\n"


def shared(name):
    """Return the path of a public log, or skip the test."""
    path = Path(__file__).resolve().parents[3] / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public logs are not in {path.parents[1]}")
    return path
