"""Where the page listens. This module is light, so that a bad address is refused before anything starts."""

import ipaddress
import os
import sys
import webbrowser
from urllib.parse import urlsplit

from insonify_daq.errors import InputError

USUAL_PORT = 8750


def split_address(address: str) -> tuple[str, int | None]:
    """The host and port of `PORT`, `HOST` or `HOST:PORT`. An empty host is loopback."""
    try:
        parts = urlsplit("//:" + address if address.isdecimal() else "//" + address)
        if parts.path or parts.query or parts.username:
            raise ValueError
        return parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        raise InputError(f"{address!r} is no address for the page. Write PORT or HOST:PORT.") from None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def open_in_browser(url: str) -> None:
    """Only where there is a desktop, since elsewhere a text browser would take over the terminal."""
    desktop = (
        sys.platform in ("win32", "darwin") or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    )
    if desktop and not (os.environ.get("SSH_CONNECTION") or os.environ.get("INSONIFY_NO_BROWSER")):
        webbrowser.open(url)
