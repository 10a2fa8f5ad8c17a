"""The runtime monitor's guess at a cause, on histories in which the cause is known."""

import numpy as np
import pytest

from ccf_controller.control.compiler import allocate
from ccf_controller.control.guarantee import causes
from ccf_controller.control.guarantee.kernel.estimation import History
from ccf_controller.control.guarantee.kernel.local_model import joint_sizes

PERIOD = 0.01
GAIN = 7.0
STEPS = 30


def guess(true_torque, seed, noise=0.0, greatest_pull=-2.0):
    """A joint moves to and fro under random steps, of which its model knows only the commands."""
    random = np.random.default_rng(seed)
    commands = np.repeat(random.permutation([greatest_pull, -1.2, -0.4, 0.4, 1.2, 2.0]), STEPS // 6)
    positions = [0.0]
    speed = 0.0
    for k in range(STEPS):
        acceleration = GAIN * true_torque(commands, k, speed)
        positions.append(positions[-1] + PERIOD * (speed + PERIOD * acceleration / 2))
        speed += PERIOD * acceleration
    history = allocate(History, joint_sizes(1, slots=STEPS + 1))
    history.total[0] = STEPS + 1
    history.time[:] = PERIOD * np.arange(STEPS + 1)
    history.position[:, 0] = positions + noise * random.normal(size=STEPS + 1)
    history.velocity[:] = np.nan
    history.torque[1:, 0] = commands
    history.impulse.low[1:, 0] = history.impulse.high[1:, 0] = GAIN * PERIOD * commands
    return causes.likely_cause(history, 0)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("cause", "true_torque"),
    [
        (causes.MASS, lambda commands, k, speed: commands[k] / 1.3),
        (causes.MASS, lambda commands, k, speed: commands[k] / 0.7),
        (causes.LIMIT, lambda commands, k, speed: np.clip(commands[k], -1.3, 1.3)),
        (causes.DELAY, lambda commands, k, speed: commands[k - 2] if k >= 2 else 0.0),
        (causes.PUSH, lambda commands, k, speed: commands[k] + (12 <= k < 18)),
    ],
    ids=["heavier", "lighter", "limit", "delay", "push"],
)
def test_the_true_cause_is_named_first(cause, true_torque, seed):
    assert guess(true_torque, seed).startswith(cause)


@pytest.mark.parametrize("seed", range(5))
def test_noise_is_blamed_on_the_sensor(seed):
    assert guess(lambda commands, k, speed: commands[k], seed, noise=0.002) == causes.SENSOR


def test_a_push_that_looks_like_a_limit_is_named_beside_it():
    named = guess(lambda commands, k, speed: commands[k] - 0.3 * (commands[k] == 2), 0, greatest_pull=-1.2)
    assert causes.LIMIT in named
    assert causes.PUSH in named
