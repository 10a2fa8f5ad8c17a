"""Learn to swing Gymnasium's pendulum as widely as two stops allow, with and without the shield."""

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
    observation, steps = env.reset(seed=0)[0], 0
    while not experiment.done:
        observation, steps = env.step(experiment.step(steps / 20, position(observation)).input)[0], steps + 1
    return experiment.design()


def random_search(env, episodes=40):
    """Return the best reward of a linear policy, and in how many steps the joint was at a stop."""
    random, best, most, violations = np.random.default_rng(0), np.zeros(3), -math.inf, 0
    for _ in range(episodes):
        weights, observation, reward = best + random.normal(size=3), env.reset(seed=0)[0], 0.0
        for _ in range(200):
            torque = np.clip([weights @ (1, position(observation), observation[2])], -2, 2)
            observation = env.step(torque.astype(np.float32))[0]
            is_violation = abs(position(observation)) >= STOP
            reward, violations = (
                reward + (-1 if is_violation else observation[2] ** 2),
                violations + is_violation,
            )
        best, most = (weights, reward) if reward > most else (best, most)
    return most, violations


if __name__ == "__main__":
    # Under its usual gravity the motor could not hold the pendulum at the stops.
    env = Hanging(gym.make("Pendulum-v1", g=4.0, max_episode_steps=-1))
    with tempfile.TemporaryDirectory() as folder:
        result = commission(env, folder)
        print(str(result).splitlines()[0])
        shielded = Shield(env, ccf.ControlLoop(config=result.config), position)
    for name, each in (("without the shield", env), ("with the shield", shielded)):
        print("{}: reward {:.0f}, {} violations".format(name, *random_search(each)))
