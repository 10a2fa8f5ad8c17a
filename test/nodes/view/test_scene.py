"""What stands still on the live page."""

import numpy as np
import pytest
from support.pendulum import ROOT, P

from ccf_controller.control.task import Task
from ccf_controller.nodes.view.scene import scene
from ccf_controller.runs.settings.scenario import resolve


def test_the_safe_set_is_drawn_where_it_is():
    settings = resolve("safety", {})
    (plane,) = scene(settings, Task.from_settings(settings), np.zeros((0, 2)))["planes"]
    (ring,) = np.array(plane["safe"])
    assert np.sum(ring @ P * ring, axis=1) == pytest.approx(0.2, rel=0.01)


def test_a_cart_gets_the_shadows_of_its_region():
    settings = resolve("hardware", {"config": str(ROOT / "test/released/carried/cart/rig.yaml")})
    found = scene(settings, Task.from_settings(settings), np.zeros((0, 4)))
    extents = np.sqrt(np.linalg.inv(np.reshape(settings.certificate_matrix, (4, 4))).diagonal())
    assert found["units"] == ["m", "rad"] and found["limits"] == [15, 15]
    for j, plane in enumerate(found["planes"]):
        assert np.max(plane["region"][0], axis=0) == pytest.approx(extents[j::2], rel=0.01)
