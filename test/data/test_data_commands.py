"""``ccf data``, as a user calls it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from rig import csv_text, simulate

from ccf_controller.cli.main import main
from ccf_controller.data.store import load_dataset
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
    assert "not contradicted" in text and "estimates" in text and "Held-out check" in text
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
    assert message in error and error.count("\n") == 1
    assert [path.name for path in Path().iterdir()] == ["log.csv"]


def test_the_logger_needs_no_heavy_library():
    script = (
        "import sys, ccf_controller.data.store, ccf_controller.data.stream;"
        "print(*{'scipy', 'numba', 'matplotlib', 'rosbags'} & set(sys.modules))"
    )
    root = Path(__file__).resolve().parents[2]
    assert subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True).strip() == ""
