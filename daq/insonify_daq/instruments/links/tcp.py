"""A link over a plain TCP connection."""

import re
import socket
import time
from contextlib import suppress

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.links.buffered import BufferedLink

_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+(?:%\w+)?)\]|([\w.-]{1,253}))(?::(\d{1,5}))?", re.ASCII)
# On Windows, Ctrl-C is noticed only between waits.
_LONGEST_WAIT = 0.25


def split_address(address: str, default_port: int) -> tuple[str, int]:
    """The host and port of `"host"`, `"host:port"` or `"[IPv6 host]:port"`."""
    match = _ADDRESS.fullmatch(address)
    if match is None or not 0 < (port := int(match[3] or default_port)) < 2**16:
        raise InputError(f'{address[:80]!r} is not a network address. Write "host" or "host:port".')
    return match[1] or match[2], port


class TcpLink(BufferedLink):
    """Connects when it is made. `device` is what messages call the instrument."""

    def __init__(self, device: str, address: str, default_port: int, timeout: float) -> None:
        host, port = split_address(address, default_port)
        super().__init__(f"the {device} at {f'[{host}]' if ':' in host else host}:{port}")
        try:
            self._socket = socket.create_connection((host, port), timeout)
        except (socket.gaierror, UnicodeError):
            raise InstrumentError(f"Cannot find {self.name}: no such host. Check its address.") from None
        except OSError as error:
            raise PassingFaultError(
                f"Cannot reach {self.name}: {error.strerror or error}. Check that it is switched on, "
                "its cable and its address."
            ) from None
        with suppress(OSError):  # short commands must not wait for more to follow
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def write(self, data: bytes, timeout: float) -> None:
        try:
            self._socket.settimeout(timeout)
            self._socket.sendall(data)
        except OSError as error:
            raise self._lost(error.strerror or str(error)) from None

    def close(self) -> None:
        with suppress(OSError):
            self._socket.close()

    def _receive(self, buffer: memoryview, timeout: float) -> int:
        deadline = time.monotonic() + timeout
        while True:
            try:
                self._socket.settimeout(min(max(deadline - time.monotonic(), 0), _LONGEST_WAIT))
                count = self._socket.recv_into(buffer)
            except (TimeoutError, BlockingIOError):
                if time.monotonic() >= deadline:
                    return 0
            except OSError as error:
                raise self._lost(error.strerror or str(error)) from None
            else:
                if count == 0:
                    raise self._lost("it closed the connection")
                return count

    def _lost(self, reason: str) -> PassingFaultError:
        return PassingFaultError(
            f"Lost the link to {self.name}: {reason}. Check its cable, and that no other program uses it."
        )
