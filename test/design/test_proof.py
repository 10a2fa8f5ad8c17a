"""The proof of a region mirrors the online filter: its bounds contain the online ones, in the worst runs."""

import functools
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from support.known_plants import Plant, TrueMotion, is_within

import ccf_controller as ccf
from ccf_controller.control.compiler import compiled_for
from ccf_controller.control.guarantee.error_bounds import ErrorBounds
from ccf_controller.control.guarantee.kernel.hold import judge, new_hold
from ccf_controller.control.guarantee.safety_filter import look_back, pose, torque_grid
from ccf_controller.control.guarantee.timing import Timing
from ccf_controller.control.socp.evidence import Evidence
from ccf_controller.design.ellipse import Ellipse
from ccf_controller.design.proof import UNEVEN, Premises, Prover

MODEL = ccf.Pendulum(0.57, 0.5, 9.81, 0.1)
EXACT = Plant(MODEL, by_positions=True)
ROUGH = Plant(MODEL, 0.7, 0.2, 0.1, 0.2, 0.1, by_positions=True)
WEIGHTLESS = replace(EXACT, model=ccf.Pendulum(0.57, 0.5, 0.0))
FRICTIONLESS = replace(EXACT, model=replace(MODEL, damping=0.0))
DAMPED = replace(EXACT, model=ccf.Pendulum(0.57, 0.5, 0.0, 0.5))
CERTIFICATE = ccf.QuadraticCertificate([[28.5, 3.06], [3.06, 1.0]], 1.0, 3.2)
REGION = Ellipse(CERTIFICATE.P, CERTIFICATE.rate, CERTIFICATE.level, 1.5)
BOX = np.array([0.4, 2.0])
DELAYED = {"delay_min": 0.02, "delay_max": 0.02}
DRIVE = {"delay_min": 0.004, "delay_max": 0.0085, "drive_delay": (0.004, 0.0045)}


@dataclass(frozen=True)
class Rig:
    plant: Plant
    error: float
    timing: dict = field(default_factory=dict)
    ages: tuple = (0.0,)


RIGS = {
    "prompt_drive": Rig(ROUGH, 2e-4, {"delay_max": 0.0005, "drive_delay": (0.0, 0.0005)}),
    "lab": Rig(ROUGH, 2e-4, {"delay_min": 0.0097, "delay_max": 0.0103}),
    "slow": Rig(ROUGH, 2e-4, {"rate": 50.0, "delay_min": 0.002, "delay_max": 0.004}),
    "coarse_at_1_khz": Rig(ROUGH, 1.5e-3, {"rate": 1000.0, "delay_min": 0.002, "delay_max": 0.0025}),
    "drive_delay": Rig(ROUGH, 2e-4, DRIVE, (0.0, 0.0015, 0.003)),
    "only_an_encoder": Rig(WEIGHTLESS, 1e-3),
    "only_a_push": Rig(replace(WEIGHTLESS, disturbance=0.2), 1e-7, DELAYED),
    "push_and_uncertain_gain": Rig(replace(WEIGHTLESS, disturbance=0.3, offset=1.0), 1e-7),
    "only_jitter": Rig(WEIGHTLESS, 1e-7, {"rate": 200.0, "delay_min": 0.006, "delay_max": 0.009}),
    "only_gravity": Rig(FRICTIONLESS, 1e-7),
    "delayed_gravity": Rig(FRICTIONLESS, 1e-7, DELAYED),
    "only_drag": Rig(DAMPED, 1e-7),
    "delayed_drag": Rig(DAMPED, 1e-7, DELAYED),
    "noisy_drag": Rig(DAMPED, 3e-4),
    "cancelled_drag": Rig(DAMPED, 3e-3),
    "only_slopes": Rig(replace(WEIGHTLESS, lipschitz_f=3.0, lipschitz_g=1.0), 1e-7),
}


@functools.cache
def data_of(plant):
    return plant.data([np.array([angle, 0.0]) for angle in np.linspace(-0.7, 0.7, 57)])


_tables = {}


def prover_for(rig):
    """Rigs of one plant share a table, which reaches far enough for all of them."""
    plant = rig.plant
    timing = Timing.from_settings(rig.plant.settings(**rig.timing))
    stated = plant.model, data_of(plant), plant.uncertainty, timing, plant.limit, rig.error, plant.disturbance
    if plant not in _tables:
        _tables[plant] = Prover(Premises(*stated), 1.2 * BOX).table
    return Prover(Premises(*stated), BOX, _tables[plant])


def adversarial_run(rig, cycles):
    """Yield the estimator at each open command, once it has looked back as far as the proof counts on.

    The torque jumps between its limits, and the samples are as uneven as they may be. At first the encoder
    reads true, which leaves the estimator its widest intervals. Later all errors are at their bounds.
    """
    plant = rig.plant
    random = np.random.default_rng(0)
    estimator = plant.estimator(data_of(plant), error=rig.error, **rig.timing)
    timing = estimator.timing
    truth = TrueMotion(plant, (0.0, 0.0))
    t = 0.0
    warm = look_back(timing.rate) + 2 + math.ceil(timing.delay_max * timing.rate)
    for k in range(warm + cycles):
        x = truth.state
        age = random.choice(rig.ages)
        noisy = k > warm + cycles // 2
        seen = x[0] + noisy * rig.error * random.choice((-1, 1))
        assert estimator.observe(t, np.array([seen, 0.0]), [math.nan], age)
        assert np.all(np.abs(x) < BOX)
        if k >= warm:
            yield estimator
        ahead = x[0] + 0.15 * x[1] - 0.15 * math.sin(9 * t)
        u = np.array([-plant.limit * (math.copysign(1, ahead) if abs(ahead) > 0.05 else (-1) ** k)])
        estimator.sent(u, age)
        truth.command(u, t + random.choice(timing.onset(age, age)))
        t = (k + 1 + UNEVEN * (random.choice((-1, 1)) if k % 16 < 8 else (-1) ** k)) / timing.rate
        truth.advance(t, noisy * plant.disturbance * random.choice((-1, 1)))


def cell_around(prover, estimator, half=(0.0, 0.0), side=(0.0, 0.0)):
    centre = estimator.start_box()[0]
    return prover.cells(centre + np.multiply(half, side), np.array([half]))


@pytest.mark.parametrize("rig", RIGS.values(), ids=RIGS)
def test_half_widths(rig):
    prover = prover_for(rig)
    shares = []
    for estimator in adversarial_run(rig, 80):
        shares.append(estimator.start_box()[1][0] / cell_around(prover, estimator).uncertainties[0])
    assert np.max(shares) <= 1 + 1e-9
    assert np.max(shares, axis=0)[1] > 0.1


def online_margin(estimator):
    """The best margin among the grid's torques. It is concave in them, so a coarse look finds the peak."""
    hold = new_hold(estimator.start, estimator.loop.origin, 1)
    commands = estimator.commands
    grid = torque_grid(2)
    hold.span[0] = estimator.loop.span
    judged = compiled_for(judge, commands, hold)
    pose(hold.conditions, 0, CERTIFICATE)

    def margin(m):
        assert estimator.fit([grid[m]])
        commands.torque.low[estimator.slot] = commands.torque.high[estimator.slot] = grid[m]
        judged()
        return hold.margins[0]

    peak = max(range(0, 129, 8), key=margin)
    return max(map(margin, range(max(peak - 7, 0), min(peak + 8, 129))))


@pytest.mark.parametrize("rig", RIGS.values(), ids=RIGS)
def test_margins(rig):
    """Cells have the estimate at their edge, and only its own uncertainty. More would lower their margins."""
    prover = prover_for(rig)
    gaps = []
    for k, estimator in enumerate(adversarial_run(rig, 80)):
        if k % 4 == 0:
            online = online_margin(estimator)
            widths = estimator.start_box()[1]
            for half, side in itertools.product(((0.0, 0.0), (0.03, 0.0), (0.0, 0.1)), (-1, 1)):
                cell = cell_around(prover, estimator, half, side)._replace(uncertainties=widths)
                gaps.append(online - prover.margins([CERTIFICATE], cell)[0])
    assert 0 <= min(gaps) < 0.5


@pytest.mark.parametrize("name", ["lab", "only_slopes"])
def test_the_table_holds_all_over_its_bins(name):
    plant = RIGS[name].plant
    table = prover_for(RIGS[name]).table
    bounds = ErrorBounds(Evidence(plant.model, data_of(plant), plant.uncertainty))
    (low, high) = np.zeros((2, 2))
    for b in range(0, len(table.edges) - 1, 3):
        for angle in table.edges[b : b + 2]:
            for m in (0, 30, 64, 127):
                assert bounds.at(np.array([angle, 0.0]), table.torques[m : m + 1], low, high)
                assert is_within(np.array([low[0], high[0]]), (table.error.low[b, m], table.error.high[b, m]))
                assert is_within(
                    np.array([low[1], high[1]]), (table.gain_error.low[b], table.gain_error.high[b])
                )


def test_a_region_is_proved_only_as_far_as_the_motor_can_hold_it():
    prover = prover_for(RIGS["lab"])
    assert REGION.is_proved(prover)
    assert not REGION.is_proved(prover_for(replace(RIGS["lab"], plant=replace(ROUGH, limit=0.7))))
