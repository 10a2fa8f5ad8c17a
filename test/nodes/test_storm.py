"""One pass through the storm of benchmarks/storm.py. Each event waits for its zero, then for control."""

import contextlib
import os

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from faulty_driver import false_tuples  # noqa: E402
from storm import EVENTS, Storm  # noqa: E402

import ccf_controller as ccf  # noqa: E402
from ccf_controller.nodes.middleware.discovery import without_shared_memory  # noqa: E402


def test_every_fault_ends_in_zero_and_no_tuple_is_false(tmp_path, monkeypatch, grid_store):
    for variable, value in without_shared_memory(dict(os.environ)).items():
        monkeypatch.setenv(variable, value)
    with contextlib.closing(Storm(tmp_path, seed=1)) as storm:
        storm.blow(0)
    data = ccf.load_dataset(storm.store)
    assert set(storm.events) == set(EVENTS)
    assert storm.driver.applied.torque == 0
    assert len(data) > 500
    assert false_tuples(data) == 0
    assert not any("Traceback" in log.read_text() for log in tmp_path.glob("*.log"))
