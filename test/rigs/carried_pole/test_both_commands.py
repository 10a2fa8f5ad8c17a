"""From a hanging pole to a balanced one, on plants that are built apart from the simulator."""

import math
from dataclasses import replace

import numpy as np
import pytest
from carried_plants import Lagrangian, MuJoCo
from carried_poles import Result, room_for_policies, run, trial, values_in
from support.pendulum import ROOT

import ccf_controller as ccf
from ccf_controller.cli.main import main
from ccf_controller.control.underactuated.model import CarriedPole
from ccf_controller.rigs.carried_pole.design import PoleSteps
from ccf_controller.rigs.carried_pole.swing import PoleSwing
from sim_pendulum.carried_poles import carried_pole_named

STORED = ROOT / "test" / "released" / "carried"


class InVolts(Lagrangian):
    """Its command opposes its encoder, and its driver wraps the pole."""

    def step(self, command):
        super().step(-command)

    def read(self):
        position, angle = super().read()
        return [position, angle % math.tau]


class StallsWithTheComputer(Lagrangian):
    """Its ticks are 2 ms apart. When the computer is late, so is the driver, and the age says little."""

    def __init__(self, rig, start=None):
        super().__init__(rig, start)
        self.random = np.random.default_rng(0)
        self.step(0.0)

    def step(self, command):
        age = self.age
        ticks = age // 0.0018
        if ticks:
            ticks = max(ticks + self.random.integers(-2, 1), 0)
        self.age = 0.002 * ticks
        super().step(command)
        self.age = max(self.random.uniform(0.0008, 0.0016), age - 0.001)
        if self.random.random() < 0.08:
            self.age += self.random.exponential(0.003)


def is_shielded(result):
    return result.certified >= 0.99 * result.cycles > 0 and 0.2 < result.gauge <= 1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "build"), [("cart", MuJoCo), ("rotary", Lagrangian)])
def test_a_named_rig_is_proved_and_shielded(name, build, tmp_path):
    if build is MuJoCo:
        pytest.importorskip("mujoco", reason="the extra mujoco is not installed")
    result = trial(name, build, 4.0, tmp_path)
    assert result.proved, result
    assert result.balances, result
    assert is_shielded(result), result
    assert result.reach < 1, result
    assert result.rig_time < 240
    assert "the forces on the pole" in (tmp_path / "report.html").read_text("utf-8")
    room = room_for_policies(carried_pole_named(name), build, tmp_path / "shield.yaml")
    assert room["tracking passed"] >= 0.95
    for side in "+−":
        assert 0.75 <= room[f"{side} rests at"] < 1
        if name == "cart":  # Friction may or may not hold the other pole still.
            assert room[f"{side} travel"] <= 2


@pytest.mark.slow
def test_a_frugal_design_finds_the_delay_of_the_timely_cycles(tmp_path, monkeypatch):
    monkeypatch.setattr(PoleSteps, "is_frugal", True)
    result = trial("rotary", StallsWithTheComputer, 2.0, tmp_path)
    assert result.proved, result
    assert result.gauge <= 1, result
    assert values_in(tmp_path / "rig.yaml")["delay_max"] == pytest.approx(0.001, abs=3e-4)


@pytest.mark.parametrize("seed", [1001, 1014, 1030, 1101])
@pytest.mark.parametrize("error", [0.98, 1.0, 1.02])
def test_a_heavy_pole_on_a_light_arm_is_only_caught_where_it_can_be_held(seed, error):
    """The arm gets fast, and flings the pole outward. If it fell there, it would drag the arm to a stop."""
    rig = replace(carried_pole_named(f"rotary:{seed}"), offset=(0.0, 0.0), sign=(1.0, 1.0))
    inertia, coupling, pole = rig.plant.inertias(0.0)
    gravity = error * 1.5 * 9.81 / rig.plant.pole_length
    model = CarriedPole(inertia, coupling, 3e-4, 0.0, 0.0, 5e-4, coupling / pole, gravity, 1.0, 5e-6 / pole)
    plant = Lagrangian(rig)
    swing = PoleSwing(500.0, 2.0)
    swing.configure(model, 0.001, rig.torque_limit)
    held_for = 0.0
    while held_for < 1.0:
        swing.update(plant.t, [*plant.read(), 0.0, 0.0])
        assert swing.is_caught or not held_for
        assert plant.t < 15
        held_for += swing.is_caught * plant.period
        command = swing.hold() if swing.is_caught else swing.up()
        swing.sent(command)
        plant.step(command)


@pytest.mark.slow
def test_any_zero_direction_and_start_and_then_a_design_from_the_store(tmp_path, capsys):
    rig = carried_pole_named("cart:2")
    physics = replace(rig.physics, initial_state=(-0.35, math.pi + 0.05, 0.0, 0.0))
    rig = replace(rig, physics=physics, plant=replace(rig.plant, viscous=(10.0, 5e-4)))
    result = trial("cart:2", InVolts, 2.0, tmp_path, rig)
    assert result.balances, result
    assert result.reach < 1, result
    assert result.gauge <= 1, result
    main(["design", str(tmp_path / "dataset.db"), "--out", str(tmp_path / "again"), "-p", "kind:=cart"])
    config = min((tmp_path / "again").glob("*.yaml"))  # rig.yaml, or else unproved.yaml
    again = Result("again")
    run(rig, InVolts, config, 0.0, again)
    assert again.balances, capsys.readouterr().out
    assert again.reach < 1, capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this file holds the rig close to upright")
@pytest.mark.parametrize("name", ["rig.yaml", "unproved.yaml"])
@pytest.mark.parametrize("kind", ["cart", "rotary"])
def test_a_stored_file_still_runs(kind, name):
    result = Result(kind, proved=name == "rig.yaml")
    run(carried_pole_named(kind), Lagrangian, STORED / kind / name, 1.0, result)
    assert result.balances, result
    assert result.reach < 1, result
    assert is_shielded(result) or not result.proved, result


@pytest.mark.slow
def test_a_push_is_refuted_and_the_shield_comes_back():
    plant = Lagrangian(carried_pole_named("cart"), (0.0, 0.0, 0.0, 0.0))
    loop = ccf.ControlLoop(config=str(STORED / "cart" / "shield.yaml"))
    statuses = []
    for k in range(1200):
        decision = loop.step(k * plant.period, plant.read(), desired=[15.0] if k > 800 else None)
        statuses.append(str(decision.status))
        plant.step(decision.input[0] + 4.0 * (400 <= k < 420))
        assert abs(plant.x[1]) < 0.3
        assert abs(plant.x[0]) < 0.5
    assert set(statuses[150:400]) == set(statuses[-200:]) == {"certified"}
    assert set(statuses[406:440]) == {"refuted"}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"torque_limit": 5}, "not proved under these settings: it needs a torque_limit of"),
        ({"disturbance": [5, 0.02]}, "the errors alone can take it beyond"),
        ({"delay_max": 0.02}, "region 1 is not proved under these settings"),
        ({"speed_max": [0.5, 20]}, "lies inside the safe set"),
        ({"region": 2}, "the backup's box is region 1"),
        ({"backup": [1, 2]}, "needs the backup and the region"),
        ({"backup": [0] * 13 + [0.1] * 8}, "is unstable"),
        ({"level": 2}, "above region"),
        ({"stops": [-0.2, 0.2]}, "it reaches a stop"),
        ({"dynamics": [1, 2]}, "dynamics needs the 10 numbers"),
        ({"dynamics": 0}, "needs its model"),
        ({"joint": "cart"}, "needs joint:=DRIVEN,POLE"),
    ],
)
def test_a_changed_file_claims_no_region(change, words):
    with pytest.raises(ccf.InputError, match=words):
        ccf.ControlLoop(config=str(STORED / "cart" / "shield.yaml"), **change)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [({"speed_max": [0.5, 20]}, "lies inside the safe set"), ({"stops": [-0.2, 0.2]}, "it reaches a stop")],
)
def test_a_changed_file_with_an_ellipsoid_claims_no_region(change, words):
    with pytest.raises(ccf.InputError, match=words):
        ccf.ControlLoop(config=str(STORED / "cart" / "rig.yaml"), **change)


@pytest.mark.parametrize(
    ("position", "words"), [(0.0, "moved by 0 under the full command"), (0.49, "move it toward the middle")]
)
def test_an_experiment_that_cannot_start_says_what_it_saw(position, words, tmp_path):
    experiment = ccf.Commissioning(out=str(tmp_path), **carried_pole_named("cart").told | {"rate": 50})
    for k in range(3000):
        experiment.step(k / 50, [position, 1.0])
    result = experiment.design()
    assert experiment.done
    assert result.config is None
    assert words in str(result)


def test_commissioning_needs_stops(tmp_path):
    with pytest.raises(ccf.InputError, match=r"needs stops:=\[low,high\]"):
        ccf.Commissioning(out=str(tmp_path), kind="cart", joint="cart,pole", torque_limit=10)


@pytest.mark.slow
def test_the_simulator_runs_a_stored_file_and_judges_it(tmp_path, capsys):
    settings = ["rig:=cart", f"config:={STORED / 'cart' / 'rig.yaml'}", "duration:=7", "excitation:=15"]
    assert main(["simulate", "stability", "--out", str(tmp_path), "-p", *settings]) == 0
    summary = capsys.readouterr().out
    assert "100.0% certified since" in summary
    assert " 0 of them false" in summary
    assert "none was reached" in summary
    assert np.genfromtxt(tmp_path / "trajectory.csv", delimiter=",", max_rows=1, dtype=str)[5] == "torque"
