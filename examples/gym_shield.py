"""Learn to swing Gymnasium's pendulum as widely as two stops allow, with and without the shield."""

import itertools
import math
import tempfile

import gymnasium as gym
import numpy as np

import ccf_controller as ccf
from ccf_controller.gym import Shield

STOP = 0.6  # rad either way from hanging.


class Hanging(gym.Wrapper):
    def reset(self, **arguments):
        _, info = self.env.reset(**arguments)
        self.unwrapped.state = np.array([math.pi, 0.0])
        return np.array([-1, 0, 0], dtype=np.float32), info


def position(observation):
    return math.atan2(-observation[1], -observation[0])


def commission(env, folder):
    experiment = ccf.Commissioning(out=folder, torque_limit=2, rate=20, stops=[-STOP, STOP])
    observation, _ = env.reset(seed=0)
    for step in itertools.count():
        if experiment.done:
            return experiment.design()
        observation, *_ = env.step(experiment.step(step / 20, position(observation)).input)


def random_search(env, episodes=40):
    """Return the best reward of a linear policy, and in how many steps the joint was at a stop."""
    best = (-math.inf, np.zeros(3))
    violations = 0
    for change in np.random.default_rng(0).normal(size=(episodes, 3)):
        weights = best[1] + change
        seen = [env.reset(seed=0)[0]]
        for _ in range(200):
            torque = np.clip([weights @ (1, position(seen[-1]), seen[-1][2])], -2, 2)
            seen.append(env.step(torque.astype(np.float32))[0])
        rewards = [-1 if abs(position(each)) >= STOP else each[2] ** 2 for each in seen]
        violations += rewards.count(-1)
        best = max(best, (sum(rewards), weights), key=lambda pair: pair[0])
    return best[0], violations


if __name__ == "__main__":
    # Under its usual gravity the motor could not hold the pendulum at the stops.
    env = Hanging(gym.make("Pendulum-v1", g=4.0, max_episode_steps=-1))
    with tempfile.TemporaryDirectory() as folder:
        result = commission(env, folder)
        shielded = Shield(env, ccf.ControlLoop(config=result.shield), position)
    for name, each in (("without the shield", env), ("with the shield", shielded)):
        print("{}: reward {:.0f}, {} violations".format(name, *random_search(each)))
