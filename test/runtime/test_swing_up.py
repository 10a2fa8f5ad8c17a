"""A pendulum that starts inside the region is caught there, before the estimator has seen anything."""

import math
from dataclasses import replace

import numpy as np
import yaml
from support.pendulum import ROOT, trajectory

import ccf_controller as ccf
from ccf_controller.cli.main import main
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator

FILE = ROOT / "test" / "released" / "lab_1" / "rig.yaml"
STATED = yaml.safe_load(FILE.read_text("utf-8"))["/**"]["ros__parameters"]
P = np.reshape(STATED["certificate_matrix"], (2, 2))


def test_no_start_inside_the_region_falls():
    rig = rig_named("lab")
    fallen = []
    to_ellipse = math.sqrt(0.8 * STATED["region"]) * np.linalg.inv(np.linalg.cholesky(P).T)
    for turn in np.arange(24) * math.tau / 24:
        start = tuple(to_ellipse @ (math.cos(turn), math.sin(turn)))
        simulator = Simulator(rig.plant, 1 / rig.rate, replace(rig.physics, initial_state=start))
        loop = ccf.ControlLoop(config=str(FILE))
        furthest = 0.0
        for k in range(120):
            decision = loop.step(k / rig.rate, *np.split(simulator.measure(), 2))
            simulator.step(decision.input)
            furthest = max(furthest, abs(simulator.state[0]))
        x = simulator.state
        if furthest > 0.5 or decision.status != "certified" or x @ P @ x > STATED["region"]:
            fallen.append(start)
    assert STATED["swing_up"]
    assert not fallen


def test_a_simulated_run_that_starts_inside_the_region_stays_up(tmp_path):
    given = ["rig:=lab", f"config:={FILE}", "initial_state:=[0.14,0.9]", "duration:=2"]
    assert main(["simulate", "stability", "--out", str(tmp_path), "-p", *given]) == 0
    columns = trajectory(tmp_path)
    assert np.abs(columns["true_theta"]).max() < 0.376
    assert set(columns["status"][-100:]) == {"certified"}
