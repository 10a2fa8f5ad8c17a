"""The paper's pendulum, and running the commands on it."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np

import ccf_controller as ccf
from ccf_controller.data.store import Store
from ccf_controller.runs.start.grids import paper_grid
from sim_pendulum.plant import TruePendulum

ROOT = Path(__file__).resolve().parents[2]
P = np.array([[3**0.5, 1], [1, 3**0.5]])
RATE = 1 / (1 + 3**0.5)
PLANT = TruePendulum()
CCF = [sys.executable, "-m", "ccf_controller"]


def grid(experiment="stability", density="dense"):
    return paper_grid(PLANT, experiment, density)


def controller(data=None, level=0.0, rows=(1,), limits=(-10, 10), certificate=None, noise=0.0, **options):
    certificate = certificate or ccf.QuadraticCertificate(P, level, RATE)
    uncertainty = ccf.Uncertainty(1.587302, 1.875577, noise, rows)
    return ccf.RobustController(ccf.Pendulum(), certificate, data or grid(), uncertainty, limits, **options)


def true_acceleration(theta, torque):
    return 10 / 0.7 * np.sin(theta) + (1 - 0.75 * np.exp(-(theta**2))) * torque / 0.7**3


def exact(states, inputs):
    accelerations = true_acceleration(states[:, 0], inputs[:, 0])
    return ccf.Dataset(states, inputs, np.column_stack((states[:, 1], accelerations)))


def stored(dataset, path):
    with Store.create(path, ["pendulum_joint"]) as store:
        store.append(store.add_source("test"), dataset)
    return str(path)


def pairs(settings):
    return [f"{name}:={value}" for name, value in settings.items()]


def command(*arguments, cwd=None, **settings):
    """Run ``ccf`` as a user does, and expect it to succeed."""
    line = [*CCF, *map(str, arguments), *(["-p", *pairs(settings)] if settings else [])]
    result = subprocess.run(line, capture_output=True, text=True, timeout=300, cwd=cwd)
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def trajectory(folder):
    with open(Path(folder) / "trajectory.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    text = ("status", "reason")
    return {n: np.array([row[n] for row in rows], dtype=str if n in text else float) for n in rows[0]}


def certified_share(columns):
    return np.mean(columns["status"] == "certified")


def assert_succeeds(scenario, folder, **settings):
    """Simulate stability or safety, and expect its goal to be met with true certificates."""
    summary = command("simulate", scenario, "--out", folder, **settings).stdout
    columns = trajectory(folder)
    values = columns["certificate"]
    assert certified_share(columns) >= 0.99
    if settings.get(
        "velocity_noise"
    ):  # The promise is for the measured state, and the summary's for the true.
        x = np.column_stack((columns["theta"], columns["theta_dot"]))[columns["status"] == "certified"]
        certified = columns["status"] == "certified"
        slopes = np.column_stack((x[:, 1], true_acceleration(x[:, 0], columns["torque"][certified])))
        assert np.all(2 * np.sum(x @ P * slopes, axis=1) + RATE * values[certified] <= 1e-9)
    else:
        assert " 0 of them false" in summary
    assert values[-1] < 0.033 if scenario == "stability" else values.max() <= 0


TORQUE = -6.03831
"""What the robust controller answers at (0.8, 0.1), from the reference solves."""
