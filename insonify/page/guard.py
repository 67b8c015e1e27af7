"""Keeps other sites and strangers from a page that can move hardware."""

import secrets
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from insonify.page.address import is_loopback

_COOKIE = "insonify-token"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


class Guard:
    """Without a token, only loopback host names are answered, which defeats DNS rebinding.

    With one, every request needs it: once in the address, and from then on in a cookie. Either way a
    WebSocket must come from the page's own origin.
    """

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = HTTPConnection(scope)
        if refusal := self._refusal(request):
            if scope["type"] == "websocket":
                await send({"type": "websocket.close", "code": 1008})
            else:
                await PlainTextResponse(refusal, 403)(scope, receive, send)
        elif self._token and scope["type"] == "http" and "token" in request.query_params:
            response = RedirectResponse("/", 303)  # takes the token out of the address bar
            response.set_cookie(_COOKIE, self._token, httponly=True, samesite="lax")
            await response(scope, receive, send)
        else:

            async def send_with_headers(message: Message) -> None:
                if message["type"] == "http.response.start":
                    MutableHeaders(scope=message).update(_HEADERS)
                await send(message)

            await self._app(scope, receive, send_with_headers)

    def _refusal(self, request: HTTPConnection) -> str | None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if origin not in (f"http://{host}", f"https://{host}") and (
            origin or request.scope["type"] != "http"
        ):
            return "This request comes from another site."
        if self._token is None:
            try:
                local = is_loopback(urlsplit("//" + host).hostname or "")
            except ValueError:
                local = False
            return None if local else "This page answers only to localhost and 127.0.0.1."
        offered = request.query_params.get("token") or request.cookies.get(_COOKIE, "")
        if not secrets.compare_digest(offered.encode(), self._token.encode()):
            return "Open the address that insonify printed, with its token."
        return None
