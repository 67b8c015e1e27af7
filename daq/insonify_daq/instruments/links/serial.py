"""A link over a serial port, or over a TCP connection that stands in for one."""

import re
import sys
import time
from contextlib import suppress

from insonify_daq.errors import InputError, PassingFaultError
from insonify_daq.instruments.links.buffered import BufferedLink
from insonify_daq.instruments.links.tcp import TcpLink, split_address

_SOCKET = "socket://"
# pyserial reprograms the port whenever a timeout changes, so every read waits in slices of this length.
_READ_SLICE = 0.02
_LONGEST_DRAIN = 0.25

if sys.platform == "win32":
    _PORT_ERRORS = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)


def check_serial_address(address: str) -> str:
    """Refuses all but a port's name and `socket://host:port`. pyserial's other URLs search or write files."""
    if address.startswith(_SOCKET):
        if re.search(r":\d+\Z", address):
            split_address(address.removeprefix(_SOCKET), 0)
            return address
    elif "://" not in address and address.strip() and address.isprintable():
        return address
    raise InputError(
        f'{address[:80]!r} is not a serial address. Write a port, such as "COM3" or "/dev/ttyUSB0", '
        'or "socket://host:port".'
    )


class SerialLink(BufferedLink):
    """Opens when it is made, with 8 data bits, no parity and 1 stop bit.

    `device` is what messages call the instrument. `timeout` bounds connecting, and each write to a port.
    `hold_dtr` leaves DTR up on closing where the system can, so that the next opening resets no board.
    """

    def __init__(
        self,
        address: str,
        baud_rate: int,
        *,
        device: str = "instrument",
        timeout: float = 5.0,
        rts_cts: bool = False,
        hold_dtr: bool = False,
    ) -> None:
        self._carrier: BufferedLink
        if check_serial_address(address).startswith(_SOCKET):
            # pyserial's own handler sleeps on closing, leaves Nagle's algorithm on and drops a greeting.
            self._carrier = TcpLink(device, address.removeprefix(_SOCKET), 0, timeout)
        else:
            self._carrier = _Port(
                f"the {device} at {address}", address, baud_rate, timeout, rts_cts, hold_dtr
            )
        super().__init__(self._carrier.name)

    def write(self, data: bytes, timeout: float) -> None:
        self._carrier.write(data, timeout)

    def has_arrived(self, terminator: bytes, timeout: float = 0.0) -> bool:
        """Whether `read_until` would end at once, after waiting up to `timeout`. Silence is no fault here."""
        deadline = time.monotonic() + timeout
        while terminator not in self._pending and len(self._pending) < len(self._chunk):
            if not (count := self._receive(self._chunk, max(deadline - time.monotonic(), 0))):
                return False
            self._pending += self._chunk[:count]
        return True

    def close(self) -> None:
        self._carrier.close()

    def _receive(self, buffer: memoryview, timeout: float) -> int:
        return self._carrier._receive(buffer, timeout)


class _Port(BufferedLink):
    def __init__(
        self, name: str, port: str, baud_rate: int, timeout: float, rts_cts: bool, hold_dtr: bool
    ) -> None:
        import serial

        super().__init__(name)
        try:
            self._port = serial.Serial(
                port, baud_rate, timeout=_READ_SLICE, write_timeout=timeout, rtscts=rts_cts, exclusive=True
            )
        except (*_PORT_ERRORS, ValueError) as error:
            # A USB adapter that was unplugged or reset comes back under its old name, so this may pass.
            raise PassingFaultError(
                f"Cannot open {name}: {getattr(error, 'strerror', None) or error}. Check the port's name "
                "and baud rate, that you may use it, and that no other program has it open."
            ) from None
        if sys.platform != "win32" and hold_dtr:
            with suppress(*_PORT_ERRORS):
                attributes = termios.tcgetattr(self._port.fileno())
                attributes[2] &= ~termios.HUPCL
                termios.tcsetattr(self._port.fileno(), termios.TCSANOW, attributes)

    def write(self, data: bytes, timeout: float) -> None:
        try:
            self._port.write(data)
        except _PORT_ERRORS as error:
            raise self._lost(error) from None

    def close(self) -> None:
        if not self._port.is_open:
            return
        # Closing waits for unsent bytes, for half a minute if the handshake lines hold them back.
        with suppress(*_PORT_ERRORS):
            deadline = time.monotonic() + _LONGEST_DRAIN
            while self._port.out_waiting and time.monotonic() < deadline:
                time.sleep(0.005)
            if self._port.out_waiting:
                self._port.reset_output_buffer()
        with suppress(*_PORT_ERRORS):
            self._port.close()

    def _receive(self, buffer: memoryview, timeout: float) -> int:
        deadline = time.monotonic() + timeout
        try:
            if not self._port.is_open:
                raise OSError("the port is closed")
            data = b""
            while not data and time.monotonic() < deadline:
                data = self._port.read(1)
            if waiting := min(self._port.in_waiting, len(buffer) - len(data)):
                data += self._port.read(waiting)
        except _PORT_ERRORS as error:
            raise self._lost(error) from None
        buffer[: len(data)] = data
        return len(data)

    def _lost(self, error: Exception) -> PassingFaultError:
        return PassingFaultError(
            f"Lost the link to {self.name}: {error}. Check its cable, and that no other program uses it."
        )
