"""What a design says and writes, whatever kind of rig it is for."""

import html
from dataclasses import replace

import numpy as np
import pytest
from support.rough import values_of

import ccf_controller as ccf
from ccf_controller.core.errors import CcfError
from ccf_controller.core.settings import ControllerSettings
from ccf_controller.design.pipeline import DesignSteps, write_design
from ccf_controller.design.report import Context
from ccf_controller.design.result import Assumption, Design, ProvedSet, Recording, Stall, Table

SMALL = ProvedSet(
    "holds it", "the small set is never left", ["In full."], {"level": 0.1}, [], Stall(0.01, 0.5)
)
WIDE = ProvedSet("is for a policy", "the wide set is never left", ["Also."], {"level": 1.0}, [])


def proved(**changes):
    assumptions = {"rate": Assumption(100.0, "given")}
    design = Design(assumptions=assumptions, parameters={"rate": 100.0}, region=SMALL, shield=WIDE)
    return replace(design, **changes)


def written(design, folder, **changes):
    return write_design(design, Context("log.db", folder, ["joint"], {})._replace(**changes))


def test_each_file_has_its_own_set_and_the_summary_says_what_it_is_for(tmp_path):
    result = written(proved(), tmp_path, wiring={"namespace": "arm"})
    assert values_of(result.config) == {"rate": 100.0, "level": 0.1, "namespace": "arm"}
    assert values_of(result.shield) == {"rate": 100.0, "level": 1.0, "namespace": "arm"}
    assert "rig.yaml       holds it" in str(result)
    assert "shield.yaml    is for a policy" in str(result)


def test_a_single_set_serves_both_files(tmp_path):
    result = written(proved(shield=None), tmp_path)
    assert values_of(result.shield) == values_of(result.config)


@pytest.mark.parametrize("condition", ["bounds hold", "start inside the set", "timely", "zero torque"])
def test_the_headline_states_the_conditions_that_remain(tmp_path, condition):
    assert condition in str(written(proved(), tmp_path)).splitlines()[0]


def test_a_contact_comes_before_the_word_proved(tmp_path):
    result = written(proved(warnings=["The joint reached its stop."]), tmp_path)
    start = "Warning: The joint reached its stop. Proved:"
    assert str(result).startswith(start)
    assert start in (tmp_path / "report.html").read_text("utf-8")
    assert start in result.shield.read_text("utf-8")


def test_a_user_of_python_is_shown_python(tmp_path):
    summary = str(written(proved(), tmp_path / "a b", is_from_python=True))
    assert f"ccf.ControlLoop(config='{tmp_path}/a b/shield.yaml')" in summary
    assert "ros2" not in summary
    assert f"config:='{tmp_path}/c d/rig.yaml'" in str(written(proved(), tmp_path / "c d"))


def test_stalls_are_stated_beside_the_timeout_and_the_longest_one_seen(tmp_path):
    summary = str(written(proved(), tmp_path, longest_hold=0.03))
    assert "rig.yaml survives a command that stands 10.0 ms too long, once in 0.5 s." in summary
    assert "shield.yaml is not proved to survive any stall." in summary
    assert "After a stall of 40.0 ms, state_timeout sends zero torque." in summary
    assert "The longest stall in the experiment was 20.0 ms, too short for that." in summary


def test_a_stall_is_survived_only_until_the_timeout_sends_zero(tmp_path):
    summary = str(written(proved(), tmp_path, wiring={"state_timeout": 0.013}, longest_hold=0.03))
    assert "stands 3.0 ms too long" in summary
    assert "20.0 ms, which is long enough for that." in summary


def test_text_stays_text(tmp_path):
    words = "<script>\nlevel: 9"
    design = proved(warnings=[words], findings=[words, Table([words], [[words]])])
    result = written(design, tmp_path, source=words)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script>" not in page
    assert page.count(html.escape(words)) == 5
    assert values_of(result.config)["level"] == 0.1


class Steps(DesignSteps):
    """Notes the steps that ran, and raises ``error`` in the one named ``failing``."""

    def __init__(self, failing, error, failure=""):
        super().__init__(ControllerSettings(), Recording(["joint"], failure=failure), {})
        self.failing = failing
        self.error = error
        self.ran = []

    def note(self, step):
        self.ran.append(step)
        if step == self.failing:
            raise self.error

    def fit(self):
        self.note("fit")

    def bound(self):
        self.note("bound")

    def validate(self):
        self.note("validate")

    def prove(self):
        self.note("prove")
        self.design.region = SMALL

    def report(self):
        self.note("report")


def test_only_the_report_follows_a_step_that_fails():
    steps = Steps("bound", CcfError("the data lack this"))
    assert steps.run().failure == "the data lack this"
    assert steps.ran == ["fit", "bound", "report"]


def test_nothing_is_proved_after_a_failed_experiment():
    design = Steps(None, None, failure="it fell").run()
    assert design.region is None
    assert design.failure == "it fell"


@pytest.mark.parametrize("step", ["fit", "prove", "report"])
@pytest.mark.parametrize("error", [ValueError("NaN"), np.linalg.LinAlgError("singular"), ZeroDivisionError()])
def test_a_numerical_error_becomes_a_failure(step, error):
    design = Steps(step, error).run()
    assert design.failure.startswith("a computation failed on these data")
    assert design.region is None


def test_the_users_mistake_is_raised():
    with pytest.raises(ccf.InputError, match="mistake"):
        Steps("prove", ccf.InputError("a mistake")).run()
