"""What stands still on the live page."""

import numpy as np
import pytest
from support.pendulum import P

from ccf_controller.control.task import Task
from ccf_controller.nodes.view.scene import scene
from ccf_controller.runs.settings.scenario import resolve


def test_the_safe_set_is_drawn_where_it_is():
    settings = resolve("safety", {})
    (plane,) = scene(settings, Task.from_settings(settings), np.zeros((0, 2)))["planes"]
    (ring,) = np.array(plane["safe"])
    assert np.sum(ring @ P * ring, axis=1) == pytest.approx(0.2, rel=0.01)
