"""Inspection on plants whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from rig import acceleration, recording, simulate

from ccf_controller.control.socp.robust import RobustController
from ccf_controller.control.task import Task
from ccf_controller.core.dataset import Dataset, subset
from ccf_controller.core.model import Pendulum, predict
from ccf_controller.core.uncertainty import Uncertainty
from ccf_controller.data.conversion import tuples_of
from ccf_controller.data.readers.source import ImportOptions
from ccf_controller.data.store import Store
from ccf_controller.design.inspection.bounds import Contradictions, HoldOut, split, suggest
from ccf_controller.design.inspection.findings import Findings
from ccf_controller.design.inspection.fit import ModelFit
from ccf_controller.design.inspection.margin_map import margin_map
from ccf_controller.design.inspection.report import report
from ccf_controller.runs.settings.scenario import resolve

TRUE_BOUNDS = Uncertainty(1.587302, 1.875577, rows=[1])
RIG = Pendulum(mass=1.2, length=0.5, gravity=10.0, damping=0.05)


@pytest.fixture(scope="module")
def sweep():
    return tuples_of(recording(simulate(30, noise=0.02)), ImportOptions(), [])[0]


def scattered(plant=RIG, count=600, angles=(-1.0, 1.0), error=0.1):
    """Tuples whose errors are not declared."""
    random = np.random.default_rng(0)
    states = np.column_stack((random.uniform(*angles, count), random.uniform(-1, 1, count)))
    inputs = random.uniform(-5, 5, (count, 1))
    derivatives = predict(plant, states, inputs) + random.uniform(-error, error, (count, 1)) * [0, 1]
    return Dataset(states, inputs, derivatives)


def stored(tmp_path, data, joints=("hinge",)):
    with Store.create(tmp_path / "data.db", joints) as store:
        store.append(store.add_source("test"), data)
    return store.path


def test_fit_recovers_a_pendulum():
    fitted = ModelFit(scattered()).pendulum(10.0)
    assert (fitted.mass, fitted.length, fitted.damping) == pytest.approx((1.2, 0.5, 0.05), rel=0.03)


def test_fit_says_what_is_in_its_way():
    data = scattered()
    assert "opposite sign" in ModelFit(Dataset(data.states, -data.inputs, data.derivatives)).obstacle
    assert "--angle-offset" in ModelFit(scattered(replace(RIG, gravity=-10.0))).obstacle
    assert (
        "do not determine" in ModelFit(Dataset(data.states, 0 * data.inputs - 5, data.derivatives)).obstacle
    )


def test_suggestion_lies_just_above_the_truth(sweep):
    bounds = suggest(Pendulum(), sweep, TRUE_BOUNDS).uncertainty
    assert TRUE_BOUNDS.lipschitz_f <= bounds.lipschitz_f <= 2 * TRUE_BOUNDS.lipschitz_f
    assert TRUE_BOUNDS.lipschitz_g <= bounds.lipschitz_g <= 2 * TRUE_BOUNDS.lipschitz_g
    assert bounds.noise < 0.05


def test_undeclared_noise_is_found_and_covered():
    data = scattered()
    suggestion = suggest(RIG, data, TRUE_BOUNDS)
    assert 0.1 <= suggestion.uncertainty.noise <= 0.15
    assert Contradictions(suggestion, data, suggestion.uncertainty).refuted == 0
    assert Contradictions(suggestion, data, replace(suggestion.uncertainty, noise=0.0)).refuted > 0


def test_predicted_interval_holds_the_true_acceleration(sweep):
    task = Task.from_settings(resolve("stability", {}))
    bounds = suggest(task.model, sweep, TRUE_BOUNDS).uncertainty
    controller = RobustController(task.model, task.certificates, sweep, bounds)
    for angle, speed, torque in np.random.default_rng(1).uniform((-0.1, -0.3, -8), (0.9, 0.3, 8), (100, 3)):
        low, high = controller.error_range([angle, speed], [torque], 1)
        expected = predict(task.model, np.array([[angle, speed]]), np.array([[torque]]))[0, 1]
        assert low <= acceleration(angle, torque) - expected <= high


def test_dry_friction_that_hides_in_the_error_bounds_is_covered():
    data = scattered(count=4000, error=0.05)
    derivatives = data.derivatives - 0.1 * np.sign(data.states[:, 1:]) * [0, 1]
    data = Dataset(data.states, data.inputs, derivatives, np.full(len(data), 0.15))
    bounds = suggest(RIG, data, TRUE_BOUNDS).uncertainty
    assert 0.2 <= bounds.noise <= 0.3
    assert bounds.lipschitz_f < 0.05
    task = Task.from_settings(resolve("stability", {}))
    controller = RobustController(RIG, task.certificates, data, bounds)
    for angle in np.linspace(-0.9, 0.9, 20):
        low, high = controller.error_range([angle, 0.0], [0.0], 1)
        assert low <= -0.1
        assert high >= 0.1  # At rest, friction may act either way.


def test_hold_out_notices_a_plant_that_changed():
    data = scattered()
    earlier, later = (subset(data, part) for part in split([(0, len(data))]))
    check = HoldOut(RIG, earlier, later, TRUE_BOUNDS)
    assert check.inside >= 0.95
    assert check.model_width < check.width < 1.0
    assert HoldOut(RIG, earlier, scattered(replace(RIG, mass=1.5), 100), TRUE_BOUNDS).inside < 0.3


def test_the_faulty_tuple_is_named(sweep, tmp_path):
    derivatives = sweep.derivatives.copy()
    derivatives[1234, 1] += 5.0
    path = stored(tmp_path, Dataset(sweep.states, sweep.inputs, derivatives, sweep.noise))
    findings = Findings(path, resolve("stability", {}))
    assert findings.configured.tuples[0] == 1234
    text = report(findings)
    assert "CONTRADICTED" in text
    assert "A few tuples set the noise" in text
    assert "the suggested bounds" in text


def test_data_where_the_map_asks_for_them_help():
    task = Task.from_settings(resolve("stability", {"lipschitz_f": "10", "lipschitz_g": "5"}))
    data = scattered(angles=(0.4, 0.8), error=0.0)
    chart = margin_map(task, data, suggest(task.model, data, TRUE_BOUNDS).surrogate, 0)
    region = chart.wanted()[0]
    low, high = region.min(axis=0), region.max(axis=0)
    assert len(region) / chart.margins.size > 0.05
    assert high[0] < 0.4
    more = scattered(count=3000, angles=(low[0], 0.8), error=0.0)
    controller = RobustController(task.model, task.certificates, more, task.uncertainty, (-10, 10))
    cells = np.stack(np.meshgrid(chart.angles, chart.speeds), axis=-1)[chart.curable]
    cured = [controller.best_margin(x) >= 0 for x in cells if abs(x[1]) < 1 and x[0] < 0.4]
    assert len(cured) > 50
    assert np.mean(cured) > 0.9


def test_several_joints_without_a_model(tmp_path):
    one = scattered(count=300)
    other = subset(scattered(), np.arange(300, 600))
    data = Dataset(
        np.hstack((one.states, other.states))[:, [0, 2, 1, 3]],
        np.hstack((one.inputs, other.inputs)),
        np.hstack((one.derivatives, other.derivatives))[:, [0, 2, 1, 3]],
    )
    findings = Findings(stored(tmp_path, data, ["a", "b"]), resolve("stability", {}))
    assert np.array([fit.gains for fit in findings.fits]) == pytest.approx(np.eye(2) / 0.3, abs=0.02)
    assert findings.suggested_check.inside >= 0.95
    assert "no model is set for 2 joints" in report(findings)
