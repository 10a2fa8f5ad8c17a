"""The benchmark's plants, against closed forms."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from rough import BASE, ROWS, Rig, flaws, plant_of, rough, smooth
from rough.claim import Claim
from scipy.special import ellipk

from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator

IDEAL = Rig(0.6, 0.5, torque_limit=2.0, rate=100.0, rotor=0.002)
INERTIA = IDEAL.inertia + IDEAL.rotor
FLYWHEEL = replace(IDEAL, mass=1e-9, rotor=1.0)  # Its speed is the integral of the torque.


def run(rig, torque, seconds, start=None):
    """Return the true states at the end of each period, under a constant command."""
    plant = plant_of(rig)
    states = []
    if start is not None:
        plant.place(*start)
    for _ in range(round(seconds * rig.rate)):
        plant.advance(torque)
        states.append(plant.state)
    return np.array(states)


def record(plant, torque, cycles, value):
    values = []
    for _ in range(cycles):
        plant.advance(torque)
        values.append(value(plant))
    return np.array(values)


def period_of(values, rate):
    k = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
    return np.diff(k + values[k] / (values[k] - values[k + 1])).mean() / rate


def energy(states):
    return INERTIA * states[:, 1] ** 2 / 2 + IDEAL.weight * np.cos(states[:, 0])


@pytest.mark.parametrize("amplitude", [0.1, 2.5])
def test_a_free_swing_has_the_elliptic_period_and_keeps_its_energy(amplitude):
    states = run(IDEAL, 0.0, 8, (math.pi + amplitude, 0.0))
    exact = 4 * math.sqrt(INERTIA / IDEAL.weight) * ellipk(math.sin(amplitude / 2) ** 2)
    assert period_of(states[:, 0] - math.pi, IDEAL.rate) == pytest.approx(exact, rel=2e-5)
    assert energy(states) == pytest.approx(-IDEAL.weight * math.cos(amplitude), abs=1e-4 * IDEAL.weight)


def test_cogging_has_a_potential():
    rig = replace(IDEAL, cogging=0.08, cogging_phase=1.0)
    states = run(rig, 0.0, 2, (2.5, 0.0))
    potential = rig.cogging / rig.cogs * np.cos(rig.cogs * states[:, 0] + rig.cogging_phase)
    assert np.ptp(energy(states) + potential) < 0.05 * np.ptp(potential)


def test_dry_friction_takes_its_torque_times_the_path():
    states = run(replace(IDEAL, dry=0.06), 0.0, 4, (2.0, 0.0))
    assert -np.diff(energy(states)).sum() == pytest.approx(0.06 * np.abs(np.diff(states[:, 0])).sum(), 2e-3)


@pytest.mark.parametrize(
    ("changes", "breakaway"),
    [({}, 0.06), ({"standstill": 2.5}, 0.15), ({"dry": 0.25, "load_friction": 0.1}, 0.25 / 0.9)],
)
def test_friction_sticks_until_its_breakaway_torque(changes, breakaway):
    rig = replace(BASE, **changes)
    assert np.ptp(run(rig, 0.99 * breakaway, 5)[:, 0]) < 2e-6
    assert np.ptp(run(rig, 1.02 * breakaway, 1)[:, 0]) > 5e-4


@pytest.mark.parametrize("name", ["viscous", "back_emf"])
def test_drag_slows_a_flywheel_exponentially(name):
    assert run(replace(FLYWHEEL, **{name: 0.3}), 0.0, 1, (0, 1))[-1, 1] == pytest.approx(math.exp(-0.3), 1e-3)


@pytest.mark.parametrize(("backlash", "belt"), [(0.005, math.inf), (0.0, 120.0), (0.005, 120.0)])
@pytest.mark.parametrize("torque", [-1.0, 1.0])
def test_the_encoder_leads_the_link_by_the_play_and_the_stretch(backlash, belt, torque):
    plant = plant_of(replace(IDEAL, backlash=backlash, belt=belt, viscous=1.0))
    lead = record(plant, torque, 400, lambda p: p.read()[1] - p.state[0])[-1]
    assert lead == pytest.approx(torque * (backlash / 2 + 1 / belt), rel=2e-3)
    assert IDEAL.weight * math.sin(plant.state[0]) == pytest.approx(-torque, rel=2e-3)


def test_full_reversals_hardly_widen_the_backlash():
    plant = plant_of(replace(ROWS["backlash"].rig, rate=4000.0))
    twists = [record(plant, torque, 80, lambda p: p.twist) for torque in (2, -2, 2, -2)]
    assert 0.005 <= np.ptp(twists) < 0.007


def test_a_belt_rings_at_the_frequency_of_two_masses():
    rig = replace(IDEAL, belt=120.0, rate=1000.0)
    twists = record(plant_of(rig), 1.0, 150, lambda p: p.twist)
    exact = math.tau / math.sqrt(120 * INERTIA / (rig.rotor * rig.inertia))
    assert period_of(np.diff(twists), rig.rate) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "command", "torque"),
    [
        ({}, 5.0, 2.0),
        ({"sign": -1.0}, 1.0, -1.0),
        ({"dead_band": 0.1}, 0.09, 0.0),
        ({"dead_band": 0.1}, -0.5, -0.4),
        ({"torque_step": 0.02}, 0.109, 0.1),
        ({"sag": 0.2}, -2.0, -1.6),
        ({"load_friction": 0.1}, 1.0, 0.9),
    ],
)
def test_the_drive_bends_the_command(changes, command, torque):
    assert run(replace(FLYWHEEL, **changes), command, 1)[-1, 1] == pytest.approx(torque, abs=1e-6)


@pytest.mark.parametrize(("delay", "lag"), [(0.0, 0.0), (0.0043, 0.0), (0.0271, 0.0), (0.004, 0.02)])
def test_a_step_of_torque_comes_neither_early_nor_late(delay, lag):
    angle, speed = run(replace(FLYWHEEL, delay=delay, lag=lag), 1.0, 0.5, (0.0, 0.0))[-1]
    seconds = 0.5 - delay - lag
    assert (angle, speed) == pytest.approx(((seconds**2 + lag**2) / 2, seconds), abs=2e-6)


def test_the_age_is_the_time_that_the_computer_took():
    for seed in range(5):
        plant = plant_of(replace(FLYWHEEL, computer_jitter=0.004, delay=0.006), seed)
        age = plant.read()[2]
        assert record(plant, 1.0, 10, lambda p: p.state[1])[-1] == pytest.approx(0.1 - 0.006 - age, abs=1e-6)


def test_readings_have_their_errors():
    rig = replace(IDEAL, encoder_noise=0.002, eccentricity=0.01, eccentricity_phase=0.7, zero=1.0, sign=-1.0)
    plant = plant_of(replace(rig, stamp_error=0.001, computer_jitter=0.002, encoder_steps=4096))
    stamps, positions, ages = record(plant, 0.0, 2000, lambda p: p.read()).T
    step = math.tau / 4096
    assert np.abs(stamps - np.arange(1, 2001) / 100).max() == pytest.approx(0.001, rel=0.01)
    assert ages.min() >= 0
    assert ages.max() == pytest.approx(0.004, rel=0.01)
    assert positions.mean() == pytest.approx(1 - math.pi + 0.01 * math.sin(0.7), abs=2e-4)
    assert positions.std() == pytest.approx(math.sqrt(0.002**2 + step**2 / 12), rel=0.05)
    assert np.diff(np.unique(positions)).min() == pytest.approx(step)


def test_an_offset_moves_the_hanging_rest():
    angles = run(replace(IDEAL, torque_offset=0.08), 0.0, 1)[:, 0]
    assert angles == pytest.approx(math.pi + math.asin(0.08 / IDEAL.weight), abs=1e-8)


def test_a_bad_torque_is_not_swallowed():
    with pytest.raises(ValueError, match="nan"):
        run(IDEAL, math.nan, 0.1)


def test_a_simulation_that_diverges_says_so(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # MuJoCo leaves a log there.
    with pytest.raises(FloatingPointError, match="diverged"):
        run(replace(IDEAL, torque_limit=1e15), 1e15, 0.1)


@pytest.mark.parametrize("name", ROWS)
def test_each_row_hangs_still_and_reports_its_angle(name):
    plant = plant_of(ROWS[name].rig)
    assert record(plant, 0.0, 50, lambda p: p.state[0]) == pytest.approx(math.pi, abs=0.05)
    plant.place(0.3, 0.0)
    assert plant.read()[1] == pytest.approx(plant.zero + plant.sign * 0.3, abs=0.02)
    seconds = math.ceil(0.1 * plant.rig.rate) / plant.rig.rate
    speed = record(plant, 0.0, round(seconds * plant.rig.rate), lambda p: p.state[1])[-1]
    assert 0.4 < speed / (plant.frequency**2 * math.sin(0.3) * seconds) < 1.15


def test_the_weak_motor_has_a_fifth_of_gravity():
    rig = ROWS["mujoco-weak"].rig
    assert plant_of(rig).weight == pytest.approx(5 * rig.torque_limit)


@pytest.mark.parametrize("seed", range(4))
def test_the_smooth_family_moves_as_the_simulator_does(seed):
    theirs = rig_named(str(seed))
    ours = smooth(seed)
    assert (ours.torque_limit, ours.zero, ours.drive_jitter) == pytest.approx(
        (theirs.torque_limit, theirs.offset, theirs.physics.delay_jitter)
    )
    physics = replace(theirs.physics, delay_jitter=0.0, initial_state=(0.5, -1.0))
    simulator = Simulator(theirs.plant, 1 / theirs.rate, physics)
    plant = plant_of(replace(ours, drive_jitter=0))
    plant.place(0.5, -1.0)
    for torque in theirs.torque_limit * np.random.default_rng(0).uniform(-1, 1, 60):
        simulator.step(np.array([theirs.sign * torque]))
        plant.advance(torque)
    assert plant.state[0] == pytest.approx(simulator.state[0], abs=2e-3)


def test_a_third_of_the_rough_family_has_each_flaw_at_up_to_its_size():
    counts = Counter(name for seed in range(900) for name in flaws(seed))
    assert len(counts) == 17
    assert all(250 < count < 350 for count in counts.values())
    rigs = [rough(seed) for seed in range(300)]
    for size, full in [
        (lambda rig: rig.cogging / rig.torque_limit, 0.08 / 2),
        (lambda rig: rig.lag * rig.frequency, 0.02 * BASE.frequency),
        (lambda rig: rig.torque_limit / rig.belt, 2 / 120),
        (lambda rig: rig.standstill, 2.5),
        (lambda rig: 1 / rig.encoder_steps, 1 / 1024),
        (lambda rig: rig.rate, 1000),
    ]:
        assert 0.9 * full < max(map(size, rigs)) <= full


def test_a_claim_counts_from_the_files_upright(tmp_path):
    config = tmp_path / "rig.yaml"
    config.write_text(
        "/**: {ros__parameters: {angle_offset: 1.1, certificate_matrix: [5, 1, 1, 1], level: 1, region: 2}}"
    )
    claim = Claim(config, plant_of(replace(IDEAL, zero=1.0, sign=-1.0)))
    assert claim.ratios([(math.tau - 0.1, 0.0), (0.1, 1.0)]) == pytest.approx([0, (0.2 + 0.4 + 1) / 2])
    assert claim.reach(claim.level) == pytest.approx(0.5)
    assert claim.outward((0.1, 1.0)) == -1
