"""A real pseudo-terminal in front of a serial emulator, so that a driver goes through pyserial's port code."""

import os
import select
import socket
import threading
from contextlib import contextmanager, suppress

import pytest


@contextmanager
def pseudo_terminal(socket_url):
    """Yields the name of a port that is cabled to `socket://host:port`. It may be opened many times.

    The emulator sees one connection throughout. If it drops that, the cable is plugged in again.
    """
    if not hasattr(os, "openpty"):
        pytest.skip("this system has no pseudo-terminals")
    import tty

    host, port = socket_url.removeprefix("socket://").rsplit(":", 1)
    try:
        # The port's end stays open here too, or the near end would fail whenever a driver closes it.
        near, far = os.openpty()
    except OSError as error:
        pytest.skip(f"no pseudo-terminal can be opened: {error}")
    tty.setraw(far)
    os.set_blocking(near, False)
    ending = threading.Event()

    def carry(peer):
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        unsent = b""
        while not ending.is_set():
            readable, writable, _ = select.select([near, peer], [near] if unsent else [], [], 0.02)
            if near in readable:
                peer.sendall(os.read(near, 4096))
            if writable:
                unsent = unsent[os.write(near, unsent) :]
            if peer in readable:
                if not (data := peer.recv(4096)):
                    return
                unsent += data

    def bridge():
        while not ending.is_set():
            with suppress(OSError), socket.create_connection((host, int(port)), 5) as peer:
                carry(peer)
            ending.wait(0.02)

    thread = threading.Thread(target=bridge, name="pseudo-terminal", daemon=True)
    thread.start()
    try:
        yield os.ttyname(far)
    finally:
        ending.set()
        thread.join()
        os.close(near)
        os.close(far)
