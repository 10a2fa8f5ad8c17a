"""The sets that the live page and run.png draw."""

import numpy as np
import pytest
from matplotlib.path import Path
from support.pendulum import ROOT, P

import ccf_controller as ccf
from ccf_controller.control.task import Task
from ccf_controller.nodes.view.scene import outlines, scene
from ccf_controller.rigs import kind_of
from ccf_controller.runs.settings.scenario import resolve

RELEASED = ROOT / "test" / "released" / "19bf9b3"
EXTENT = np.array([1.5, 1.5])


def sets_of(settings, joint=0, **own):
    task = Task.from_settings(settings, **own)
    return {each.name: each for each in outlines(settings, task, joint, EXTENT)}, task


def test_a_quadratic_safe_set_is_drawn_where_it_is():
    sets, _ = sets_of(resolve("safety", {}))
    (ring,) = sets["safe"].rings
    assert np.sum(ring @ P * ring, axis=1) == pytest.approx(0.2)
    assert [each.label for each in sets.values()] == ["safe set"]


def test_a_rig_file_has_its_target_set_inside_its_region():
    settings = resolve("hardware", {"config": RELEASED / "pendulum" / "rig.yaml"})
    sets, task = sets_of(settings)
    assert [each.label for each in sets.values()] == ["proved region", "target set"]
    (ring,) = sets["region"].rings
    assert np.sum(ring @ task.certificates[0].P * ring, axis=1) == pytest.approx(settings.region)


@pytest.mark.parametrize(
    "given",
    [{"certificates": "upright", "approach": [5, 2, 0.6]}, {"config": RELEASED / "stops" / "rig.yaml"}],
    ids=["upright", "stops"],
)
def test_a_polygon_holds_the_states_that_its_barriers_allow(given):
    sets, task = sets_of(resolve("hardware", given))
    (ring,) = sets["safe"].rings
    states = np.random.default_rng(0).uniform(ring.min(axis=0), ring.max(axis=0), (500, 2))
    is_allowed = [all(barrier.value(x) <= 0 for barrier in task.certificates) for x in states]
    assert 100 < sum(is_allowed) < 490
    assert Path(ring).contains_points(states).tolist() == is_allowed


def test_a_users_certificate_is_cut_and_may_have_a_hole():
    def band(x):
        return abs(np.hypot(*x) - 0.8) - 0.2

    def gradient(x):
        return np.sign(np.hypot(*x) - 0.8) * x / np.hypot(*x)

    sets, _ = sets_of(resolve("safety", {}), certificates=ccf.Certificate(band, gradient, float))
    radii = sorted(np.hypot(*ring.T).mean() for ring in sets["safe"].rings)
    assert radii == pytest.approx([0.6, 1.0], abs=0.01)


@pytest.mark.parametrize("scenario", ["stability", "collect"])
def test_nothing_is_drawn_where_no_set_is_kept(scenario):
    sets, _ = sets_of(resolve(scenario, {}))
    assert not sets


def test_a_cart_gets_a_safe_set_inside_its_region_in_each_joints_plane():
    settings = resolve(
        "hardware", {"config": ROOT / "test" / "released" / "carried" / "cart" / "shield.yaml"}
    )
    found = scene(settings, kind_of(settings).task(), np.zeros((0, 4)))
    assert found["units"] == ["m", "rad"]
    assert found["inputs"] == [0, 0]
    for plane in found["planes"]:
        assert [each["label"] for each in plane["sets"]] == ["proved region", "safe set"]
        region, safe = (np.array(each["rings"][0]) for each in plane["sets"])
        assert Path(region).contains_points(safe).all()
    track = np.array(found["planes"][0]["sets"][1]["rings"][0])[:, 0]
    assert 0.75 * 0.5 < track.max() < 0.5  # The stop.
