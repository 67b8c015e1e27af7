"""Serves the page on a thread of the service's process."""

import mimetypes
import secrets
import socket
import threading
import time
from pathlib import Path
from typing import Self

import uvicorn
from starlette.applications import Starlette
from starlette.routing import Mount, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.websockets import WebSocket

from insonify.page.address import USUAL_PORT, is_loopback, split_address
from insonify.page.controls import Controls
from insonify.page.guard import Guard
from insonify.page.tab import Tab
from insonify_daq.errors import InputError
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.service.service import Service

_MOST_TABS = 16
_LONGEST_REQUEST = 2**16


class PageServer:
    """Listens from the moment that it is made. Off loopback, `url` holds a fresh token."""

    def __init__(self, service: Service, catalogue: Catalogue, address: str = "") -> None:
        host, port = split_address(address)
        token = None if is_loopback(host) else secrets.token_urlsafe(24)
        listener = _listen(host, port)
        name = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        self.url = f"http://{name}:{listener.getsockname()[1]}/" + (f"?token={token}" if token else "")
        self._service, self._controls = service, Controls(service, catalogue)
        self._tabs = 0
        self._last_seen = -float("inf")
        mimetypes.add_type("text/javascript", ".js")  # some Windows machines say otherwise
        files = StaticFiles(directory=Path(__file__).with_name("static"), html=True)
        app = Guard(Starlette(routes=[WebSocketRoute("/live", self._serve_tab), Mount("/", files)]), token)
        config = uvicorn.Config(
            app,
            log_level="error",
            lifespan="off",
            ws="websockets-sansio",
            ws_max_size=_LONGEST_REQUEST,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()

    def show_plugins(self, catalogue: Catalogue, error: str) -> None:
        """The methods as they are after a plugin's file was saved, and why it did not load if it did not."""
        self._controls.catalogue, self._controls.plugin_error = catalogue, error

    def watched(self, grace: float) -> bool:
        """Whether a tab is open, or was within `grace` seconds and may be reloading."""
        return self._tabs > 0 or time.monotonic() - self._last_seen < grace

    async def _serve_tab(self, websocket: WebSocket) -> None:
        if self._tabs >= _MOST_TABS:
            await websocket.close(1013)
            return
        self._tabs += 1
        try:
            await Tab(websocket, self._service, self._controls).serve()
        finally:
            self._tabs, self._last_seen = self._tabs - 1, time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._server.should_exit = True
        self._thread.join(2)


def _listen(host: str, port: int | None) -> socket.socket:
    """On the usual port if it is free, so that an open tab or a tunnel finds the next run too."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in [USUAL_PORT, 0] if port is None else [port]:
        try:
            listener = socket.create_server((host, candidate), family=family)
        except OSError as error:
            reason = error.strerror or error
        else:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # which connections inherit
            return listener
    raise InputError(f"The page cannot listen on {host}:{candidate}: {reason}. Choose another --page.")
