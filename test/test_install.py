"""What is installed, beside a ROS 2 from apt too, and what make runs. .ci/run checks an old pip."""

import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from support.pendulum import ROOT


def test_rosdep_is_asked_for_nothing_from_pip():
    keys = [key.text for key in ElementTree.parse(ROOT / "package.xml").getroot() if "depend" in key.tag]
    assert "rclpy" in keys
    assert not [key for key in keys if key.endswith("-pip")]


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize("major", [1, 2])
def test_make_keeps_the_systems_numpy_and_rclpy(tmp_path, major):
    (tmp_path / "numpy.py").write_text(f"__version__ = '{major}.26.4'")
    environment = {**os.environ, "ROS_DISTRO": "jazzy", "PYTHONPATH": str(tmp_path)}
    command = ["make", "--dry-run", "--always-make", "setup", f"PYTHON={sys.executable}"]
    plan = subprocess.check_output(command, cwd=ROOT, env=environment, text=True)
    installs = [line for line in plan.splitlines() if "--editable" in line]
    assert installs
    assert all(f'"numpy=={major}.*"' in line and "ros" not in line for line in installs)


def test_every_library_that_is_imported_is_declared():
    """One that only comes with another may be missing beside an older version of that."""
    sources = [path for name in ("ccf_controller", "sim_pendulum") for path in (ROOT / name).rglob("*.py")]
    statement = re.compile(r"^ *(?:from (\w+)[\w.]* import |import (\w+)[\w.]*(?: as \w+)?$)", re.MULTILINE)
    imported = {"".join(names) for path in sources for names in statement.findall(path.read_text("utf-8"))}
    declared = set(re.findall(r'"(\w+)[\w.]*>=', (ROOT / "setup.py").read_text("utf-8")))
    declared |= {key.text for key in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    assert {"numba", "rclpy"} <= imported
    assert imported - declared - sys.stdlib_module_names <= {
        "sim_pendulum",
        "yaml",  # PyYAML.
        "compression",  # In the standard library of Python 3.14, the only one that imports it.
        "coverage",  # Only looked for.
        "llvmlite",  # Part of numba, which pins it.
    }


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
@pytest.mark.parametrize("rig", ["lab", "cart", "rotary"])
def test_the_demo_runs_the_wide_set_with_the_timing_of_its_file(rig):
    command = ["make", "--dry-run", "--always-make", "demo", f"RIG={rig}"]
    plan = subprocess.check_output(command, cwd=ROOT, text=True).splitlines()
    (commission,) = [line for line in plan if "ccf simulate commission" in line]
    (run,) = [line for line in plan if "ccf run" in line]
    assert "age_max:=" in commission
    assert "/shield.yaml" in run
    assert "age_max" not in run
