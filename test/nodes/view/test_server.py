"""The live page's web server."""

import asyncio
import math
from urllib.parse import urlsplit

import pytest

from ccf_controller.nodes.view.protocol import Feed, UserCommand, parse_command

aiohttp = pytest.importorskip("aiohttp", reason="the extra view is not installed")


@pytest.fixture
def served():
    from ccf_controller.nodes.view.server import WebServer

    feed = Feed()
    commands = []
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
    assert not commands
    assert not [record for record in caplog.records if record.exc_info]
