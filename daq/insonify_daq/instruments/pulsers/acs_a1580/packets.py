"""The A1580's data port: A-scans with a header of 28 bytes, and no checksum or terminator."""

import time

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import PassingFaultError
from insonify_daq.instruments.links import Link
from insonify_daq.units import format_quantity

LATE_PACKETS = 2
"""How many A-scans still come after STOP."""
_MAGIC = b"FtH1"
_HEADER_BYTES, _LENGTH, _NUMBER = 28, slice(16, 19), 19
_QUIET = 0.05
_SAFE_BACKLOG = 2**15  # bytes that a socket takes in without holding the sender up


def drain(link: Link, timeout: float) -> None:
    """Throw away a stopped stream's backlog, of which the instrument may hold more than has arrived."""
    deadline, scratch = time.monotonic() + timeout, memoryview(bytearray(2**16))
    drained = 0
    while time.monotonic() < deadline:
        try:
            drained += link.read_some(scratch, _QUIET if drained >= _SAFE_BACKLOG else 0)
        except PassingFaultError:  # silence; or a lost link, which shows at the next reading
            return
    raise PassingFaultError("The A1580 did not stop sending. Check that no other program uses it.")


def fresh_packet(link: Link, length: int, timeout: float) -> bytes:
    """The first A-scan of `length` samples that cannot be left over from the stream before."""
    deadline = time.monotonic() + timeout

    def take(count: int) -> bytes:
        return link.read_exactly(count, deadline - time.monotonic())

    def is_header(header: bytes) -> bool:
        return header.startswith(_MAGIC) and int.from_bytes(header[_LENGTH], "little") == length + 16

    try:
        for _ in range(LATE_PACKETS + 1):
            header = b""
            while not is_header(header):
                link.unread(header[len(_MAGIC) :])
                link.skip_past(_MAGIC, deadline - time.monotonic())
                header = _MAGIC + take(_HEADER_BYTES - len(_MAGIC))
            packet = header + take(2 * length)
        following = take(_HEADER_BYTES)
    except PassingFaultError:
        if time.monotonic() < deadline:
            raise
        raise PassingFaultError(
            f"No complete A-scan came from the A1580 within {format_quantity(timeout, 's')}. Check its "
            "cable, or raise its timeout."
        ) from None
    # Only the next header, in its place, shows that no bytes were lost. How the counter wraps is not known.
    if not is_header(following) or following[_NUMBER] not in (header[_NUMBER] + 1, 0, 1):
        raise PassingFaultError("An A-scan from the A1580 was cut or out of order. Check its cable.")
    return packet


def samples_of(packet: bytes) -> NDArray[np.int16]:
    return np.frombuffer(packet, "<i2", offset=_HEADER_BYTES).astype(np.int16)
