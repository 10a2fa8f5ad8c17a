"""No rows are stored twice without a word."""

import shlex
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rig import csv_text, same_tuples, simulate
from user import AWKWARD, User

from ccf_controller.data.store import Store, load_dataset


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


def adds(user, path, flags=""):
    before = len(load_dataset(user.store))
    assert user.run("import", path, *shlex.split(flags), "--out", user.store) == 0, user.text
    return len(load_dataset(user.store)) - before


@pytest.mark.parametrize(
    "flags",
    [
        "--column velocity=none",
        "--column torque=none",
        "--column time=none --rate 100",
        "--column position=position[rev] --column velocity=velocity[rev/s]",
    ],
)
def test_other_flags_add_nothing(user, flags):
    user.imports("clean.csv")
    assert adds(user, AWKWARD / "clean.csv", flags) == 0
    assert "in the store already" in user.text
    assert "to replace them, import into a new store" in user.text


def test_the_advice_replaces_one_source_of_several(user):
    other = len(user.imports("log.mat"))
    adds(user, AWKWARD / "clean.csv")
    adds(user, AWKWARD / "clean.csv", "--column velocity=none")
    words = shlex.split(user.text.split("`")[1])
    user.store = user.folder / "new.db"
    assert user.run(*words[2:-1], user.store) == 0
    assert len(load_dataset(user.store)) == other
    assert adds(user, AWKWARD / "clean.csv", "--column velocity=none") > 480


def test_an_overlap_is_measured_and_another_run_is_no_overlap(user):
    log = simulate(12, noise=0.02)
    user.imports(user.saves(csv_text(log[:600]), "half.csv"))
    assert adds(user, user.saves(csv_text(log), "whole.csv")) > 1100
    assert float(user.text.partition("about ")[2].partition("%")[0]) == pytest.approx(50, abs=12)
    assert adds(user, user.saves(csv_text(simulate(6, seed=1)), "half.csv")) > 500
    assert "already" not in user.text


def test_an_export_adds_only_what_its_store_lacks(user):
    data = user.imports("clean.csv")
    path = user.folder / "a.npz"
    assert user.run("export", user.store, "--out", user.folder / "a.csv") == 0
    assert adds(user, user.folder / "a.csv") == 0
    assert "in the store already" in user.text
    np.savez(path, **{**vars(data), "inputs": data.inputs + (np.arange(len(data)) < 10)[:, None]})
    assert adds(user, path) == 10
    assert "left out 489" in user.text


def test_a_store_with_only_the_older_hashes(user):
    user.imports("clean.csv")
    with closing(sqlite3.connect(user.store)) as database, database:
        database.execute("UPDATE sources SET fingerprint = substr(fingerprint, 1, 64)")
    assert adds(user, AWKWARD / "clean.csv") == 0
    assert adds(user, AWKWARD / "clean.csv", "--column velocity=none")
    assert "already; if the rows" in user.text


@pytest.mark.parametrize("number", [1, 2])
def test_stores_of_each_format_take_an_import_and_stay_whole(user, number):
    user.store = shutil.copy(AWKWARD.parent / f"format_{number}.db", user.folder / "old.db")
    old = load_dataset(user.store)
    np.savez(user.folder / "a.npz", **{**vars(old), "states": old.states + 0.01})
    with Store.open(user.store) as store:
        flags = " ".join(f"--column torque={'inputs' if j in store.driven else 'none'}" for j in range(2))
    flags *= number == 2
    assert adds(user, user.folder / "a.npz", flags) == len(old)
    new = load_dataset(user.store)
    assert same_tuples(type(old)(*(values[: len(old)] for values in vars(new).values())), old)
