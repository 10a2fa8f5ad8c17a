"""The kernel's loop for one joint, held to the filter's own; and the machine code to its source."""

import copy
import math
from dataclasses import replace

import numpy as np
import pytest
from support.pendulum import ROOT

import ccf_controller as ccf
from ccf_controller.control.compiler import compilation, is_available
from ccf_controller.control.guarantee import safety_filter
from ccf_controller.control.guarantee.kernel.hold import settle
from ccf_controller.control.guarantee.safety_filter import SafetyFilter
from sim_pendulum.rigs import rig_named
from sim_pendulum.simulator import Simulator

FILES = {"ellipse": ("lab_1", 0.0, 2.0), "stops": ("stops/lab", math.pi, 5.0)}


def loop_of(name):
    return ccf.ControlLoop(config=ROOT / "test" / "released" / FILES[name][0] / "rig.yaml", swing_up=False)


def adversarial_run(name, seed, count=300):
    """Return the calls and decisions of a run. A push at its end leaves no torque that can be certified."""
    (_, middle, limit) = FILES[name]
    rig = rig_named("lab")
    random = np.random.default_rng(seed)
    simulator = Simulator(rig.plant, 0.01, replace(rig.physics, initial_state=(middle, 0.0)))
    wishes = np.repeat(random.uniform(-1.5 * limit, 1.5 * limit, count), random.integers(1, 50, count))
    loop = loop_of(name)
    calls = []
    decisions = []
    for k, wish in enumerate(wishes[:count]):
        calls.append((k / 100, simulator.measure()[0], None, wish))
        decisions.append(loop.step(*calls[-1]))
        simulator.step(decisions[-1].input + 2 * limit * (k > count - 15))
    assert (
        sum(abs(d.input[0] - np.clip(c[3], -limit, limit)) > 0.1 for c, d in zip(calls, decisions))
        > count / 8
    )
    return calls, decisions


def assert_same(name, calls, decisions):
    loop = loop_of(name)
    for call, expected in zip(calls, decisions):
        decision = loop.step(*call)
        assert decision.status == expected.status
        assert [*decision.input, *decision.margins] == pytest.approx(
            [*expected.input, *expected.margins], abs=1e-6
        )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", FILES)
def test_the_kernels_loop_decides_as_the_filters(name, seed, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(SafetyFilter, "_settle_in_python", lambda *_: pytest.fail("the kernel gave up"))
        run = adversarial_run(name, seed)
    assert min(decision.margin for decision in run[1][-15:]) < 0
    monkeypatch.setattr(SafetyFilter, "_settle_in_kernel", lambda *_: None)
    assert_same(name, *run)


def test_the_filter_starts_over_where_the_kernel_gives_up(monkeypatch):
    run = adversarial_run("ellipse", 3)
    bind = safety_filter.compiled_for

    def giving_up(function, *records):
        call = bind(function, *records)
        return (lambda slot: call(slot) and False) if function is settle else call

    monkeypatch.setattr(safety_filter, "compiled_for", giving_up)
    assert_same("ellipse", *run)


def test_the_machine_code_decides_as_its_source(monkeypatch):
    assert is_available()
    run = adversarial_run("ellipse", 4, 60)
    kept = {"tree.find_violators", "ranges.find_ranges"}
    monkeypatch.setattr(compilation.state, "deferred", True)
    monkeypatch.setattr(
        compilation.state, "compiled", {f: at for f, at in compilation.state.compiled.items() if f in kept}
    )
    assert_same("ellipse", *run)


def test_a_copy_of_a_loop_goes_on_alike_in_arrays_of_its_own():
    calls, decisions = adversarial_run("ellipse", 5, 100)
    loop = loop_of("ellipse")
    for call in calls[:50]:
        loop.step(*call)
    for each in (copy.deepcopy(loop), loop):
        assert [each.step(*call).input[0] for call in calls[50:]] == [d.input[0] for d in decisions[50:]]
