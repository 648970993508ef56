"""Serves the page and its websocket on loopback, to whoever holds the token."""

import asyncio
import contextlib
import errno
import importlib.util
import re
import secrets
import socket
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import WSCloseCode, WSMsgType, web
from aiohttp.typedefs import Handler

from airbearing.core.errors import InputError
from airbearing.core.sockets import MAX_MESSAGE_BYTES
from airbearing.ground.feed import Feed
from airbearing.ground.playback import Playback
from airbearing.ground.station.viewer import Look, Press, Save, Viewer

DEFAULT_PORT = 8710
_PAGE = Path(__file__).with_name("page")
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")
_TYPES = {".js": "text/javascript", ".css": "text/css"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def listen(port: int | None) -> socket.socket:
    """With no port named: the usual one, or else any that is free."""
    try:
        return socket.create_server(("127.0.0.1", DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return listen(0)
        reason = "is taken; give another --port" if error.errno == errno.EADDRINUSE else "is not permitted"
        raise InputError(f"port {port} {reason}") from None


@contextlib.contextmanager
def serving(source: Feed | Playback, listener: socket.socket) -> Iterator[str]:
    """Runs the station in a thread, and gives its address."""
    station, loop = _Station(source), asyncio.new_event_loop()
    runner = web.AppRunner(station.app, access_log=None, shutdown_timeout=1.0)
    loop.run_until_complete(runner.setup())
    loop.run_until_complete(web.SockSite(runner, listener).start())
    thread = threading.Thread(target=loop.run_forever, name="station", daemon=True)
    thread.start()
    try:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/?token={station.token}"
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class _Station:
    """All but the page itself lies under /TOKEN/. A cookie would go to every other port here too."""

    def __init__(self, source: Feed | Playback) -> None:
        self.token = secrets.token_hex(16)
        self._source = source
        self._pages: set[web.WebSocketResponse] = set()
        self._files = {path.name: path for path in _PAGE.iterdir() if path.suffix in _TYPES}
        self._files["dygraphs.js"] = _plotting_script()
        self.app = web.Application(middlewares=[self._guard])
        self.app.router.add_get("/", self._index)
        self.app.router.add_get("/{token}/socket", self._socket)
        self.app.router.add_get("/{token}/{name}", self._file)
        self.app.on_shutdown.append(self._see_out)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        offered = request.query.get("token") or request.path.lstrip("/").partition("/")[0]
        if not (offered.isascii() and secrets.compare_digest(offered, self.token)):
            raise web.HTTPUnauthorized(text="Open the address that the station printed, with its token.")
        host = request.headers.get("Host", "")
        if not _LOOPBACK.fullmatch(host) or request.headers.get("Origin") not in (None, f"http://{host}"):
            raise web.HTTPForbidden(text="The station answers only its own page, on loopback.")
        return await handler(request)

    async def _index(self, _request: web.Request) -> web.Response:
        page = (_PAGE / "index.html").read_text(encoding="utf-8").replace("TOKEN", self.token)
        return web.Response(text=page, content_type="text/html", headers=_HEADERS)

    async def _file(self, request: web.Request) -> web.Response:
        if (path := self._files.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], headers=_HEADERS)

    async def _socket(self, request: web.Request) -> web.WebSocketResponse:
        page = web.WebSocketResponse(
            timeout=0.5, heartbeat=4.0, max_msg_size=MAX_MESSAGE_BYTES, compress=False
        )
        await page.prepare(request)
        self._attend(self._pages | {page})
        viewer = Viewer(self._source)
        try:
            async for message in page:
                if message.type != WSMsgType.TEXT:
                    break
                asked = msgspec.json.decode(message.data, type=Look | Press | Save)
                # Reading a long log's channel takes seconds, which must not hold up the other pages.
                slow = isinstance(self._source, Playback)
                if reply := await asyncio.to_thread(viewer.take, asked) if slow else viewer.take(asked):
                    await page.send_str(msgspec.json.encode(reply, enc_hook=_from_numpy).decode())
        except (msgspec.DecodeError, RecursionError, InputError) as error:
            await page.close(
                code=WSCloseCode.UNSUPPORTED_DATA, message=str(error).encode("ascii", "replace")[:120]
            )
        except ConnectionError:
            pass
        finally:
            self._attend(self._pages - {page})
        return page

    def _attend(self, pages: set[web.WebSocketResponse]) -> None:
        self._pages = pages
        if isinstance(self._source, Feed):
            self._source.attended = bool(pages)

    async def _see_out(self, _app: web.Application) -> None:
        await asyncio.gather(*(page.close() for page in self._pages))


def _plotting_script() -> Path:
    """dygraphs, from the Python package that carries it."""
    spec = importlib.util.find_spec("dygraphs")
    path = Path(str(spec and spec.origin)).parent / "assets" / "dygraph-combined.js"
    if not path.is_file():
        raise InputError("the web station needs the package dygraphs for its plots; install Airbearing again")
    return path


def _from_numpy(value: Any) -> Any:
    return value.tolist()
