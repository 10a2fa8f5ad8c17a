"""A set survives the stall that the summary states: at the worst moments, and on the true state."""

import math
import re

import numpy as np
import pytest
from support.pendulum import stored
from support.rough import values_of

import ccf_controller as ccf
from ccf_controller.core.certificate import PADDING
from ccf_controller.runs.results.designing import design_store

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:this file holds the rig close to upright")]

PERIOD = 0.01
LIMIT = 2.0
ERROR = 2e-4
DISTURBANCE = 0.08
DELAY = 0.002
STATED = {
    "torque_limit": LIMIT,
    "position_error": ERROR,
    "disturbance": DISTURBANCE,
    "delay_min": DELAY,
    "delay_max": DELAY,
}
STOPS = [math.pi - 0.6, math.pi + 0.6]


def acceleration(angle, speed, torque):
    return 19.6 * np.sin(angle) - 0.7 * speed + 7 * torque


def designed(folder, centre, **settings):
    angle, speed, torque = np.random.default_rng(0).uniform(-1, 1, (3, 3000)) * [[0.6], [2.5], [LIMIT]]
    states = np.column_stack((centre + angle, speed))
    derivatives = np.column_stack((speed, acceleration(*states.T, torque)))
    stored(ccf.Dataset(states, torque[:, None], derivatives), folder / "log.db")
    return design_store(folder / "log.db", {**STATED, **settings}, folder)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Each set's file, the summary that speaks of it, and the angle in its middle."""
    pendulum = designed(tmp_path_factory.mktemp("pendulum"), 0.0)
    stops = designed(tmp_path_factory.mktemp("stops"), math.pi, stops=STOPS)
    return {
        "ellipse": (pendulum.config, str(pendulum), 0.0),
        "upright": (pendulum.shield, str(pendulum), 0.0),
        "stops": (stops.config, str(stops), math.pi),
    }


def gauge_of(config):
    """Return the function of a true state, counted from the middle, that is 1 on the set's boundary."""
    values = values_of(config)
    if "approach" not in values:
        P = np.reshape(values["certificate_matrix"], (2, 2))
        return lambda x: math.sqrt(x @ P @ x / values["region"])
    k, speed, distance = values["approach"]
    reach = distance if values["certificates"] == "upright" else 0.6 - distance
    return lambda x: max(abs(x[0]) / reach, abs(x[0] + x[1] / k) / reach, abs(x[1]) / speed)


def furthest(config, centre, stall, interval):
    """Return the greatest gauge under adversarial torques, errors and stalls, and the number of stalls.

    The policy crosses the set at full torque, and leans on its edge for a while. A stall begins once one is
    allowed, as soon as the standing torque drives the joint outward, or else at random.
    """
    random = np.random.default_rng(0)
    loop = ccf.ControlLoop(config=config, state_timeout=1.0)
    gauge = gauge_of(config)
    x = np.zeros(2)
    t = acting = highest = 0.0
    next_stall = 1.0 + interval
    direction = 1
    stalls = 0
    while t < 40 and highest < 1.5:
        if random.random() < 0.02:
            direction = -direction
        outward = math.copysign(1, x[0] + x[1] / 4)
        decision = loop.step(t, centre + x[0] - 0.99 * ERROR * outward, None, direction * LIMIT)
        torque = decision.input[0]
        assert decision.status != "refuted"
        is_harmful = outward * acceleration(centre + x[0], x[1], torque) > 2 and gauge(x) > random.random()
        gap = PERIOD
        if t >= next_stall and (is_harmful or random.random() < 0.02):
            gap += stall
            next_stall = t + gap + interval
            stalls += 1
        for seconds, command in [(DELAY, acting)] + [((gap - DELAY) / 8, torque)] * 8:
            push = command + 0.95 * DISTURBANCE * outward
            halfway = x + seconds / 2 * np.array([x[1], acceleration(centre + x[0], x[1], push)])
            x += seconds * np.array([halfway[1], acceleration(centre + halfway[0], halfway[1], push)])
            highest = max(highest, gauge(x))
        acting = torque
        t += gap
    return highest, stalls


def stated_stall(config, summary):
    pattern = rf"{config.name} survives a command that stands ([\d.]+) ms too long, once in ([\d.]+) s"
    milliseconds, interval = map(float, re.search(pattern, summary).groups())
    return milliseconds / 1e3, interval


@pytest.mark.parametrize("name", ["ellipse", "upright", "stops"])
def test_the_stated_stall_never_takes_the_state_out(files, name):
    config, summary, centre = files[name]
    stall, interval = stated_stall(config, summary)
    highest, stalls = furthest(config, centre, stall, interval)
    assert stall >= 0.004
    assert stalls >= 15
    assert highest <= (1 if name == "ellipse" else 1 + PADDING)


@pytest.mark.parametrize("name", ["upright", "stops"])
def test_a_far_longer_stall_does(files, name):
    config, summary, centre = files[name]
    stall, interval = stated_stall(config, summary)
    assert furthest(config, centre, 6 * stall, interval)[0] > 1 + PADDING
