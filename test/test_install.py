"""The install route beside a ROS 2 from apt. .ci/run checks it with an old pip."""

import os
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
