"""The store keeps what it was given, through crashes, concurrent readers and full disks."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from rig import same_tuples
from user import User

from ccf_controller.core.dataset import Dataset
from ccf_controller.core.errors import CcfError
from ccf_controller.data import store as store_module
from ccf_controller.data.store import Store, load_dataset

HERE = Path(__file__).resolve().parent


def numbered(start, stop, joints=1):
    i = np.arange(start, stop, dtype=float)[:, None]
    return Dataset(i + np.arange(2 * joints), -i + np.arange(joints), i / 3 + np.arange(2 * joints), i[:, 0])


@pytest.fixture
def path(tmp_path):
    with Store.create(tmp_path / "a b?#%.db", ["it's; DROP"]) as store:
        store.append(store.add_source("first"), numbered(0, 10))
    return store.path


def test_any_range_reads_back_exactly(tmp_path):
    with Store.create(tmp_path / "two.db", ["a", "b"]) as store:
        assert store.read() is None
        source = store.add_source("test")
        for start, stop in ((0, 3), (3, 20_000), (20_000, 20_001)):
            store.append(source, numbered(start, stop, 2))
        assert len(store) == 20_001
        assert same_tuples(store.read(), numbered(0, 20_001, 2))
        assert same_tuples(store.read(8000, 500), numbered(8000, 8500, 2))
        assert same_tuples(store.read(19_999, 500), numbered(19_999, 20_001, 2))
        assert store.read(20_001) is None
        assert [(s.description, s.spans) for s in store.sources()] == [("test", [(0, 20_001)])]
        with pytest.raises(CcfError, match="2 joint"):
            store.append(source, numbered(0, 1))


def test_format_1_stays_readable():
    with Store.open(HERE / "format_1.db") as store:
        assert store.joints == ["pendulum_joint"]
        assert same_tuples(store.read(), numbered(0, 5))


def test_format_2_stays_readable():
    with Store.open(HERE / "format_2.db") as store:
        assert (store.joints, store.driven) == (["pole", "arm"], [1])
        whole = numbered(0, 5, 2)
        assert same_tuples(
            store.read(), Dataset(whole.states, whole.inputs[:, 1:], whole.derivatives, whole.noise)
        )


def test_format_2_with_samples_opens_whole(tmp_path):
    """An earlier release imported the first 60 rows of ``shift_53.csv`` into it."""
    rows = (HERE / "awkward" / "shift_53.csv").read_text().splitlines()[:61]
    log = np.loadtxt(rows, delimiter=",", skiprows=1)
    path = shutil.copy(HERE / "format_2_samples.db", tmp_path)
    with Store.open(path) as store:
        assert (store.joints, store.driven) == (["cart", "pole"], [0])
        assert len(store.read()) == len(store.sources()[0]) == 53
        (samples,) = store.samples()
    log[:, 2] = np.unwrap(log[:, 2])
    assert len(samples) == 57
    assert np.allclose(samples, log[np.round(samples[:, 0] / 0.02).astype(int)])

    user = User(tmp_path)
    flags = [f"--column={each}" for each in ("position=cart", "position=pole", "torque=u", "torque=none")]
    assert user.run("import", user.saves("\n".join(rows)), *flags, "--out", path) == 0
    assert "in the store already" in user.text
    assert user.run("import", HERE / "awkward" / "shift_53.csv", *flags, "--out", path) == 0
    assert "now count twice" in user.text
    with Store.open(path) as store:
        assert len(store.samples()) == 2


@pytest.mark.parametrize(("driven", "version"), [(None, 1), ([0, 1], 1), ([1], 2)])
def test_only_an_undriven_joint_raises_the_format(tmp_path, driven, version):
    Store.create(tmp_path / "a.db", ["a", "b"], driven).close()
    with closing(sqlite3.connect(tmp_path / "a.db")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (version,)


def test_inputs_must_fit_the_driven_joints(tmp_path):
    for driven in ([], [2], [1, 0], [0, 0]):
        with pytest.raises(CcfError, match="driven must be"):
            Store.create(tmp_path / "a.db", ["a", "b"], driven)
    with (
        Store.create(tmp_path / "a.db", ["a", "b"], [0]) as store,
        pytest.raises(CcfError, match="1 of them"),
    ):
        store.append(store.add_source("logger"), numbered(0, 3, 2))


def test_existing_file_is_not_overwritten(path):
    with pytest.raises(CcfError, match="exists already"):
        Store.create(path, ["other"])
    with Store.open(path) as store:
        assert (store.joints, len(store)) == (["it's; DROP"], 10)
        with pytest.raises(CcfError, match="reading only"):
            store.add_source("second")


def test_read_only_folder(path):
    path.chmod(0o444)
    path.parent.chmod(0o555)
    try:
        assert len(load_dataset(path)) == 10
        assert os.listdir(path.parent) == [path.name]
    finally:
        path.parent.chmod(0o755)


@pytest.mark.parametrize("content", [b"", b"time,position\n" * 100])
def test_foreign_file_is_named_and_left_alone(tmp_path, content):
    (tmp_path / "x.db").write_bytes(content)
    with pytest.raises(CcfError, match="not a ccf store"):
        Store.open(tmp_path / "x.db", write=True)
    assert (tmp_path / "x.db").read_bytes() == content


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 3", "newer store format 3"),
        ("PRAGMA user_version = 2", "damaged"),
        ("PRAGMA application_id = 0", "not a ccf store"),
        ("UPDATE blocks SET tuples = x'00'", "damaged"),
        ("UPDATE blocks SET start = 4", "damaged"),
        ("DELETE FROM blocks", "no tuples"),
    ],
)
def test_unusable_store_says_why(path, change, message):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute(change)
    with pytest.raises(CcfError, match=message):
        load_dataset(path)


def test_full_disk_loses_nothing(path):
    with Store.open(path, write=True) as store:
        store._db.execute("PRAGMA max_page_count = 20")
        with pytest.raises(CcfError, match="disk is full"):
            store.append(1, numbered(10, 50_000))
        store.append(1, numbered(10, 12))
    assert same_tuples(load_dataset(path), numbered(0, 12))


def test_size_limit(path, monkeypatch):
    assert store_module.MAX_TUPLES >= 10_000_000
    monkeypatch.setattr(store_module, "MAX_TUPLES", 15)
    with Store.open(path, write=True) as store, pytest.raises(CcfError, match="limit of 15"):
        store.append(1, numbered(10, 16))
    assert len(load_dataset(path)) == 10


def test_reading_while_writing(path):
    def write():
        with Store.open(path, write=True) as store:
            for start in range(10, 410, 10):
                store.append(1, numbered(start, start + 10))

    writer = threading.Thread(target=write)
    seen = []
    with Store.open(path) as store:
        writer.start()
        while writer.is_alive() or len(seen) < len(store):
            part = store.read(len(seen))
            seen += [] if part is None else part.noise.tolist()
    assert seen == list(range(410))


def test_kill_during_a_write_keeps_all_earlier_ones(path):
    script = f"""
import os, signal, numpy as np
from ccf_controller.core.dataset import Dataset
from ccf_controller.data.store import Store
store = Store.open({json.dumps(str(path))}, write=True)
ones = lambda n: Dataset(np.ones((n, 2)), np.ones((n, 1)), np.ones((n, 2)))
store.append(1, ones(5))
with store.transaction():
    store.append(1, ones(200_000))
    os.kill(os.getpid(), signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=HERE.parents[1]).returncode == -9
    assert path.stat().st_size > 1_000_000  # The unfinished write had reached the file.
    assert len(load_dataset(path)) == 15
    assert len(load_dataset(shutil.copy(path, path.with_name("copy.db")))) == 15
