"""Stands between the HTTP port and the application, so that no route can forget its checks."""

import asyncio
from functools import partial

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cellnap.daemon.security import rules
from cellnap.daemon.security.rules import Refusal
from cellnap.daemon.security.settings import Security
from cellnap.daemon.throttle import ThrottledLog

MAX_BODY_BYTES = 64 * 1024
BODY_S = 10.0

_HEADERS = {
    "content-security-policy": (
        "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; "
        "form-action 'self'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
    # With `no-referrer`, a browser may send the page's own `Origin` as null.
    "referrer-policy": "same-origin",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}


class Gate:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp, security: Security, *, on_loopback: bool) -> None:
        self._app = app
        self._security = security
        self._on_loopback = on_loopback
        self._throttled = ThrottledLog()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        send = partial(_with_headers, send)
        body = self._refusal(scope) or await _read_body(receive)
        if isinstance(body, Refusal):
            await self._answer(body, scope)(scope, receive, send)
            return
        unread = [body]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, receive_again, send)

    def _refusal(self, scope: Scope) -> Refusal | None:
        method, headers = scope["method"], Headers(scope=scope)
        if rules.is_public(method, scope["path"]):
            return None
        if refusal := rules.comes_from_another_site(method, headers):
            return refusal
        if token := self._security.token:
            return rules.lacks_token(headers, token.reveal())
        return rules.may_be_rebound(method, headers, self._security.http_names, self._on_loopback)

    def _answer(self, refusal: Refusal, scope: Scope) -> JSONResponse:
        # Not the path, in which a client may have put the token.
        client, _port = scope.get("client") or (None, None)
        self._throttled.warning(
            "request refused", str(refusal.status), client=client, **refusal._asdict()
        )
        headers = {"www-authenticate": "Bearer"} if refusal.status == 401 else {}
        return JSONResponse({"detail": refusal.detail}, refusal.status, headers)


async def _read_body(receive: Receive) -> Message | Refusal:
    """All of it as one message, whatever `Content-Length` claims."""
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_S):
            while (message := await receive())["type"] == "http.request":
                body += message.get("body", b"")
                if len(body) > MAX_BODY_BYTES:
                    limit = f"{MAX_BODY_BYTES // 1024} KiB"
                    return Refusal(413, f"The request's body is over {limit}. Send less at once.")
                if not message.get("more_body"):
                    return {"type": "http.request", "body": bytes(body)}
    except TimeoutError:
        pass
    return Refusal(408, f"The request's body was not complete in {BODY_S:g} s. Send it again.")


async def _with_headers(send: Send, message: Message) -> None:
    if message["type"] == "http.response.start":
        headers = MutableHeaders(scope=message)
        for name, value in _HEADERS.items():
            headers.setdefault(name, value)
    await send(message)
