"""A driver's kind, told from residuals; the computer's share; and a stated computer."""

import math

import numpy as np
import pytest
import replayed_ages

from ccf_controller.control.guarantee.timing import Timing
from ccf_controller.core.settings import ControllerSettings
from ccf_controller.design.record import Record
from ccf_controller.design.result import Assumption
from ccf_controller.design.timing import Driver, Residuals, settings_with, with_given

RATE = 100.0
DELAY = 0.004
TRANSIT = 1e-4


def true_delays(ages, tick):
    return DELAY + (tick * np.ceil((ages + TRANSIT) / tick) if tick else ages)


def identified(tick, seed, median=0.0018):
    """Return the record of a free mass under random steps, and its driver. Ages have a long tail."""
    random = np.random.default_rng(seed)
    count = 3000
    ages = median * (0.5 + 0.5 * random.lognormal(0.0, 0.6, count))
    torques = np.repeat(random.uniform(-2, 2, count // 3), 3)
    record = Record(np.arange(count) / RATE, np.zeros(count), torques, ages)
    middle = record.middles(5, 5)

    def mean_torque(delays):
        return record.mean(record.held(torques, delays), middle, 5, 5)

    seen = mean_torque(true_delays(ages, tick)) + random.normal(0, 0.01, len(middle))
    driver = Driver(DELAY)
    for _ in range(3):
        left = seen - mean_torque(driver.delays(ages))
        driver = driver.refitted(
            record, Residuals(record.t[middle], left, np.ones_like(left), 0.05, 1.0), RATE
        )
    return record, driver


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tick", [0.0, 0.001, 0.002, 0.0025, 0.005, 0.01])
def test_every_true_delay_is_within_the_onset_of_its_age(tick, seed):
    record, driver = identified(tick, seed)
    assert driver.tick == (pytest.approx(tick) if tick < 0.01 else math.inf)
    timing = driver.timing(record, RATE, 1e-4)
    ages = np.linspace(record.ages.min(), 0.02, 500)
    earliest, latest = np.transpose([timing.onset(age, age) for age in ages])
    assert np.all(earliest <= true_delays(ages, tick))
    assert np.all(true_delays(ages, tick) <= latest)


@pytest.mark.parametrize("tick", [0.0, 0.005, 0.01])
def test_the_rare_late_cycle_is_a_stall_and_costs_the_others_nothing(tick):
    record, driver = identified(tick, 0)
    timing = driver.timing(record, RATE, 1e-4)
    assert np.mean(record.ages <= timing.age_max) > 0.95
    assert timing.jitter == pytest.approx(2e-4, abs=2e-6)
    assert timing.delay_max < true_delays(record.ages.max(), tick) + 2e-4


LOCK_STEP = {"delay_min": 0.004, "delay_max": 0.0042, "age_max": 0.0}


def stated(found, **given):
    def assumed(values, origin):
        return {name: Assumption(value, origin) for name, value in values.items()}

    known = with_given(assumed(found, "measured"), assumed(given, "given"))
    return Timing.from_settings(settings_with(ControllerSettings(), known))


@pytest.mark.parametrize(
    ("driver", "delay_max", "jitter"),
    [
        ({}, 0.0072, 0.0032),
        ({"drive_tick": 0.0}, 0.0072, 0.0002),
        ({"drive_tick": 0.002}, 0.0062, 0.0002),
        ({"drive_tick": 0.005}, 0.0042, 0.0002),
    ],
    ids=["any", "at once", "second tick", "first tick"],
)
def test_a_stated_computer_costs_what_its_driver_makes_of_it(driver, delay_max, jitter):
    timing = stated(LOCK_STEP, age_max=0.003, **driver)
    assert timing.age_max == pytest.approx(0.003)
    assert timing.delay_min == 0.004
    assert timing.delay_max == pytest.approx(delay_max)
    assert timing.jitter == pytest.approx(jitter)


def test_a_given_delay_stands_and_drops_the_measured_shares():
    timing = stated({"delay_min": 0.004, "delay_max": 0.009, "drive_delay": (0.004, 0.005)}, delay_max=0.003)
    assert timing == Timing(100.0, 0.003, 0.003, 0.0)


@pytest.mark.slow
@pytest.mark.skipif(not replayed_ages.TRACES.is_dir(), reason="the recorded ages are not in ../shared")
def test_a_joint_behind_a_ticking_driver_is_shielded_under_recorded_ages():
    outcome = replayed_ages.trial("stops", "quiet_100hz", 0.002, seconds=8.0)
    assert outcome.timing.tick.period == 0.002
    assert outcome.statuses["certified"] > 0.95 * outcome.statuses.total()
    assert outcome.mistimed == 0
    assert outcome.too_fast == 0
    assert outcome.gauge <= 1
