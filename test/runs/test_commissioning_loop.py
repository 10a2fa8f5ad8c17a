"""The public ``Commissioning``, on plants with real drives' flaws, judged on their true state."""

import re
from dataclasses import replace

import pytest
from rough import harness
from rough.rows import BASE, ROWS, plant_of
from support.pendulum import ROOT
from support.rough import values_of

import ccf_controller as ccf
from ccf_controller.cli.main import main


@pytest.mark.slow
@pytest.mark.parametrize("name", ["quasi-direct", "gym-20hz", "lab-jitter-2ms"])
def test_a_proof_survives_adversarial_use(name, tmp_path):
    verdict = harness.judge(ROWS[name].rig, tmp_path)
    assert not verdict.error
    assert verdict.commissioned.proved
    assert verdict.balance.passed
    for run in (verdict.shielding, verdict.widened):
        assert run.highest < 1
        assert run.certified >= 0.98
        assert run.level <= 0.8 * run.region
    assert verdict.widened.highest > 0.2
    assert verdict.shielding.region >= ROWS[name].least_region
    assert verdict.commissioned.top_speed < 2.1 * verdict.commissioned.frequency


@pytest.mark.slow
def test_a_rig_without_a_proof_still_balances_and_claims_nothing(tmp_path, capsys):
    rig = replace(BASE, encoder_noise=0.004, rate=50.0, delay=0.03, dry=0.2)
    result = harness.commission(rig, tmp_path / "rig")
    assert not result.proved
    assert result.config == str(tmp_path / "rig" / "unproved.yaml")
    assert result.text.startswith("Nothing is proved")
    assert "unproved.yaml  swings up" in result.text
    assert not (tmp_path / "rig" / "rig.yaml").exists()
    assert "region" not in values_of(tmp_path / "rig" / "unproved.yaml")
    assert "The recorded motion against the fit" in (tmp_path / "rig" / "report.html").read_text("utf-8")
    run = harness.Run(rig, result.config)
    assert run.balance().passed
    assert {str(run.step(2.0).status) for _ in range(100)} == {"unproved"}
    assert abs(run.plant.state[1]) < 0.1
    # A design from its store knows what the experiment knew.
    assert main(["design", str(tmp_path / "rig" / "dataset.db"), "--out", str(tmp_path / "again")]) == 1
    assert values_of(tmp_path / "again" / "unproved.yaml") == values_of(tmp_path / "rig" / "unproved.yaml")


def test_an_experiment_that_is_cut_short_leaves_a_report_and_no_torque(tmp_path):
    plant = plant_of(BASE)
    experiment = ccf.Commissioning(out=tmp_path, torque_limit=2)
    for _ in range(600):
        stamp, position, _ = plant.read()
        plant.advance(torque := experiment.step(stamp, position).input[0])
    assert torque
    assert not experiment.done
    result = experiment.design()
    assert (result.config, result.proved) == (None, False)
    assert re.search("stopped early.*nudging", str(result))
    assert experiment.done
    assert not experiment.step(*plant.read()[:2]).input.any()
    assert experiment.design() is result
    assert (tmp_path / "report.html").exists()
    assert (tmp_path / "trajectory.csv").read_text().count("\n") == 600


def test_mistakes_are_refused_before_anything_is_written(tmp_path):
    with pytest.raises(ccf.InputError, match="needs torque_limit"):
        ccf.Commissioning(out=tmp_path / "rig")
    (tmp_path / "unproved.yaml").write_text("mine")
    with pytest.raises(ccf.InputError, match="not overwritten"):
        ccf.Commissioning(out=tmp_path, torque_limit=2)
    assert [path.name for path in tmp_path.iterdir()] == ["unproved.yaml"]


@pytest.mark.parametrize(
    "config",
    sorted((ROOT / "test" / "released" / "rough").glob("*/*.yaml")),
    ids=lambda path: path.parent.name,
)
def test_a_stored_file_of_a_rough_rig_runs(config):
    run = harness.Run(ROWS[config.parent.name].rig, config)
    assert run.balance().passed
    assert run.step().status == ("certified" if config.stem == "rig" else "unproved")
