"""The page's server, what it is fed, and the checks before a run."""

import asyncio
import json
import math
import sys
from urllib.parse import urlsplit

import numpy as np
import pytest
from support.pendulum import P

from ccf_controller.control.task import Task
from ccf_controller.core.errors import InputError
from ccf_controller.nodes.view.commands import UserCommand, parse_command
from ccf_controller.nodes.view.feed import DecayBound, Feed
from ccf_controller.nodes.view.port import listening_socket
from ccf_controller.nodes.view.scene import scene
from ccf_controller.runs.settings.scenario import resolve
from ccf_controller.runs.start.preparation import prepare

aiohttp = pytest.importorskip("aiohttp", reason="the extra view is not installed")


@pytest.fixture
def served():
    from ccf_controller.nodes.view.server import WebServer

    feed, commands = Feed(), []
    feed.put("report", {"margin": -math.inf})
    server = WebServer(0, feed, lambda text: commands.append(parse_command(text, 1)))
    yield server.address, commands
    server.close()


def test_its_own_page_gets_updates_and_gives_commands(served):
    address, commands = served

    async def talk():
        async with aiohttp.ClientSession() as session:
            async with session.get(address) as answer:
                assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]
            async with session.ws_connect(f"{address}live", origin=address[:-1]) as websocket:
                assert await websocket.receive_json() == {"report": {"margin": None}}
                await websocket.send_json({"action": "push", "share": 1})
                await websocket.send_json({"action": "push", "share": 2})
                assert await websocket.receive_json() == {"notice": "share must be from -1 to 1, got 2"}

    asyncio.run(talk())
    assert commands == [UserCommand("push", 0, 1)]


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Origin": "null"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "http://other.example", "Host": "other.example"},
    ],
)
def test_another_site_is_refused(served, headers):
    async def connect():
        async with aiohttp.ClientSession() as session:
            await session.ws_connect(f"{served[0]}live", headers=headers)

    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        asyncio.run(connect())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[", "JSON object"),
        ("[1]", "JSON object"),
        pytest.param("[" * 1020, "JSON object", id="nested lists"),
        pytest.param('{"":' * 2000, "JSON object", id="nested objects"),
        pytest.param('{"action": ' + "[" * 500 + "]" * 500 + "}", r"got .{,20}$", id="a nested action"),
        ('{"action": "oracle"}', "action must be"),
        ('{"action": "push", "joint": 1}', "joint must be"),
        ('{"action": "desire", "share": NaN}', "share must be"),
    ],
)
def test_a_bad_command_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_command(text, 1)


def test_bad_input_gets_an_answer_and_no_traceback(served, caplog):
    address, commands = served

    async def talk():
        reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(address).port)
        writer.write(b"GET / HTTP/1.1\r\nno colon here\r\n\r\n")
        assert b" 400 " in await reader.readline()
        writer.close()
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{address}live", origin=address[:-1]) as websocket,
        ):
            await websocket.receive_json()
            await websocket.send_str("[" * 1020)
            assert "JSON object" in (await websocket.receive_json())["notice"]

    asyncio.run(talk())
    assert not commands and not [record for record in caplog.records if record.exc_info]


def test_a_slow_browser_costs_no_memory():
    feed = Feed()
    for k in range(5000):
        feed.append("states", k)
    seen, updates = feed.since(0)
    assert json.loads(updates)["states"] == list(range(4400, 5000)) and feed.since(seen) == (seen, "")


def test_the_bound_decays_and_starts_again_after_an_uncertified_cycle():
    bound = DecayBound([lambda value: 2 * value])
    assert bound.follow(0.0, "certified", [3.0]) == (3.0, 3.0)
    assert bound.follow(0.5, "certified", [2.0]) == pytest.approx((2.0, 3 / math.e), rel=1e-4)
    assert math.isnan(bound.follow(0.6, "refuted", [9.0])[1])
    assert bound.follow(0.7, "certified", [8.0]) == (8.0, 8.0)


def test_the_safe_set_is_drawn_where_it_is():
    settings = resolve("safety", {})
    (plane,) = scene(settings, Task.from_settings(settings), np.zeros((0, 2)))["planes"]
    (ring,) = np.array(plane["safe"])
    assert np.sum(ring @ P * ring, axis=1) == pytest.approx(0.2, rel=0.01)


def test_what_cannot_be_served_is_refused_before_the_run(tmp_path, monkeypatch):
    given = {"view": True, "out": str(tmp_path / "run")}
    with pytest.raises(InputError, match="use `ccf run`"):
        prepare("stability", given, offline=True)
    with listening_socket(0) as taken, pytest.raises(InputError, match=r"is in use.*view_port"):
        prepare("stability", {**given, "view_port": taken.getsockname()[1]})
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    with pytest.raises(InputError, match=r"aiohttp.*\[view\]"):
        prepare("stability", given)
    assert not (tmp_path / "run").exists()
