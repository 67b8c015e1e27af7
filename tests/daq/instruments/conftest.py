import socket
import threading
from contextlib import suppress

import pytest


class ScriptedPeer:
    """A loopback server that answers each line with `answer(line)`, and keeps every byte that it is sent."""

    def __init__(self, answer, greeting=b"", fragment=None):
        self.answer, self.greeting, self.fragment = answer, greeting, fragment
        self.received = bytearray()
        self.connections = 0
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.02)
        self._client = None
        self._closing = False
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        while not self._closing:
            with suppress(OSError):
                self._client, _ = self._listener.accept()
                with self._client as client:
                    self.connections += 1
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self.send(self.greeting)
                    pending = b""
                    while data := client.recv(2**16):
                        self.received += data
                        *lines, pending = (pending + data).split(b"\r")
                        for line in lines:
                            self.send(self.answer(line.decode()) or b"")

    def send(self, data):
        size = self.fragment or len(data) or 1
        for start in range(0, len(data), size):
            self._client.sendall(data[start : start + size])

    def hang_up(self):
        with suppress(OSError, AttributeError):
            self._client.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._closing = True
        self.hang_up()
        self._thread.join()
        self._listener.close()


@pytest.fixture(autouse=True)
def clock(clock):
    """Every test here runs on the clock that leaves out stalls."""
    return clock


@pytest.fixture
def scripted_peer():
    peers = []

    def start(*arguments, **options):
        peers.append(ScriptedPeer(*arguments, **options))
        return peers[-1]

    yield start
    for peer in peers:
        peer.close()
