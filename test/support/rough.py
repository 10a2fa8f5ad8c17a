"""Commissioning on the benchmark's plants, which share no code with the simulator."""

import math

import numpy as np
import yaml
from rough.rows import plant_of

from ccf_controller.design.record import Record
from ccf_controller.rigs.kind import DONE
from ccf_controller.rigs.pendulum.experiment import PendulumExperiment


def values_of(config):
    return yaml.safe_load(config.read_text("utf-8"))["/**"]["ros__parameters"]


def record_of(rig, extra=lambda t: 0.0, age_of=None):
    """Run the experiment. The plant gets an ``extra`` torque, and the record ``age_of`` each state."""
    plant = plant_of(rig)
    experiment = PendulumExperiment(rig.torque_limit, math.inf, rig.rate)
    rows = []
    while not experiment.verdict:
        stamp, position, age = plant.read()
        (torque,) = sent = experiment(stamp, np.array([position, 0.0]))
        experiment.sent(sent, age)
        plant.advance(torque + extra(stamp))
        rows.append((stamp, position, torque, age_of() if age_of else age))
    assert experiment.verdict == DONE
    t, angles, torques, ages = np.array(rows).T
    return Record(t - t[0], np.unwrap(angles), torques, ages)
