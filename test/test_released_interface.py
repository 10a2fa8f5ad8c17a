"""Whatever a release offered is still there, and still means the same. It may have grown."""

import json
import re
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from support import interface
from support.pendulum import ROOT, trajectory

from ccf_controller.cli.main import main
from ccf_controller.core import settings
from ccf_controller.core.declaration import declared
from ccf_controller.nodes.middleware import topics
from ccf_controller.runs.settings.arguments import ARGUMENTS, RunSettings
from ccf_controller.runs.settings.scenario import parse_overrides, resolve
from sim_pendulum.parameters import SimulatorParameters

NODES = {
    "controller": settings.ControllerSettings,
    "logger": settings.LoggerSettings,
    "watchdog": settings.WatchdogSettings,
    "recorder": settings.RecorderSettings,
    "simulator": SimulatorParameters,
}
RENAMED_CONSTANTS = {"GUARDING": "WATCHDOG_READY", "WISH": "DESIRED"}


@pytest.fixture(params=sorted((ROOT / "test" / "released").glob("*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text("utf-8"))


def plain(value):
    return list(value) if isinstance(value, tuple) else value


def test_python_names_and_signatures(released):
    today = interface.python_names()
    for name, parameters in released["python"].items():
        if name.startswith("gym.") and not find_spec("gymnasium"):
            continue
        assert today[name][: len(parameters)] == parameters, name
        assert all(default is not None for _, _, default in today[name][len(parameters) :]), name


def test_commands_and_flags(released):
    today = interface.commands(interface.parser_of_ccf(main))
    for command, flags in released["commands"].items():
        for flag, was in flags.items():
            assert set(was["choices"]) <= set(today[command][flag]["choices"]), (command, flag)
        required = {flag for flag, now in today[command].items() if now["required"]}
        assert required <= {flag for flag, was in flags.items() if was["required"]}, command


def test_settings_and_their_defaults(released):
    today = declared(RunSettings)
    for name, was in released["settings"].items():
        now = today[name]
        assert plain(now.default) == was["default"], name
        assert (name in ARGUMENTS) >= was["argument"], name
        assert now.low <= was["low"], name
        assert now.high >= was["high"], name
        assert now.live >= was["live"], name
        assert set(was["choices"]) <= set(now.choices), name
        assert bool(now.choices) <= bool(was["choices"]), name
    for scenario, changed in released["scenarios"].items():
        now = resolve(scenario, {})
        for name, was in released["settings"].items():
            assert plain(getattr(now, name)) == changed.get(name, was["default"]), (scenario, name)
        assert (ROOT / "launch" / f"{scenario}.launch.py").exists()


def test_nodes_and_topics(released):
    for kind, names in released["nodes"].items():
        assert set(names) <= set(declared(NODES[kind])), kind
    assert set(released["executables"]) <= set(re.findall(r'"(\w+) = ', (ROOT / "setup.py").read_text()))
    for name, topic in released["topics"].items():
        assert getattr(topics, RENAMED_CONSTANTS.get(name, name)) == topic


def test_simulated_runs_keep_their_files_columns_and_torques(released, tmp_path, monkeypatch, capsys):
    """Torques are pinned under ``sampled``, where each is the solution of the paper's problem.

    Under ``continuous`` the promise is the guarantee and the share of certified cycles, not the digits.
    In a run's settings, {root} is the checkout, and {runs}/N the folder of an earlier run.
    """
    monkeypatch.setattr(sys, "path", list(sys.path))
    for number, run in enumerate(released["torques"]):
        folder = tmp_path / str(number)
        given = [setting.format(root=ROOT, runs=tmp_path) for setting in run["settings"]]
        assert main(["simulate", run["scenario"], "--out", str(folder), "-p", *given]) == 0
        columns = trajectory(folder)
        names = run.get("columns", released["columns"])
        assert list(columns)[: len(names)] == names
        summary = capsys.readouterr().out
        if resolve(run["scenario"], parse_overrides(given)).guarantee == "continuous":
            certified = columns["status"] == "certified"
            assert certified[certified.argmax() :].mean() >= 0.98, run["settings"]
            assert " 0 of them false" in summary, run["settings"]
        else:
            torques = np.column_stack([columns[name] for name in names if name.startswith("torque")])
            assert torques[::20].ravel() == pytest.approx(run["every 20th"], abs=1e-6), run["settings"]
    assert set(released["files"]) <= {path.name for path in (tmp_path / "0").iterdir()}


@pytest.mark.slow
def test_diagnostic_keys(released, driver, controller_node):
    controller_node()
    report = driver.reads("certified")
    assert set(released["diagnostics"]) <= {pair.key for pair in report.values}
