"""Stored files under late cycles and with every error at its bound, judged on the true state."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from carried_plants import Lagrangian
from carried_poles import Run, extreme, gauge, values_in
from support.pendulum import ROOT

import ccf_controller as ccf
from sim_pendulum.carried_poles import carried_pole_named

STORED = ROOT / "test" / "released" / "carried"
CART = STORED / "cart" / "shield.yaml"


def balancing_cart(config=CART, **changes):
    bench = Run(Lagrangian(carried_pole_named("cart"), (0.0, 0.02, 0.0, 0.0)), config, **changes)
    bench.go(1.0)
    assert bench.decisions[-1].status == "certified"
    return bench


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cart", "rotary"])
def test_an_adversary_with_every_error_at_its_bound_and_the_stated_stalls_stays_in_the_box(kind):
    config = STORED / kind / "shield.yaml"
    figures = extreme(config, round(9 * values_in(config)["rate"]))
    assert figures["certified"] == 1
    assert 0.7 < figures["of the region"] <= 1


@pytest.mark.slow
def test_so_it_does_where_each_command_has_its_own_age(tmp_path):
    values = values_in(CART)
    delay = values["delay_min"]
    stall = values["backup"][19]
    values["backup"][19] = 0.0
    values |= {"drive_delay": [delay, delay + 1e-5], "delay_max": delay + 0.6 * stall}
    (tmp_path / "shield.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    figures = extreme(tmp_path / "shield.yaml", 1800)
    assert figures["certified"] == 1
    assert 0.7 < figures["of the region"] <= 1


@pytest.mark.parametrize(("gap", "age"), [(0.035, 0.0), (0.005, 0.02)], ids=["lost states", "a late state"])
def test_a_harmless_stall_far_beyond_the_stated_one_keeps_the_proof(gap, age):
    bench = balancing_cart()
    first = len(bench.decisions)
    bench.plant.gap = gap
    bench.plant.age = age
    bench.go(0.5)
    assert {decision.status for decision in bench.decisions[first:]} == {"certified"}
    assert bench.decisions[-1].reason == ""


def test_a_stall_under_a_hard_push_is_out_of_time_and_never_falsely_certified():
    bench = balancing_cart(state_timeout=0.2)
    bench.plant.gap = 0.1
    bench.go(0.001, lambda t, x: 15.0)
    assert gauge(bench.values, bench.in_file(np.array(bench.plant.x))) > 1
    bench.go(0.001)
    assert bench.decisions[-1].status != "certified"


def test_a_corrected_command_names_its_limit_and_a_passed_one_has_no_reason():
    bench = balancing_cart()
    _, commands, _ = bench.go(0.005, lambda t, x: 0.25)
    assert commands.tolist() == [0.25]
    assert bench.decisions[-1].reason == ""
    bench.go(3.0, lambda t, x: 15.0)
    assert "limit of 0.49 on the joint's position" in bench.decisions[-1].reason
    assert min(decision.margin for decision in bench.decisions[200:]) > 0


def test_a_policy_that_is_held_at_one_end_rests_quietly_and_can_leave_for_the_other():
    bench = balancing_cart()
    for push in (15.0, -15.0):
        states, commands, _ = bench.go(8.0, lambda t, x, push=push: push)
        assert 0.75 < -np.sign(push) * states[-1, 0] / bench.half < 1
        assert bench.decisions[-1].reason.startswith("held at")
        assert bench.travel(commands) < 0.8


def test_outside_the_set_a_policy_has_no_effect_and_nothing_is_promised():
    commands = []
    for push in (-15.0, 15.0):
        bench = Run(Lagrangian(carried_pole_named("cart"), (0.0, 0.2, 0.0, 0.0)), CART)
        commands.append(bench.go(0.2, lambda t, x, push=push: push)[1].tolist())
        assert {decision.status for decision in bench.decisions} == {"unproved"}
    assert commands[0] == commands[1]


@pytest.mark.filterwarnings("ignore:this file holds the rig close to upright")
def test_a_low_level_keeps_a_policy_near_the_middle():
    states, _, _ = balancing_cart(level=0.09).go(3.0, lambda t, x: 15.0)
    assert 0.05 < np.abs(states[:, 0]).max() < 0.2
    assert np.abs(states[:, 1]).max() < 0.04


def test_a_speed_limit_inside_the_set_is_refused_while_it_runs():
    loop = ccf.ControlLoop(config=CART)
    with pytest.raises(ccf.InputError, match="lies inside the safe set"):
        loop._runtime.configure(replace(loop._settings, speed_max=(0.5, 20.0)))


@pytest.mark.slow
def test_with_no_policy_a_computer_that_is_mostly_late_leaves_the_cart_balancing_near_the_middle():
    bench = balancing_cart(state_timeout=0.2)
    random = np.random.default_rng(0)
    for _ in range(500):
        bench.plant.age = random.uniform(0.008, 0.025)
        bench.plant.gap = 0.025
        bench.go(0.001)
    states = np.abs(bench.path)
    assert states[:, 0].max() < 0.15
    assert states[:, 1].max() < 0.05
    assert np.mean([decision.status == "certified" for decision in bench.decisions[200:]]) > 0.9
