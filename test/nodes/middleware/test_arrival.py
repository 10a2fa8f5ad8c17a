"""Messages that are taken in batches get their true times, whatever the middleware says of them."""

import numpy as np
import pytest
from data.rig import simulate, true_errors

from ccf_controller.core.dataset import concatenate
from ccf_controller.data.stream import TupleStream
from ccf_controller.nodes.middleware.arrival import Arrivals

LOG = simulate(6)
START = 1.8e9
# What each gives as received_timestamp, from the true arrival and the time of the take.
RECEIVED = {
    "Fast DDS": lambda arrival, now: arrival,
    "Cyclone DDS": lambda arrival, now: now,
    "Cyclone DDS on Humble": lambda arrival, now: 0.0,
}


def logged(received, offset=lambda t: 0.0, sends_time=True, stall=(0, 0)):
    """Take LOG as the logger does. The driver's clock is ``offset`` ahead of the controller's and ours."""
    now = START
    random = np.random.default_rng(0)
    stream = TupleStream(1)
    parts = []
    due = START
    arrivals = Arrivals(lambda: now)
    queues = {
        "states": [(START + row[0], offset(row[0]), row) for row in LOG.tolist()],
        "commands": [(START + row[0] + 5e-4, 0.0, row) for row in LOG.tolist()],
    }

    def take(queue):
        trickles = stall[0] < now - START < stall[1]
        while queue and queue[0][0] + 2e-4 <= now - 0.2 * trickles:
            sent, ahead, row = queue.pop(0)
            times = (sent + ahead) * sends_time, received(sent + 2e-4, now)
            yield row, dict(zip(("source_timestamp", "received_timestamp"), (round(1e9 * t) for t in times)))

    while queues["commands"]:
        now += (0.05 if arrivals.ready else 0.001) + random.uniform(0, 0.001)
        for name, queue in queues.items():
            arrivals.add(name, take(queue))
        if arrivals.ready:
            if arrivals.broken():
                stream.discard()
            for row, _, _, arrival in arrivals.pop("states"):
                stream.add_state(100 + row[0], arrival, row[1:2], row[2:3], [np.nan])
            for row, _, _, arrival in arrivals.pop("commands"):
                stream.add_command(arrival, row[3:])
        if now >= due:
            due = now + 0.25
            parts += filter(None, [stream.flush()])
    return concatenate(parts) if parts else None, arrivals.warnings


@pytest.mark.parametrize("offset", [0.0, 0.03, -7200.0])
@pytest.mark.parametrize("middleware", RECEIVED)
def test_commands_keep_their_place_among_the_states(middleware, offset):
    data, warnings = logged(RECEIVED[middleware], lambda t: offset + 1e-4 * t)
    assert len(data) > 480
    assert not warnings
    assert (true_errors(data) <= data.noise).all()
    assert np.median(data.noise) < 0.4


def test_a_stall_of_the_transport_costs_nothing():
    data, warnings = logged(RECEIVED["Cyclone DDS"], stall=(2.0, 2.4))
    assert len(data) > 480
    assert not warnings
    assert (true_errors(data) <= data.noise).all()


@pytest.mark.parametrize("step", [-0.5, 0.5])
def test_a_clock_that_is_set_costs_some_tuples_and_falsifies_none(step):
    data, (warning,) = logged(RECEIVED["Cyclone DDS"], lambda t: step * (t > 3))
    assert "jumped" in warning
    assert len(data) > 300
    assert (true_errors(data) <= data.noise).all()


@pytest.mark.parametrize("middleware", RECEIVED)
def test_without_the_time_of_sending_only_a_true_time_of_arrival_will_do(middleware):
    data, warnings = logged(RECEIVED[middleware], sends_time=False)
    if middleware == "Fast DDS":
        assert len(data) > 480
        assert not warnings
        assert (true_errors(data) <= data.noise).all()
    else:
        assert data is None
        assert all("not logged" in warning for warning in warnings)
        assert warnings
