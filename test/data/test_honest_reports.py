"""Inspection advises only what the data bear out, and its cure for a bad stretch works."""

import shlex

import numpy as np
import pytest
import yaml
from rig import csv_text, recording, same_tuples, shared, simulate
from user import AWKWARD, User

from ccf_controller.core.dataset import Dataset, subset
from ccf_controller.core.model import Pendulum
from ccf_controller.core.uncertainty import Uncertainty
from ccf_controller.data.conversion import tuples_of
from ccf_controller.data.readers.source import ImportOptions
from ccf_controller.data.store import Store, load_dataset
from ccf_controller.design.inspection.bounds import bad_stretches, suggest
from ccf_controller.design.inspection.findings import Findings
from ccf_controller.design.inspection.fit import ModelFit
from ccf_controller.design.inspection.report import report
from ccf_controller.runs.settings.scenario import resolve


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


@pytest.fixture(scope="module")
def sweep():
    return tuples_of(recording(simulate(20, noise=0.02)), ImportOptions(), [])[0]


def report_on(user, name, flags=""):
    user.imports(name, flags)
    return report(Findings(user.store, resolve("stability", {})))


def plant(drift, reach, error=0.1):
    random = np.random.default_rng(0)
    angle, speed, torque, noise = random.uniform(-1, 1, (4, 1000)) * [[reach], [1], [1], [error]]
    derivatives = np.column_stack((speed, drift(angle) + 4 * torque + noise))
    return Dataset(np.column_stack((angle, speed)), torque[:, None], derivatives)


def test_revolutions_are_named_as_a_cause(user):
    assert "revolutions" in report_on(user, "revolutions_no_unit.csv", "--angle-offset 3.14159265")


def test_a_passive_joint_asks_for_no_excitation(user):
    text = report_on(user, "passive_joint_zero_torque.csv")
    assert "Variety of torque on joint_1" in text
    assert "input gain 4 ±" in text
    assert "not driven (its torque is zero throughout)" in text
    assert "torque steps" not in text


def test_the_joint_without_variety_is_named(user):
    log = np.loadtxt(AWKWARD / "passive_joint_zero_torque.csv", delimiter=",", skiprows=1)[:300]
    log[:, -1] = 0.3
    assert "add random torque steps on joint_2." in report_on(
        user, user.saves(csv_text(log, "t,q1,q2,qd1,qd2,u1,u2"))
    )


@pytest.mark.parametrize("offset", [0, -2.64])
def test_a_level_joint_gets_no_offset(user, offset):
    fit = ModelFit(user.imports("level_joint.csv", f"--angle-offset {offset}"))
    assert "gravity is negligible" in fit.obstacle
    assert "offset" not in fit.obstacle


def test_other_plants_without_gravity():
    assert "spring" in ModelFit(plant(lambda angle: -3 * angle, 2.5)).obstacle
    assert "negligible" in ModelFit(plant(lambda angle: 0 * angle, 0.002, error=1.0)).obstacle
    assert ModelFit(plant(lambda angle: 20 * np.sin(angle), 0.02)).pendulum(10).length == pytest.approx(
        0.5, 0.03
    )


def test_no_fitted_model_without_a_gain(user):
    user.imports("gravity_compensation.csv")
    text = user.inspects()
    assert "input gain not determined" in text
    assert "mass" not in text
    assert sorted(path.name for path in user.report.iterdir()) == ["bounds.yaml", "inspect.png"]
    bounds = (user.report / "bounds.yaml").read_text()
    assert "cannot tell the input gain" in bounds
    assert "/**" in yaml.safe_load(bounds)


def pushed(data, *stretches):
    derivatives = data.derivatives.copy()
    for start, stop in stretches:
        derivatives[start:stop, 1] += 6.0
    return Dataset(data.states, data.inputs, derivatives, data.noise)


@pytest.mark.parametrize("stretches", [[], [(700, 701)], [(0, 30), (1500, 1540)], [(900, 1100)]])
def test_bad_stretches_are_found_whole(sweep, stretches):
    data = pushed(sweep, *stretches)
    bad = bad_stretches(data, suggest(Pendulum(), data, Uncertainty(0, 0, rows=[1])), [(0, len(data))])
    assert (bad.spans if bad else []) == [(max(start - 15, 0), stop + 15) for start, stop in stretches]
    assert not bad or bad.noise < 0.1


def test_noise_everywhere_is_no_bad_stretch():
    data = plant(np.sin, 1.0, error=1.0)
    assert bad_stretches(data, suggest(Pendulum(), data, Uncertainty(0, 0, rows=[1])), [(0, 1000)]) is None


def test_the_printed_command_leaves_the_stretch_out(user, sweep):
    with Store.create(user.folder / "it's $a; rig.db", ["hinge"]) as store:
        store.append(store.add_source("sweep", "hash"), pushed(sweep, (900, 950)))
    before = store.path.read_bytes()
    user.store = store.path
    (command,) = (shlex.split(line) for line in user.inspects().splitlines() if "ccf data copy" in line)
    assert user.run(*command[2:]) == 0
    assert same_tuples(load_dataset(command[-1]), subset(sweep, np.r_[:885, 965 : len(sweep)]))
    assert store.path.read_bytes() == before


def test_a_copy_keeps_joints_and_sources(user):
    flags = ["--column", "torque=torque_1", "--column", "torque=none", "--out"]
    logs = AWKWARD / "two_joints_one_torque.csv", AWKWARD / "passive_joint_zero_torque.csv"
    old = user.folder / "old.db"
    new = user.folder / "new.db"
    assert user.run("import", *logs, *flags, old) == 0
    for stretches, message in (
        ("5-1396", "no tuple 1396"),
        ("0-1395", "would be left"),
        ("9-3", "FIRST-LAST"),
    ):
        assert user.run("copy", old, "--without", stretches, "--out", new) == 2
        assert message in user.text
        assert not new.exists()
    assert user.run("copy", old, "--without", "3", "--out", old) == 2
    assert "not overwritten" in user.text
    assert user.run("copy", old, "--without", "390-409,0", "--without", "395-400", "--out", new) == 0
    assert same_tuples(load_dataset(new), subset(load_dataset(old), np.r_[1:390, 410:1396]))
    with Store.open(new) as store:
        assert [source.spans for source in store.sources()] == [[(0, 389)], [(389, 1375)]]
    assert user.run("import", *logs, *flags, new) == 0
    assert "Added 0 tuples" in user.text


def test_the_signal_of_a_motor_that_is_off_gets_no_gain(user):
    first, second = report_on(user, "idle_motor.csv").split("Fitted model")[1].split("joint_2: ")
    assert "input gain not determined" in second
    assert "--column torque=none" in second
    assert " ± " in first
    assert "u_2" not in first + second
    assert "torque=none" not in first


def test_a_real_reaction_gets_no_gain(user):
    text = report_on(
        user, shared("dfki_double_pendulum/pendubot_swingup_400hz.csv"), "--torque-source effort"
    )
    first, second = text.split("Fitted model")[1].split("joint_2: ")
    assert " ± " in first
    assert " ± " not in second
    assert "--column torque=none" in second


@pytest.mark.parametrize(("rows", "words"), [(300, "in 60 of the 75 held-out"), (150, "that says little")])
def test_the_held_out_check_of_many_joints_rests_on_enough_tuples_or_says_so(user, rows, words):
    time = np.arange(rows + 1) / 100
    rates = np.array([1.0, 1.7, 2.3, 3.1])
    phases = time[:, None] * rates
    np.savez(
        user.folder / "a.npz", t=time, q=np.sin(phases), dq=rates * np.cos(phases), tau=np.sin(2 * phases)
    )
    assert words in report_on(user, user.folder / "a.npz")
