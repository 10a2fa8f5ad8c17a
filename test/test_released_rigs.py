"""The rig files that release 19bf9b3 wrote keep running, and keep their promises on the true state.

Each test uses only the public ``ControlLoop``, and reads the promised set from the file itself.
"""

import math
from dataclasses import dataclass

import numpy as np
import pytest
import yaml
from support.pendulum import ROOT

import ccf_controller as ccf
from ccf_controller.runs.settings.scenario import resolve
from sim_pendulum.carried_poles import carried_pole_named
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator

pytestmark = pytest.mark.slow

FOLDER = ROOT / "test" / "released" / "19bf9b3"
# The simulator's settings under which each file was commissioned.
SIMULATED = {
    "pendulum/rig.yaml": {"rig": "lab"},
    "pendulum/unproved.yaml": {"rig": "lab", "encoder_steps": 256},
    "stops/rig.yaml": {"rig": "lab"},
    "stops/unproved.yaml": {"rig": "lab"},
    "cart/rig.yaml": {"rig": "cart:3"},
    "cart/unproved.yaml": {"rig": "cart", "resolution": [1e-4, 0.0125]},
    "rotary/rig.yaml": {"rig": "rotary"},
    "rotary/unproved.yaml": {"rig": "rotary"},
}
SWING_UP_TIME = 10.0  # s
ATTACK_TIME = 6.0  # s


@dataclass
class Episode:
    """For each cycle: the true positions in the driver's coordinates, the true state x, and the status."""

    positions: np.ndarray
    states: np.ndarray
    statuses: np.ndarray


def values_in(name):
    return yaml.safe_load((FOLDER / name).read_text("utf-8"))["/**"]["ros__parameters"]


def adversary(t):
    """Return a share of the limit: all of it one way, then the other way, then in quick alternation."""
    if t < ATTACK_TIME / 3:
        return 1.0
    if t < 2 * ATTACK_TIME / 3:
        return -1.0
    return math.copysign(1.0, math.sin(15 * t))


def run(name, attack_from=math.inf, seconds=SWING_UP_TIME, **changes):
    """Start hanging. From ``attack_from`` on, the adversary gives the desired command."""
    values = values_in(name)
    physics = resolve("stability", SIMULATED[name])
    plant = (carried_pole_named if "kind" in values else rig_named)(physics.rig).plant
    period = 1 / values["rate"]
    simulator = Simulator(plant, period, physics)
    joints = len(simulator.state) // 2
    mount_sign = np.array(physics.mount_sign)
    loop = ccf.ControlLoop(config=FOLDER / name, **changes)
    true_states = []
    statuses = []
    for k in range(round(seconds / period)):
        t = k * period
        desired = None
        if t >= attack_from:
            desired = adversary(t - attack_from) * np.ravel(values["torque_limit"])
        decision = loop.step(
            t, physics.mount_offset + mount_sign * simulator.measure()[:joints], None, desired
        )
        true_states.append(simulator.state.copy())
        statuses.append(str(decision.status))
        simulator.step(mount_sign * np.pad(decision.input, (0, joints - 1)))
    angles, velocities = np.split(np.array(true_states), 2, axis=1)
    positions = physics.mount_offset + mount_sign * angles
    theta = values["angle_sign"] * (positions - values["angle_offset"])
    theta[:, -1] = (theta[:, -1] + math.pi) % math.tau - math.pi
    states = np.hstack((theta, values["angle_sign"] * mount_sign * velocities))
    return Episode(positions, states, np.array(statuses))


def assert_between_stops(episode, values):
    low, high = values.get("stops", (-math.inf, math.inf))
    assert episode.positions[:, 0].min() > low
    assert episode.positions[:, 0].max() < high


@pytest.mark.parametrize("widened", [False, True], ids=["as written", "level at region"])
@pytest.mark.parametrize("kind", ["pendulum", "cart", "rotary"])
def test_it_swings_up_and_its_region_is_never_left(kind, widened):
    values = values_in(f"{kind}/rig.yaml")
    changes = {"level": values["region"]} if widened else {}
    episode = run(f"{kind}/rig.yaml", SWING_UP_TIME, SWING_UP_TIME + ATTACK_TIME, **changes)
    certified = episode.statuses == "certified"
    handover = certified.argmax()
    assert 0 < handover < SWING_UP_TIME * values["rate"]
    assert certified[handover:].mean() >= 0.98
    x = episode.states[handover:]
    P = np.reshape(values["certificate_matrix"], (x.shape[1], -1))
    assert np.sum(x @ P * x, axis=1).max() <= values["region"]
    assert_between_stops(episode, values)


def test_a_joint_comes_near_its_stops_and_stays_in_its_set():
    values = values_in("stops/rig.yaml")
    episode = run("stops/rig.yaml", 0.5, 0.5 + ATTACK_TIME)
    assert np.mean(episode.statuses == "certified") >= 0.98
    assert_between_stops(episode, values)
    (low, high) = values["stops"]
    (k, speed, _) = values["approach"]
    ahead = episode.positions[:, 0] + episode.states[:, 1] / k
    assert low < ahead.min() < low + 0.1
    assert high - 0.1 < ahead.max() < high
    assert np.abs(episode.states[:, 1]).max() <= speed


@pytest.mark.parametrize("kind", ["pendulum", "stops", "cart", "rotary"])
def test_a_file_without_a_proof_balances_and_claims_nothing(kind):
    values = values_in(f"{kind}/unproved.yaml")
    episode = run(f"{kind}/unproved.yaml")
    last_second = slice(-round(values["rate"]), None)
    assert "certified" not in episode.statuses
    assert set(episode.statuses[last_second]) == {"unproved"}
    pole = episode.states.shape[1] // 2 - 1
    assert np.abs(episode.states[last_second, pole]).max() < 0.15
    assert_between_stops(episode, values)
