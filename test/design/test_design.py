"""``ccf design``, and the proof of a region held to the online test that it speaks of."""

import html
import math
from dataclasses import replace

import numpy as np
import pytest
from support.pendulum import ROOT, pairs, stored
from support.rough import values_of

import ccf_controller as ccf
from ccf_controller.cli.main import main
from ccf_controller.control.guarantee.ellipse import extents, least_values
from ccf_controller.control.guarantee.safety_filter import SafetyFilter, torque_grid
from ccf_controller.control.guarantee.timing import Timing
from ccf_controller.design.ellipse import Ellipse
from ccf_controller.design.fit import Missing
from ccf_controller.design.from_tuples import estimate
from ccf_controller.design.model import Scope
from ccf_controller.design.proof import Premises, Prover
from ccf_controller.runs.settings.scenario import resolve
from ccf_controller.runtime.factory import ControllerFactory
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator

CONFIG = ROOT / "test" / "released" / "lab_1" / "rig.yaml"


def tuples(upright=0.0, gain=7.0, reach=0.6, count=3000):
    """Of θ̈ = 19.6·sin θ − 0.7·θ̇ − 0.4·sign θ̇ + gain·u, with errors of up to 0.1."""
    random = np.random.default_rng(0)
    angle, speed, torque, error = random.uniform(-1, 1, (4, count)) * np.array([[reach], [2.5], [2], [0.1]])
    acceleration = 19.6 * np.sin(angle) - 0.7 * speed - 0.4 * np.sign(speed) + gain * torque + error
    states = np.column_stack(((angle + upright + math.pi) % math.tau - math.pi, speed))
    return ccf.Dataset(states, torque[:, None], np.column_stack((speed, acceleration)))


@pytest.mark.parametrize("upright", [0.0, 1.0, math.pi])
def test_the_estimate_holds_the_truth(upright):
    found = estimate(tuples(upright), Scope(), 9.81)
    assert abs(math.remainder(found.zero - upright, math.tau)) < 0.002
    assert not found.left_out
    assert found.uncertainty.noise >= 0.5
    assert 0.4 / 7 <= found.assumptions["disturbance"].value < 0.1
    assert found.model.actuation([0, 0])[1, 0] == pytest.approx(7, rel=0.01)


def test_a_pushed_stretch_is_left_out_and_counted():
    data = tuples()
    push = np.zeros((len(data), 2))
    push[1000:1010, 1] = 6.0
    found = estimate(ccf.Dataset(data.states, data.inputs, data.derivatives + push), Scope(), 9.81)
    ((where, miss),) = found.left_out
    first, last, miss = *map(int, where.split()[1::2]), float(miss.split()[0])
    assert first <= 1000
    assert 1009 <= last < 1030
    assert miss > 5
    assert found.uncertainty.noise < 0.7


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (tuples(gain=-7), "wrong sign"),
        (tuples(gain=0), "tell the input gain too roughly"),
        (tuples(count=200), "it takes 300"),
    ],
)
def test_what_is_missing_is_named(data, words):
    with pytest.raises(Missing, match=words):
        estimate(data, Scope(), 9.81)


def design(store, folder, **settings):
    return main(["design", str(store), "--out", str(folder), *(["-p", *pairs(settings)] if settings else [])])


@pytest.mark.slow
def test_a_design_keeps_to_the_users_box_and_says_what_was_given(tmp_path, capsys):
    store = stored(tuples(upright=1.0), tmp_path / "<b>log.db")
    assert (
        design(store, tmp_path / "rig", angle_max=0.25, speed_max=1.2, delay_max=0.002, angle_offset=0.5) == 0
    )
    settings = resolve("hardware", {"config": tmp_path / "rig" / "rig.yaml"})
    angle, speed = extents(np.reshape(settings.certificate_matrix, (2, 2)), settings.region)
    assert 0.15 < angle <= 0.25
    assert speed <= 1.2
    assert settings.angle_offset[0] == pytest.approx(1.5, abs=0.002)
    page = (tmp_path / "rig" / "report.html").read_text("utf-8")
    assert "<b>" not in page
    assert html.escape("<b>log.db") in page
    assert "0.002 s</td><td>given" in page
    assert "assumed        torque_limit, rate, position_error, delay_min" in capsys.readouterr().out
    assert design(store, tmp_path / "rig") == 2
    assert "not overwritten" in capsys.readouterr().err


@pytest.mark.slow
def test_a_hopeless_rig_gets_a_report_and_no_rig_file(tmp_path, capsys):
    assert design(stored(tuples(), tmp_path / "log.db"), tmp_path, disturbance=1.9) == 1
    assert "no region could be proved" in capsys.readouterr().out
    assert not (tmp_path / "rig.yaml").exists()
    assert "Nothing is proved" in (tmp_path / "report.html").read_text("utf-8")


@pytest.fixture(scope="module")
def stored_proof():
    settings = resolve("hardware", {"config": CONFIG, "swing_up": False})
    task = ControllerFactory(settings).stages.task
    given = Timing.from_settings(settings), 2.0, settings.position_error[0], settings.disturbance[0]
    premises = Premises(task.model, ccf.load_dataset(settings.dataset), task.uncertainty, *given)
    (certificate,) = task.certificates
    return Prover(premises, extents(certificate.P, settings.region)), certificate, settings


def test_the_proof_passes_what_was_stored_and_nothing_much_better(stored_proof):
    prover, certificate, settings = stored_proof
    ellipse = Ellipse(certificate.P, certificate.rate, settings.level, settings.region)
    assert ellipse.is_proved(prover)
    assert not replace(ellipse, level=settings.level / 4).is_proved(prover)
    assert not replace(ellipse, region=2 * settings.region).is_proved(Prover(prover.premises, 2 * prover.box))


def test_the_proofs_bounds_hold_those_of_an_adversarial_run(stored_proof, monkeypatch):
    """In every cycle, the online bounds are no wider and the margin no smaller than in the proof."""
    prover, certificate, settings = stored_proof
    shield = ccf.QuadraticCertificate(certificate.P, settings.region, certificate.rate)
    rig = rig_named("lab")
    seen = []
    solve = SafetyFilter.solve

    def spy(self, desired):
        estimator = self._estimator
        margins = []
        for torque in torque_grid(2.0)[::4]:
            estimator.commands.torque.low[estimator.slot] = estimator.commands.torque.high[estimator.slot] = (
                torque
            )
            estimator.fit([torque])
            self._judge()
            margins.append(self._hold.margins[0])
        seen.append((*(part[0] for part in estimator.start_box()), max(margins)))
        return solve(self, desired)

    monkeypatch.setattr(SafetyFilter, "solve", spy)
    loop = ccf.ControlLoop(config=CONFIG, swing_up=False, level=settings.region)
    simulator = Simulator(rig.plant, 0.01, replace(rig.physics, initial_state=(0.0, 0.0)))
    for k, wish in enumerate(np.repeat(np.random.default_rng(0).choice((-2, 2), 120), [1, 1, 1, 17] * 30)):
        simulator.step(loop.step(k / 100, simulator.measure()[0], None, wish).input)
    centres, widths, margins = (np.array(part[8:]) for part in zip(*seen))
    cells = prover.cells(centres, np.zeros(centres.shape))
    assert np.all(widths <= cells.uncertainties)
    assert np.all(margins >= prover.margins([shield], cells))
    assert least_values(certificate.P, centres, 0 * widths).max() > 0.3 * settings.region


@pytest.mark.slow
def test_where_no_polygon_is_wider_the_shield_is_the_whole_region(tmp_path, monkeypatch):
    monkeypatch.setattr("ccf_controller.rigs.pendulum.design.widest_polygon", lambda *_: None)
    assert design(stored(tuples(), tmp_path / "log.db"), tmp_path) == 0
    small, wide = (values_of(tmp_path / name) for name in ("rig.yaml", "shield.yaml"))
    assert wide == {**small, "level": small["region"]}
