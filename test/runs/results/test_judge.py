import re
from types import SimpleNamespace

import numpy as np
import pytest
from support.pendulum import ROOT, pairs

from ccf_controller.cli.main import main
from ccf_controller.runs.results.judge import Judge, conclude, count_false, is_released
from ccf_controller.runs.start.offline import simulate
from ccf_controller.runs.start.preparation import prepare
from sim_pendulum.parameters import Physics
from sim_pendulum.plant import TruePendulum
from sim_pendulum.simulator import Simulator
from sim_pendulum.truth import Truth, TruthLog


def test_a_plant_that_is_held_for_a_late_first_command_is_not_yet_released():
    simulator = Simulator(TruePendulum(), 0.01, Physics())
    log = TruthLog(simulator)
    stamps = 100 + np.arange(4) / 100
    for k, stamp in enumerate(stamps):
        log.measured(stamp)
        if k >= 2:
            simulator.step(np.ones(1))
            log.stepped()
    truth = Truth.from_numbers(np.array(log.numbers), 1)
    assert is_released(truth, stamps).tolist() == [False, False, True, True]


def test_a_set_without_a_decay_rate_is_judged_by_whether_it_is_left():
    """The pendulum falls from rest, so the angle rises in every cycle, and passes 0.15 rad in one of them."""
    simulator = Simulator(TruePendulum(), 0.01, Physics(initial_state=(0.1, 0.0)))
    log = TruthLog(simulator)
    stamps = np.arange(40) / 100
    angles = []
    for stamp in stamps:
        log.measured(stamp)
        simulator.step(np.zeros(1))
        log.stepped()
        angles.append(simulator.state[0])
    limit = SimpleNamespace(value=lambda x: x[0] - 0.15, promises_decay=False)
    truth = Truth.from_numbers(np.array(log.numbers), 1)
    excess = Judge([limit], wrapped=[True]).while_held(truth, stamps, np.zeros((40, 1)))
    assert excess == pytest.approx(np.array(angles) - 0.15)
    assert 0 < count_false(excess) < 40


def verdict_of(folder, **settings):
    run = prepare("stability", {"out": folder, "duration": 1.5, **settings}, offline=True)
    simulate(run, progress=False)
    return conclude(run).verdict


@pytest.mark.parametrize("mounting", [{}, {"angle_offset": 1.0, "angle_sign": -1}])
def test_a_sampled_cycle_is_judged_at_its_sample_however_late_its_torque_acts(tmp_path, mounting):
    verdict = verdict_of(tmp_path, command_delay=0.05, **mounting)
    assert len(verdict.promised) > 20
    assert count_false(verdict.promised) == 0
    assert count_false(verdict.throughout) > 0


WEAKER = TruePendulum(mass=7.0)


def test_data_of_another_plant_make_sampled_cycles_false(tmp_path):
    prepare("stability", {"out": tmp_path / "paper"})
    verdict = verdict_of(
        tmp_path / "weaker", plant=f"{__name__}:WEAKER", dataset=tmp_path / "paper" / "grid.db"
    )
    assert verdict.promised[0] > 1


def test_a_push_counts_at_the_sample(tmp_path):
    """At 10 Hz, a push comes in every period. The first cycle is the same but for that."""
    calm = verdict_of(tmp_path / "calm", rate=10, duration=0.1)
    pushed = verdict_of(tmp_path / "pushed", rate=10, duration=0.1, push_torque=5, push_interval=0.1)
    assert pushed.promised[0] != pytest.approx(calm.promised[0], abs=1e-3)


def test_after_commissioning_the_summary_leads_with_the_result(tmp_path, capsys):
    assert main(["simulate", "commission", "--out", str(tmp_path), "-p", "rig:=lab", "duration:=0.5"]) == 1
    summary = capsys.readouterr().out
    assert summary.startswith("Nothing is proved")
    assert "certified" not in summary.partition("The experiment")[2]
    assert "cycles         50 in 0.50 s" in summary


@pytest.mark.parametrize("start", [2.3, 3.98])
def test_near_either_stop_the_summary_gives_the_barrier_of_that_stop(start, tmp_path, capsys):
    config = ROOT / "test" / "released" / "stops" / "lab" / "rig.yaml"
    given = pairs({"config": config, "rig": "lab", "initial_state": [start, 0], "duration": 0.3})
    assert main(["simulate", "safety", "--out", str(tmp_path), "-p", *given]) == 0
    at_the_end = float(re.search(r"(\S+) at the end", capsys.readouterr().out)[1])
    assert -0.2 < at_the_end < 0
