"""``ccf data``, as a user calls it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rig import csv_text, simulate
from user import AWKWARD

from ccf_controller.cli.main import main
from ccf_controller.core.dataset import Dataset
from ccf_controller.data.store import Store, load_dataset
from ccf_controller.runs.settings.scenario import resolve


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(csv_text(simulate(20, noise=0.02) + [0, 3.0, 0, 0]))


def ccf(line):
    return main(line.split()) or 0


def test_from_a_log_to_a_certified_run(capsys):
    assert ccf("data import log.csv --out $a$.db --angle-offset 3 --velocity-noise 0.02 --joint $\\b$") == 0
    assert ccf("data inspect $a$.db --out report") == 0
    text = capsys.readouterr().out
    assert "not contradicted" in text
    assert "estimates" in text
    assert "Held-out check" in text
    assert Path("report/inspect.png").read_bytes().startswith(b"\x89PNG")
    assert resolve("stability", {"config": "report/fitted.yaml"}).mass != resolve("stability", {}).mass
    assert (
        ccf("simulate stability -p dataset:=$a$.db -p config:=report/bounds.yaml -p duration:=3 --out run")
        == 0
    )
    run = np.genfromtxt("run/trajectory.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert np.mean(run["status"] == "certified") >= 0.99

    assert ccf("data inspect $a$.db --out report") == 2
    assert "not overwritten" in capsys.readouterr().err


def test_second_import_adds_nothing_and_export_has_every_tuple(capsys):
    assert ccf("data import log.csv --out a.db") == ccf("data import log.csv --out a.db") == 0
    assert "Added 0 tuples" in capsys.readouterr().out
    assert ccf("data export a.db --out a.csv") == 0
    assert len(Path("a.csv").read_text().splitlines()) == len(load_dataset("a.db")) + 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("import absent.csv --out a.db", "absent.csv"),
        ("import log.csv --out a.db --angle-sign 2", "angle_sign"),
        ("import log.csv --out a.db --angle-offset nan", "angle_offset"),
        ("import log.csv --out a.db --velocity-noise -1", "--velocity-noise"),
        ("import log.csv --out a.db --column speed=2", "ROLE=NAME"),
        ("import log.csv --out a.db --torque-delay 100", "no window"),
        ("import log.csv --out log.csv/a.db", "log.csv/a.db"),
        ("export a.db --out a.csv", "does not exist"),
        ("inspect log.csv", "not a ccf store"),
    ],
)
def test_mistakes_exit_2_with_one_line(capsys, line, message):
    assert ccf(f"data {line}") == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert [path.name for path in Path().iterdir()] == ["log.csv"]


def test_the_logger_needs_no_heavy_library():
    script = (
        "import sys, ccf_controller.data.store, ccf_controller.data.stream;"
        "print(*{'scipy', 'numba', 'matplotlib', 'rosbags'} & set(sys.modules))"
    )
    root = Path(__file__).resolve().parents[2]
    assert subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True).strip() == ""


@pytest.mark.slow
def test_only_a_strict_inspection_fails_if_the_data_contradict_the_bounds(capsys):
    Path("short.csv").write_text(csv_text(simulate(2, noise=0.02)))
    assert ccf("data import short.csv --out a.db") == 0
    assert ccf("data inspect a.db --strict") == 0
    assert "CONTRADICTED" not in capsys.readouterr().out
    wrong = "-p mass:=0.2 -p lipschitz_f:=0.01 -p lipschitz_g:=0.01"
    assert ccf(f"data inspect a.db {wrong}") == 0
    assert ccf(f"data inspect a.db {wrong} --strict --out report") == 1
    assert capsys.readouterr().out.count("CONTRADICTED") == 2
    assert Path("report/bounds.yaml").exists()


def without(modules, *lines):
    """Run commands in a Python that lacks these modules, as well as links and what else Windows has not."""
    script = (
        f"import os, sys; sys.modules.update(dict.fromkeys({modules!r}))\n"
        "def refuse(*_, **__): raise OSError('not permitted')\n"
        "os.link = os.symlink = refuse\n"
        "for name in 'fork getuid nice sched_getaffinity sched_setscheduler'.split(): delattr(os, name)\n"
        "from ccf_controller.cli.main import main\n"
        f"print([main(['data', *line]) for line in {lines!r}])"
    )
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    assert "Traceback" not in done.stderr
    return done.stdout.splitlines()[-1], done.stderr


@pytest.mark.slow
def test_no_command_needs_linux():
    codes, _ = without(
        ["fcntl", "resource", "termios", "pty", "pwd", "grp", "rclpy"],
        ["import", str(AWKWARD / "bag_late_commands"), "--out", "bag.db"],
        ["import", "log.csv", "--angle-offset", "3", "--out", "a.db"],
        ["copy", "a.db", "--without", "200-1990", "--out", "b.db"],
        ["export", "b.db", "--out", "b.csv"],
        ["inspect", "b.db"],
    )
    assert codes == "[0, 0, 0, 0, 0]"


@pytest.mark.parametrize("modules", [["backports", "compression.zstd", "zstandard"], ["lz4"]])
def test_a_missing_compression_library_is_named_and_stops_only_bags(modules):
    Path("a.mcap.zstd").write_bytes(b"\x28\xb5\x2f\xfd")
    codes, errors = without(
        modules, ["import", "log.csv", "--out", "a.db"], ["import", "a.mcap.zstd", "--out", "a.db"]
    )
    assert codes == "[0, 2]"
    assert "takes the Python package" in errors
    assert errors.count("\n") == 1


def test_a_strict_inspection_of_a_cart(capsys):
    """Its pole stands still at 0.1 rad, which takes a force that the bounds do not allow."""
    config = Path(__file__).resolve().parents[1] / "released" / "19bf9b3" / "cart" / "rig.yaml"
    for name, angle in (("upright", 0.0), ("tilted", 0.1)):
        states = np.tile((0.0, angle, 0.0, 0.0), (500, 1))
        with Store.create(f"{name}.db", ["cart", "pole"], [0]) as store:
            store.append(store.add_source(name), Dataset(states, np.zeros((500, 1)), 0 * states))

    def inspect(*words):
        return main(["data", "inspect", "-p", f"config:={config}", *words])

    assert inspect("upright.db", "--strict") == 0
    assert inspect("tilted.db") == 0
    assert inspect("tilted.db", "--strict") == 1
    assert capsys.readouterr().out.count("The data contradict the bounds") == 2
