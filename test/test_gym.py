"""The shield around a Gymnasium environment."""

import math
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.pendulum import ROOT, grid

import ccf_controller as ccf
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator

gymnasium = pytest.importorskip("gymnasium", reason="it comes with the extra gym")

from gymnasium.utils.env_checker import check_env  # noqa: E402

from ccf_controller.gym import Shield  # noqa: E402

CONFIG = ROOT / "test" / "released" / "lab_1" / "rig.yaml"
EXAMPLE = ROOT / "examples" / "gym_shield.py"


def position(observation):
    return math.atan2(observation[1], observation[0])


def shielded(dt=0.01, **settings):
    env = gymnasium.make("Pendulum-v1")
    env.unwrapped.dt = dt
    return Shield(env, ccf.ControlLoop(config=CONFIG, **settings), position)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_gymnasium_accepts_it():
    env = shielded()
    check_env(env, skip_render_check=True, skip_close_check=True)
    assert env.action_space == env.env.action_space


def test_every_episode_starts_anew_and_actions_keep_their_type():
    env = shielded()
    taken = []
    episodes = []
    step = env.env.step
    env.env.step = lambda action: taken.append(action) or step(action)
    for _ in range(2):
        env.reset(seed=1)
        episodes.append([env.step(np.ones(1, np.float32))[-1]["ccf"] for _ in range(20)])
    assert episodes[0] == episodes[1]
    assert episodes[0][0] != episodes[0][-1]
    assert episodes[0][-1].input.any()
    assert isinstance(episodes[0][0], ccf.Decision)
    assert all(map(env.action_space.contains, taken))


STOPS = ROOT / "test" / "released" / "stops" / "lab" / "rig.yaml"


class Hanging(gymnasium.Env):
    """The rig lab between its stops, with a step of delay. Each episode starts somewhere else, in motion."""

    action_space = gymnasium.spaces.Box(-5.0, 5.0)
    observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (2,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        start = self.np_random.uniform((math.pi - 0.5, -2), (math.pi + 0.5, 2))
        lab = rig_named("lab")
        self.simulator = Simulator(lab.plant, 0.01, replace(lab.physics, initial_state=tuple(start)))
        return self.simulator.state.copy(), {}

    def step(self, action):
        self.simulator.step(action.astype(float))
        return self.simulator.state.copy(), 0.0, False, False, {}


def between_stops(env):
    return Shield(env, between_stops.loop, lambda x: x[0], lambda x: x[1])


@pytest.mark.parametrize("way", ["make_vec", "spec"])
def test_wrappers_of_one_loop_do_not_share_its_state(way):
    between_stops.loop = ccf.ControlLoop(config=STOPS)
    spec = gymnasium.envs.registration.EnvSpec("Hanging-v0", Hanging, disable_env_checker=True)
    if way == "make_vec":
        envs = gymnasium.make_vec(spec, 2, "sync", wrappers=[between_stops])
    else:
        first = between_stops(gymnasium.make(spec))
        envs = gymnasium.vector.SyncVectorEnv([lambda: first, lambda: gymnasium.make(first.spec)])
    envs.reset(seed=0)
    for _ in range(150):
        states, *_, info = envs.step(np.array([[-5.0], [5.0]], np.float32))
        assert np.abs(states[:, 0] - math.pi).max() < 0.9
    assert states[:, 0] - math.pi == pytest.approx([-0.87, 0.87], abs=0.04)
    assert [decision.status for decision in info["ccf"]] == ["certified"] * 2


def test_with_the_velocity_the_first_step_brakes():
    between_stops.loop = ccf.ControlLoop(config=STOPS)
    env = between_stops(Hanging())
    for seed in range(5):
        (angle, speed), _ = env.reset(seed=seed)
        torque = env.step([0.0])[-1]["ccf"].input[0]
        assert (torque + 2.81 * math.sin(angle)) * speed < -0.5 * speed**2


@pytest.mark.parametrize("changes", [{"controller": "nominal"}, {"solver": "ecos"}, {}], ids=str)
def test_any_controller_and_a_model_that_cannot_be_copied_can_be_wrapped(changes):
    class Locked(ccf.Pendulum):
        def __reduce_ex__(self, protocol):
            raise TypeError("this model holds a handle")

    env = gymnasium.make("Pendulum-v1")
    env.unwrapped.dt = 0.01
    loop = ccf.ControlLoop(Locked(), data=grid(), torque_limit=2, angle_min=-4, angle_max=4, **changes)
    env = Shield(env, loop, position, lambda observation: observation[2])
    env.reset(seed=0, options={"x_init": 0.01, "y_init": 0.01})
    assert env.step([0.0])[-1]["ccf"].status in ("certified", "unproved")


def test_an_environment_that_does_not_fit_is_refused():
    with pytest.raises(ccf.InputError, match="a step takes 0.05 s"):
        shielded(dt=0.05)
    with pytest.raises(ccf.InputError, match="do not fit the action space"):
        shielded(torque_limit=3)
    with pytest.raises(ccf.InputError, match="needs a Box"):
        Shield(gymnasium.make("CartPole-v1"), ccf.ControlLoop(config=CONFIG), position)


@pytest.mark.slow
def test_the_example():
    output = subprocess.check_output([sys.executable, EXAMPLE], text=True)
    without, with_it = re.findall(r"reward (\d+), (\d+) violations", output)
    assert int(without[1]) > 100
    assert int(with_it[1]) == 0
    assert int(with_it[0]) > 10
    assert EXAMPLE.read_text("utf-8").count("\n") < 60
