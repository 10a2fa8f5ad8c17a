"""The manual's code runs, its tables are current, and its links lead somewhere."""

import doctest
import importlib
import re
import runpy
import shlex
import subprocess
import sys

import pytest
from support.pendulum import ROOT, certified_share, command, trajectory

import ccf_controller as ccf
from ccf_controller.core.declaration import declared
from ccf_controller.runs.settings.arguments import RunSettings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_your_own_system_in_under_40_lines(tmp_path):
    page = (ROOT / "docs" / "own-system.md").read_text("utf-8")
    module, config, shell, script = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)[:4]
    assert (module + config + shell).count("\n") < 40
    (tmp_path / "cart.py").write_text(module, "utf-8")
    (tmp_path / "cart.yaml").write_text(config, "utf-8")
    for line in shell.splitlines():
        summary = command(*shlex.split(line)[1:], cwd=tmp_path).stdout
    columns = trajectory(tmp_path / "guarded")
    assert certified_share(columns) == 1
    assert " 0 of them false" in summary
    assert 0.9 < columns["theta"].max() <= 1
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.startswith("certified [-")


@pytest.mark.nodes
def test_the_tutorial(tmp_path):
    """Its commands run as printed, and each step ends as its text says."""
    pytest.importorskip("rclpy", reason="it comes with the extra ros")
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    outputs = []
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", page, re.DOTALL):
        if language == "sh":
            outputs.append(command(*shlex.split(code)[1:], cwd=tmp_path).stdout)
        else:
            outputs.append(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True))
    _, _, imported, _, commissioned, _, policy, _ = outputs
    assert abs(trajectory(tmp_path / "nominal")["true_theta"]).max() > 2
    assert "tuples to sweep.db" in imported
    assert abs(trajectory(tmp_path / "robust")["theta"][-1]) < 0.2
    assert commissioned.startswith("Proved")
    assert 0.55 < abs(trajectory(tmp_path / "shielded")["true_theta"][300:]).max() < 0.79
    assert policy.startswith("certified [-1.")
    assert "refuted" in trajectory(tmp_path / "pushed")["status"]


def test_the_readme_example(tmp_path):
    page = (ROOT / "README.md").read_text("utf-8").partition("## From Python")[2]
    shell, script = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    command(*shlex.split(shell, comments=True)[1:], cwd=tmp_path)
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.startswith("certified [-6.")


@pytest.fixture(scope="module")
def reference():
    pytest.importorskip("gymnasium", reason="it comes with the extra gym")
    return runpy.run_path(str(ROOT / "docs" / "update_reference.py"))


@pytest.mark.parametrize("page", ["settings", "python"])
def test_the_reference_is_current(reference, page):
    written = reference[page.upper()].read_text("utf-8")
    assert written == reference[f"{page}_page"](), "run python docs/update_reference.py"


def test_the_reference_has_every_public_name_and_setting(reference):
    names = {thing.__name__ for things in reference["PUBLIC"].values() for thing in things}
    assert names == {*ccf.__all__, "Shield"}
    listed = set(re.findall(r"^\| \**`(\w+)`", reference["settings_page"](), re.MULTILINE))
    assert listed >= {*declared(RunSettings), *reference["COMMON"], *reference["COMMISSIONED"]}


@pytest.mark.parametrize("name", sorted({*ccf.__all__, "Shield"} - {"CcfError", "CcfWarning"}))
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = ccf
    if name == "Shield":
        pytest.importorskip("gymnasium", reason="it comes with the extra gym")
        module = importlib.import_module("ccf_controller.gym")
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(getattr(module, name), name, globs={}):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
