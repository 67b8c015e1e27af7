"""A link over VICP, LeCroy's framing of messages on TCP: each block has a header of eight bytes."""

import struct
import time

from insonify_daq.errors import PassingFaultError
from insonify_daq.instruments.links.buffered import BufferedLink
from insonify_daq.instruments.links.tcp import TcpLink

PORT = 1861
_HEADER = struct.Struct(">BBBxI")  # flags, version, sequence number, size of the payload
_DATA, _CLEAR, _SERVICE_REQUEST, _END = 0x80, 0x10, 0x08, 0x01


class VicpLink(BufferedLink):
    """Each `write` is one message, and reading gives the reply to the last message only.

    Firmware from before June 2003 does not number its replies, so there every reply is passed on.
    """

    def __init__(self, device: str, address: str, timeout: float) -> None:
        self._tcp = TcpLink(device, address, PORT, timeout)
        super().__init__(self._tcp.name)
        self._number = 0
        self._left = 0  # of the payload that is arriving
        self._wanted = self._ended = False

    def write(self, data: bytes, timeout: float) -> None:
        # The first message also clears the device, which another program may have left waiting for a trigger.
        flags = _DATA | _END | (0 if self._number else _CLEAR)
        self._number = self._number % 255 + 1
        self.discard()
        self._ended = False
        self._tcp.write(_HEADER.pack(flags, 1, self._number, len(data)) + data, timeout)

    def discard(self) -> None:
        """Blocks that are still to be read are known by their numbers, and are dropped as they come."""
        self._pending.clear()
        self._wanted = False

    def close(self) -> None:
        self._tcp.close()

    def _receive(self, buffer: memoryview, timeout: float) -> int:
        deadline = time.monotonic() + timeout
        while (remaining := deadline - time.monotonic()) > 0:
            if self._left:
                count = self._tcp.read_some(buffer[: self._left], remaining)
                self._left -= count
                if self._wanted:
                    return count
            elif self._ended:
                raise PassingFaultError(f"A reply from {self.name} ended too soon. Check its cable.")
            else:
                self._start_block(self._tcp.read_exactly(_HEADER.size, remaining))
        return 0

    def _start_block(self, header: bytes) -> None:
        flags, version, number, size = _HEADER.unpack(header)
        if version != 1 or not flags & (_DATA | _SERVICE_REQUEST):
            raise PassingFaultError(
                f"What came from {self.name} is not VICP: {header!r}. Check the address, and that the "
                "scope's remote control is set to TCPIP (VICP)."
            )
        self._left = size
        self._wanted = number in (0, self._number) and not flags & _SERVICE_REQUEST
        self._ended = self._wanted and number != 0 and bool(flags & _END)
