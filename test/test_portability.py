"""Without ROS, the library uses nothing that only Linux has."""

import os
import shutil
import subprocess
import sys
import textwrap

import pytest
from support.pendulum import ROOT

from ccf_controller.control.compiler import is_available
from ccf_controller.control.compiler.cache import kernel_cache

pytestmark = pytest.mark.slow

USES = """
import math
import gymnasium
import ccf_controller as ccf
from ccf_controller.cli.main import main
from ccf_controller.gym import Shield
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator
from support.pendulum import controller

assert controller().solve([0.8, 0.1], [0]).status == "certified"

rig = rig_named("lab")
simulator = Simulator(rig.plant, 0.01, rig.physics)
experiment = ccf.Commissioning(out="rig", torque_limit=2)
cycles = 0
while not experiment.done:
    simulator.step(experiment.step(cycles / 100, simulator.measure()[0]).input)
    cycles += 1
result = experiment.design()
assert result.proved, result

loop = ccf.ControlLoop(config=result.config, swing_up=False)
statuses = [loop.step(k / 100, 0.0).status for k in range(4)]
assert "certified" in statuses, statuses

loop = ccf.ControlLoop(controller="nominal", rate=20, torque_limit=2, state_timeout=0.2)
env = Shield(gymnasium.make("Pendulum-v1"), loop, lambda seen: math.atan2(seen[1], seen[0]))
env.reset(seed=0)
assert "ccf" in env.step([1.0])[-1]

for command in (
    "export rig/dataset.db --out tuples.csv",
    "import tuples.csv --out again.db",
    "import rig/trajectory.csv --out logged.db",
    "copy again.db --without 0 --out copied.db",
    "inspect copied.db",
):
    assert main(["data", *command.split()]) == 0, command
"""


def as_on_windows(script, folder, **variables):
    (folder / "script.py").write_text(textwrap.dedent(script), encoding="utf-8")
    paths = os.pathsep.join([str(ROOT / "test"), os.environ["PYTHONPATH"]])
    env = {**os.environ, "PYTHONPATH": paths, "PYTHONWARNDEFAULTENCODING": "1", **variables}
    command = [sys.executable, ROOT / "test" / "support" / "as_on_windows.py", "script.py"]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, encoding="utf-8", timeout=900)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("import fcntl", "No module named 'fcntl'"),
        ("import os; os.nice(0)", "no attribute 'nice'"),
        ("from signal import SIGKILL", "cannot import name 'SIGKILL'"),
        ("open('script.py').close()", "EncodingWarning"),
        ("import os; held = open('a', 'wb'); os.replace('a', 'b')", "os.rename of the open file"),
    ],
)
def test_the_imitation_refuses_what_windows_would(script, words, tmp_path):
    result = as_on_windows(f"__name__ = 'ccf_controller.example'; {script}", tmp_path)
    assert result.returncode == 1
    assert words in result.stderr


def test_controllers_commissioning_the_shield_and_the_data_commands_need_no_linux(tmp_path):
    pytest.importorskip("gymnasium")
    assert is_available()
    cache = tmp_path / "cache" / "ccf_controller" / kernel_cache().folder.name
    shutil.copytree(kernel_cache().folder, cache)
    for checksum in cache.rglob("problem.prepare.sha256"):  # So that the workers are started too.
        checksum.unlink()
    result = as_on_windows(USES, tmp_path, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=str(tmp_path / "cache"))
    assert result.returncode == 0, result.stderr
    assert "Compiling the solver" in result.stderr
    assert "so the solver is ECOS" not in result.stderr
