"""A loopback TCP server that gives an emulator one client at a time."""

import logging
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

_log = logging.getLogger(__name__)


class Connection:
    """The link to one client. A client that has gone is no error: nothing more arrives, and sends vanish."""

    def __init__(self, client: socket.socket) -> None:
        self._socket = client
        self._sending = threading.Lock()
        self.ended = threading.Event()

    def receive(self) -> bytes:
        """The next bytes, or none once the client has gone."""
        try:
            return b"" if self.ended.is_set() else self._socket.recv(2**16)
        except OSError:
            return b""

    def send(self, data: bytes | memoryview) -> None:
        """Send all of `data` in one piece."""
        with self._sending:
            try:
                self._socket.sendall(data)
            except OSError:
                self.drop()

    def drop(self) -> None:
        """End the connection, waking any thread that waits on it."""
        self.ended.set()
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)


class LoopbackServer:
    """Calls `serve` for each client in turn, on a thread. A new client displaces the one before."""

    def __init__(self, serve: Callable[[Connection], None]) -> None:
        self._serve = serve
        self._listener = socket.create_server(("127.0.0.1", 0))
        # Closing a listener does not wake `accept` on every system, so it also looks up now and then.
        self._listener.settimeout(0.2)
        self._closing = threading.Event()
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._accept, name=f"emulator {self.address}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()

    def _accept(self) -> None:
        current: tuple[Connection, threading.Thread] | None = None
        with self._listener:
            while True:
                client = None
                with suppress(OSError):
                    client, _ = self._listener.accept()
                if current is not None and (client is not None or self._closing.is_set()):
                    current[0].drop()
                    current[1].join()
                    current = None
                if client is not None:
                    connection = Connection(client)
                    thread = threading.Thread(target=self._session, args=(client, connection), daemon=True)
                    thread.start()
                    current = connection, thread
                elif self._closing.is_set() and current is None:
                    return

    def _session(self, client: socket.socket, connection: Connection) -> None:
        with client:
            try:
                client.settimeout(None)
                with suppress(OSError):  # some systems refuse this once the client has gone
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._serve(connection)
            except Exception:
                _log.exception("The emulator at %s failed.", self.address)
            finally:
                connection.drop()
