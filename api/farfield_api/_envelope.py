"""What holds for every request: a bounded body, protective headers, and a line in the log."""

import logging
import time

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_MAX_JSON_BYTES = 2 * 10**6

log = logging.getLogger("farfield_api")


def _bounded(scope: Scope, receive: Receive) -> Receive:
    """JSON is read into memory, before authentication. Uploads have a limit of their own."""
    state, size = scope.setdefault("state", {}), 0

    async def receive_bounded() -> Message:
        nonlocal size
        message = await receive()
        size += len(message.get("body", b""))
        if size > _MAX_JSON_BYTES and not state.get("streams_to_disk"):
            raise HTTPException(413, f"A JSON body may hold {_MAX_JSON_BYTES:,} bytes. Send less.")
        return message

    return receive_bounded


def _marked(scope: Scope, send: Send) -> Send:
    began = time.monotonic()

    async def send_marked(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            headers["X-Content-Type-Options"] = "nosniff"
            if scope["path"].startswith("/v1/"):
                headers["Cache-Control"] = "no-store"
                # The route's pattern only: a URL may hold a patient's name.
                route = getattr(scope.get("route"), "path", "-")
                took_ms = 1e3 * (time.monotonic() - began)
                log.info("%s %s %d %.0f ms", scope["method"], route, message["status"], took_ms)
        await send(message)

    return send_marked


class Envelope:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._app(scope, _bounded(scope, receive), _marked(scope, send))
