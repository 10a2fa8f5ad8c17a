"""Learn to hold Gymnasium's pendulum at a tilt, with and without the shield.

The pendulum is commissioned first, which needs nothing but its torque limit. The cross-entropy method then
improves a linear policy. Many of its tries would drop the pendulum, and under the shield none does.
"""

import math
import tempfile

import gymnasium as gym
import numpy as np

import ccf_controller as ccf
from ccf_controller.gym import Shield

RATE = 20  # Hz, as Pendulum-v1 has it.
TARGET = 0.2  # rad from upright. The motor can hold 0.41 rad.
FALLEN = 1.0  # rad
STEPS = 100  # Of an episode.


def angle(observation):
    return math.atan2(observation[1], observation[0])


def speed(observation):
    return observation[2]


class Tilt(gym.Wrapper):
    """Starts at rest at ``start``, and rewards being near the target with up to 1 a step."""

    start = math.pi

    def reset(self, **arguments):
        _, info = self.env.reset(**arguments)
        self.unwrapped.state = np.array([self.start, 0.0])
        return np.array([math.cos(self.start), math.sin(self.start), 0], dtype=np.float32), info

    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        reward = math.exp(-abs(angle(observation) - TARGET) / 0.05)
        return observation, reward, terminated, truncated, info


def commission(env, folder):
    experiment = ccf.Commissioning(out=folder, torque_limit=2, rate=RATE)
    observation, _ = env.reset(seed=0)
    steps = 0
    while not experiment.done:
        decision = experiment.step(steps / RATE, angle(observation))
        observation, *_ = env.step(decision.input)
        steps += 1
    return experiment.design()


def episode(env, weights):
    """Return a policy's return, and whether the pendulum fell."""
    observation, _ = env.reset(seed=0)
    total = 0.0
    for _ in range(STEPS):
        torque = weights @ (1, 5 * (angle(observation) - TARGET), speed(observation))
        observation, reward, *_ = env.step(np.clip([torque], -2, 2).astype(np.float32))
        total += reward
        if abs(angle(observation)) > FALLEN:
            return total, True
    return total, False


def learn(env, generations=12, size=24):
    """Run the cross-entropy method. Return each generation's mean return, and the number of falls."""
    random = np.random.default_rng(0)
    mean = np.zeros(3)
    spread = np.full(3, 2.0)
    progress = []
    falls = 0
    for _ in range(generations):
        policies = random.normal(mean, spread, (size, 3))
        returns, fallen = np.transpose([episode(env, weights) for weights in policies])
        best = policies[np.argsort(returns)[-size // 4 :]]
        mean = best.mean(axis=0)
        spread = best.std(axis=0) + 0.1
        progress.append(round(returns.mean()))
        falls += int(fallen.sum())
    return progress, falls


if __name__ == "__main__":
    env = Tilt(gym.make("Pendulum-v1", max_episode_steps=-1))
    with tempfile.TemporaryDirectory() as folder:
        result = commission(env, folder)
        print(str(result).splitlines()[0])
        shielded = Shield(env, ccf.ControlLoop(config=result.shield), angle, speed)
    env.start = 0.0
    for name, each in (("without the shield", env), ("with the shield", shielded)):
        progress, falls = learn(each)
        print(f"{name}: {falls} falls; mean return of each generation, out of {STEPS}: {progress}")
