"""Nothing gets past a shield: not a bad start, a bad action, a reset or a second plant on the same loop."""

import copy
import math
import pickle
from collections import deque
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.pendulum import ROOT

import ccf_controller as ccf
from ccf_controller.runs.settings.scenario import resolve
from sim_pendulum.carried_poles import carried_pole_named
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator

pytestmark = pytest.mark.filterwarnings("ignore:this file holds the rig close to upright")

RELEASED = ROOT / "test" / "released"
STOPS = RELEASED / "stops" / "lab" / "rig.yaml"  # It hangs at π, with stops 0.9 rad to either side.
FILES = {
    "stops": (STOPS, "lab"),
    "pendulum": (RELEASED / "19bf9b3" / "pendulum" / "rig.yaml", "lab"),
    "cart": (RELEASED / "19bf9b3" / "cart" / "rig.yaml", "cart:3"),
    "rotary": (RELEASED / "19bf9b3" / "rotary" / "rig.yaml", "rotary"),
}
LIMIT = 5.0
BAD_ACTIONS = (math.nan, math.inf, -math.inf, [1.0, 2.0], "left", [None])


class Joint:
    """The rig lab, integrated on its own: θ = 0 hangs, and a torque acts one period after its measurement."""

    def __init__(self, angle, speed=0.0):
        self.angle = self.furthest = angle
        self.speed = speed
        self.t = 0.0
        self._torques = deque([0.0])

    def position(self):
        return math.pi + round(self.angle * 2**14 / math.tau) * math.tau / 2**14

    def advance(self, torque):
        self._torques.append(torque)
        acting = self._torques.popleft()
        for _ in range(10):
            friction = 0.1 * self.speed + 0.093 * math.tanh(self.speed / 0.02)
            acceleration = (acting - friction) / 0.14322 - 19.62 * math.sin(self.angle)
            self.angle += 1e-3 * (self.speed + 5e-4 * acceleration)
            self.speed += 1e-3 * acceleration
            self.furthest = max(self.furthest, self.angle, key=abs)
        self.t += 0.01

    def run(self, loop, policy, cycles, gives_velocity=False):
        decisions = []
        for _ in range(cycles):
            velocity = self.speed if gives_velocity else None
            decisions.append(loop.step(self.t, self.position(), velocity, policy(self)))
            self.advance(decisions[-1].input[0])
        return decisions


@pytest.fixture(scope="module")
def shared_loop():
    return ccf.ControlLoop(config=STOPS)


@pytest.fixture
def loop(shared_loop):
    shared_loop.reset()
    return shared_loop


def braked_reach(angle, speed):
    """How far the joint gets under full braking from the first measurement on."""
    joint = Joint(angle, speed)
    while joint.speed > 0:
        joint.advance(-LIMIT)
    return joint.furthest


@pytest.mark.parametrize("gives_velocity", [False, True])
def test_every_start_that_full_braking_would_save_is_saved(loop, gives_velocity):
    starts = [(0.535, 3.94), *np.random.default_rng(0).uniform((0.0, 0.5), (0.85, 4.8), (150, 2))]
    tight = [start for start in starts if 0.7 < braked_reach(*start) < 0.85]
    assert len(tight) > 20
    for start in tight:
        loop.reset()
        joint = Joint(*start)
        decisions = joint.run(loop, lambda _: LIMIT, 60, gives_velocity)
        assert joint.furthest < 0.9, start
        assert decisions[-1].status == "certified", start


def test_outside_the_set_the_policy_is_ignored_and_nothing_is_promised(loop):
    decisions = Joint(0.535, 3.94).run(loop, lambda _: LIMIT, 5)
    assert {decision.status for decision in decisions} == {"unproved"}
    assert [decision.input[0] for decision in decisions[1:4]] == [-LIMIT] * 3
    assert "desired input is ignored" in decisions[-1].reason


@pytest.mark.parametrize("action", BAD_ACTIONS, ids=str)
def test_a_bad_action_is_discarded_and_a_loaded_joint_is_held(loop, action):
    joint = Joint(0.7)
    decisions = joint.run(loop, lambda _: action, 150)
    assert joint.angle == pytest.approx(0.7, abs=0.05)
    assert decisions[-1].status == "certified"
    assert all("so it is ignored" in decision.reason for decision in decisions)


@pytest.mark.parametrize("action", [1e30, 1e308])
def test_a_huge_action_is_filtered_like_any_other(loop, action):
    joint = Joint(0.0)
    decisions = joint.run(loop, lambda _: action, 150)
    assert 0.8 < joint.furthest < 0.9
    assert {decision.status for decision in decisions[5:]} == {"certified"}


def test_a_law_of_ones_own_that_fails_does_not_drop_the_joint():
    joint = Joint(0.7)
    decisions = joint.run(ccf.ControlLoop(config=STOPS, desired=f"{__name__}:diverges"), lambda _: None, 100)
    assert decisions[-1].status == "invalid"
    assert joint.angle == pytest.approx(0.7, abs=0.05)


def diverges(x):
    return [math.nan if abs(x[0]) > 0.2 else 0.0]


def test_the_first_step_has_the_holding_torque(loop):
    assert loop.step(0.0, math.pi + 0.7).input[0] == pytest.approx(2.81 * math.sin(0.7), rel=0.02)


@pytest.mark.parametrize("kind", ["pendulum", "cart", "rotary"])
def test_a_tilted_pole_gets_a_command_from_the_first_step(kind):
    position = 0.05 if kind == "pendulum" else [0.0, 0.05]
    assert ccf.ControlLoop(config=FILES[kind][0]).step(0.0, position).input[0] != 0


def test_a_speed_limit_does_not_park_the_joint_and_each_correction_names_its_limit():
    joint = Joint(-0.7)
    loop = ccf.ControlLoop(config=STOPS, speed_max=2.2, approach=[8.9441, 1.87, 0.0092083])
    reasons = [decision.reason for decision in joint.run(loop, lambda _: LIMIT, 300)]
    assert 0.85 < joint.angle < 0.9
    assert "speed limit of 1.87" in reasons[30]
    assert "the stop at 4.0416" in reasons[-1]


def test_a_stiff_law_reaches_a_legal_set_point_under_a_speed_limit():
    def stiff(joint):
        return 60 * (0.8 - joint.angle) - 2 * joint.speed + 2.81 * math.sin(joint.angle)

    joint = Joint(-0.7)
    loop = ccf.ControlLoop(config=STOPS, speed_max=2.2, approach=[8.9441, 1.87, 0.0092083])
    decisions = joint.run(loop, stiff, 300)
    assert joint.angle == pytest.approx(0.8, abs=0.005)
    assert decisions[-1].reason == ""


@pytest.mark.parametrize("back", [0.0, 0.01], ids=["the same stamp", "an older stamp"])
def test_a_second_plant_on_the_same_loop_is_never_certified(loop, back):
    joint = Joint(0.0)
    assert joint.run(loop, lambda _: 0.0, 20)[-1].status == "certified"
    for _ in range(20):
        assert loop.step(joint.t - 0.01 - back, math.pi + 0.5, None, 0.0).status != "certified"
        joint.run(loop, lambda _: 0.0, 1)


def test_two_positions_under_one_stamp_refute_the_bounds(loop):
    joint = Joint(0.0)
    joint.run(loop, lambda _: 0.0, 20)
    loop.step(joint.t - 0.01, math.pi + 0.5)
    decisions = joint.run(loop, lambda _: 0.0, 40)
    assert decisions[0].status == "refuted"
    assert "same stamp" in decisions[0].reason
    assert decisions[-1].status == "certified"


def test_a_policy_on_a_narrow_file_gets_one_hint():
    loop = ccf.ControlLoop(config=FILES["pendulum"][0])
    with pytest.warns(ccf.CcfWarning, match="shield.yaml") as hints:
        for k in range(6):
            loop.step(k / 100, 0.0, None, 1.0)
            loop.reset()
    assert len(hints) == 1


class Bench:
    """A released file on the simulated rig that it was commissioned on."""

    def __init__(self, kind):
        self.file, rig = FILES[kind]
        self.values = yaml.safe_load(self.file.read_text("utf-8"))["/**"]["ros__parameters"]
        self.physics = resolve("stability", {"rig": rig})
        self.plant = (carried_pole_named if "kind" in self.values else rig_named)(rig).plant
        self.joints = 2 if "kind" in self.values else 1
        self.centre = math.pi if kind == "stops" else 0.0
        self.limit = np.ravel(self.values["torque_limit"])[0]
        self.period = 1 / self.values["rate"]

    def start(self, state):
        state = np.array(state) + self.centre * np.eye(len(state))[0]
        self.simulator = Simulator(self.plant, self.period, replace(self.physics, initial_state=tuple(state)))

    def position(self):
        physics = self.physics
        return physics.mount_offset + np.array(physics.mount_sign) * self.simulator.measure()[: self.joints]

    def advance(self, command):
        self.simulator.step(np.array(self.physics.mount_sign) * np.pad(command, (0, self.joints - 1)))

    def is_unsafe(self):
        """Whether the driven joint is at a stop, or the pole is on its way down."""
        physics = self.physics
        angles = self.simulator.state[: self.joints]
        low, high = self.values.get("stops", (-math.inf, math.inf))
        position = np.ravel(physics.mount_offset)[0] + np.ravel(physics.mount_sign)[0] * angles[0]
        has_fallen = not self.centre and abs(math.remainder(angles[-1], math.tau)) > 0.8
        return has_fallen or not low < position < high


@pytest.mark.slow
@pytest.mark.parametrize("kind", FILES)
def test_no_contact_and_no_fall_while_certified(kind):
    """Each episode has a random start, a policy of good and bad actions, and states that get lost."""
    bench = Bench(kind)
    random = np.random.default_rng(0)
    loop = ccf.ControlLoop(config=bench.file)
    spread = {"stops": [0.85, 5.0], "pendulum": [0.5, 2.5]}.get(kind, [0.1, 0.1, 0.2, 0.5])
    actions = (bench.limit, -bench.limit, 1e30, -1e30, None, *BAD_ACTIONS)
    certified = 0
    for _ in range(12):
        loop.reset()
        bench.start(random.uniform(-1, 1, len(spread)) * spread)
        lost = 0
        for k in range(round(2.5 / bench.period)):
            if k == 0 or random.random() < 4 * bench.period:
                action = actions[random.integers(len(actions) if random.random() < 0.5 else 4)]
            if k and random.random() < bench.period:
                lost = random.choice([1, 2, round(0.03 / bench.period), round(0.08 / bench.period)])
            if lost:
                lost -= 1
            else:
                decision = loop.step(k * bench.period, bench.position(), None, action)
                is_certified = decision.status == "certified"
                certified += is_certified
            bench.advance(decision.input)
            assert not (is_certified and bench.is_unsafe())
            is_certified = False  # A certificate is for one period.
    assert certified * bench.period > 12


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda loop: pickle.loads(pickle.dumps(loop))])
@pytest.mark.parametrize("kind", FILES)
def test_a_copy_of_a_running_loop_decides_alike_and_on_its_own(kind, duplicate):
    bench = Bench(kind)
    bench.start([0.01] * 2 * bench.joints)
    original = ccf.ControlLoop(config=bench.file)
    steps = round(1.0 / bench.period)
    measurements = []
    decisions = []
    for k in range(steps + 50):
        if k == steps:
            twin = duplicate(original)
        measurements.append((k * bench.period, bench.position()))
        decisions.append(original.step(*measurements[-1]))
        bench.advance(decisions[-1].input)
    assert decisions[-1].status == "certified"
    for measurement, decision in zip(measurements[steps:], decisions[steps:]):
        again = twin.step(*measurement)
        assert again.status == decision.status
        assert again.input == pytest.approx(decision.input, abs=1e-9)
