"""What moves on the live page."""

import json
import math

import pytest

import ccf_controller as ccf
from ccf_controller.nodes.view.protocol import Feed
from ccf_controller.nodes.view.scene import RunningBound


def test_a_slow_browser_costs_no_memory():
    feed = Feed()
    for k in range(5000):
        feed.append("states", k)
    seen, updates = feed.since(0)
    assert json.loads(updates)["states"] == list(range(4400, 5000))
    assert feed.since(seen) == (seen, "")


def test_the_bound_decays_and_starts_again_after_an_uncertified_cycle():
    bound = RunningBound([ccf.QuadraticCertificate([[1.0]], rate=2.0)])
    assert bound.follow(0.0, "certified", [3.0]) == (3.0, 3.0)
    assert bound.follow(0.5, "certified", [2.0]) == pytest.approx((2.0, 3 / math.e), rel=1e-4)
    assert math.isnan(bound.follow(0.6, "refuted", [9.0])[1])
    assert bound.follow(0.7, "certified", [8.0]) == (8.0, 8.0)
