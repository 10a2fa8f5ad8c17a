"""The shield around a Gymnasium environment."""

import math
import re
import subprocess
import sys

import numpy as np
import pytest
from support.pendulum import ROOT

import ccf_controller as ccf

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
    env, taken, episodes = shielded(), [], []
    step = env.env.step
    env.env.step = lambda action: taken.append(action) or step(action)
    for _ in range(2):
        env.reset(seed=1)
        episodes.append([env.step(np.ones(1, np.float32))[-1]["ccf"] for _ in range(20)])
    assert episodes[0] == episodes[1] and episodes[0][0] != episodes[0][-1] and episodes[0][-1].input.any()
    assert isinstance(episodes[0][0], ccf.Decision) and all(map(env.action_space.contains, taken))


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
    assert int(without[1]) > 100 and int(with_it[1]) == 0 and int(with_it[0]) > 10
    assert EXAMPLE.read_text("utf-8").count("\n") < 60
