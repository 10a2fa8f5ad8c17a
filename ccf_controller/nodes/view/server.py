"""The page's files and its WebSocket, in a thread of their own."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aiohttp import WSMsgType, web
from aiohttp.http import HttpProcessingError

from ...core.errors import InputError
from .protocol import HOST, Feed, listening_socket

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {path.name: path for path in Path(__file__).with_name("static").iterdir() if path.suffix in _TYPES}
_FRAME = 0.08  # s between messages to a browser, which paints no more often.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?")  # Any port, for a tunnel.
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A request that is not HTTP gets its 400, and a client may leave at any time. Neither is for the log."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, (HttpProcessingError, ConnectionError))


_LOG = logging.getLogger(__name__)
_LOG.addFilter(_is_our_fault)


@web.middleware
async def _same_origin_only(request: web.Request, handler: Any) -> Any:
    """Another site's script comes with its own Origin; or its own Host, if its name leads here."""
    own = f"http://{request.host}"
    origin = request.headers.get("Origin", None if request.path == "/live" else own)
    if not _OWN_HOST.fullmatch(request.host) or origin != own:
        raise web.HTTPForbidden(text=f"This server answers only its own page, at {HOST} or localhost.")
    return await handler(request)


async def _file(request: web.Request) -> web.Response:
    path = _FILES.get(request.match_info["name"] or "index.html")
    if not path:
        raise web.HTTPNotFound
    return web.Response(text=path.read_text("utf-8"), content_type=_TYPES[path.suffix], headers=_HEADERS)


class WebServer:
    """Sends ``feed`` to every browser, each at its own pace.

    ``take`` gets their messages, in the server's thread. Without it, nothing that they send is looked at.
    """

    def __init__(self, port: int, feed: Feed, take: Callable[[str], None] | None) -> None:
        self._feed = feed
        self._take = take
        self._closing = threading.Event()
        self._socket = listening_socket(port)
        self.address = f"http://{HOST}:{self._socket.getsockname()[1]}/"
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), name="page", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Stop serving, whatever the browsers do."""
        self._closing.set()
        self._thread.join(2.0)

    async def _serve(self) -> None:
        application = web.Application(middlewares=[_same_origin_only])
        application.add_routes([web.get("/live", self._live), web.get("/{name:[^/]*}", _file)])
        runner = web.AppRunner(application, access_log=None, logger=_LOG, shutdown_timeout=0.3)
        await runner.setup()
        await web.SockSite(runner, self._socket).start()
        while not self._closing.is_set():
            await asyncio.sleep(0.1)
        await runner.cleanup()

    async def _live(self, request: web.Request) -> web.WebSocketResponse:
        websocket = web.WebSocketResponse(max_msg_size=1024, compress=False, timeout=0.2)
        await websocket.prepare(request)
        sender = asyncio.create_task(self._send(websocket))
        try:
            async for message in websocket:
                if self._take and message.type is WSMsgType.TEXT:
                    try:
                        self._take(message.data)
                    except InputError as error:
                        await websocket.send_json({"notice": str(error)})
        finally:
            sender.cancel()
        return websocket

    async def _send(self, websocket: web.WebSocketResponse) -> None:
        seen = 0
        with contextlib.suppress(ConnectionError):
            while not self._closing.is_set():
                seen, updates = self._feed.since(seen)
                if updates:
                    await websocket.send_str(updates)
                await asyncio.sleep(_FRAME)
            await websocket.close()
