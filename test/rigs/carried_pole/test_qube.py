"""Three runs of a real Quanser QUBE-Servo."""

from pathlib import Path

import pytest
import yaml

from ccf_controller.cli.main import main

pytestmark = pytest.mark.slow

COLUMNS = ("position=theta", "position=alpha", "torque=plant_input", "torque=none")


def imported(store, *runs):
    folder = Path(__file__).resolve().parents[4] / "shared" / "data" / "qube"
    if not folder.is_dir():
        pytest.skip(f"the QUBE's logs are not in {folder}")
    flags = ["--joint", "arm,pole", *(word for column in COLUMNS for word in ("--column", column))]
    assert (
        main(["data", "import", *(str(folder / f"run_{n}.csv") for n in runs), "--out", str(store), *flags])
        == 0
    )
    return str(store)


@pytest.mark.parametrize("third", [1, 2, 3])
def test_two_runs_give_a_proof_whose_bounds_stand_on_the_third_and_a_wrong_model_does_not(
    third, tmp_path, capsys
):
    two = imported(tmp_path / "two.db", *sorted({1, 2, 3} - {third}))
    one = imported(tmp_path / "one.db", third)
    assert main(["design", two, "--out", str(tmp_path / "rig"), "-p", "kind:=rotary"]) == 0
    assert "the pole stays within" in capsys.readouterr().out
    config = tmp_path / "rig" / "shield.yaml"
    inspect = ["data", "inspect", one, "-p", f"config:={config}"]
    assert main([*inspect, "--out", str(tmp_path / "same")]) == 0
    report = capsys.readouterr().out
    assert "The bounds stand" in report
    assert "agrees in all 9,499 cycles" in report
    inertia, *others = yaml.safe_load(config.read_text("utf-8"))["/**"]["ros__parameters"]["dynamics"]
    assert (
        main([*inspect, "-p", f"dynamics:={[1.2 * inertia, *others]}", "--out", str(tmp_path / "wrong")]) == 0
    )
    report = capsys.readouterr().out
    assert "The data contradict the bounds" in report
    assert "refutes them" in report
