"""The first 3600 bytes, which tell a SEG-Y file, its byte order and its size before segyio is given it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

TEXT_BYTES = 3200
SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 4: 4, 5: 4, 6: 8, 7: 3, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8, 15: 3, 16: 1}
"""By the code of the sample format."""
_PREAMBLE_BYTES = 3600
_TRACE_HEADER_BYTES = 240


@dataclass(frozen=True)
class Preamble:
    text: str
    endian: Literal["big", "little"]
    sample_format: int
    sample_count: int
    interval: int
    in_feet: bool
    extended_headers: int
    file_bytes: int

    @property
    def trace_bytes(self) -> int:
        return _TRACE_HEADER_BYTES + self.sample_count * SAMPLE_BYTES[self.sample_format]

    @property
    def body_bytes(self) -> int:
        return self.file_bytes - _PREAMBLE_BYTES - TEXT_BYTES * self.extended_headers


def read_preamble(path: Path) -> Preamble | None:
    """None if the file is not SEG-Y, which has no signature: it is known by text, then a sample format."""
    with path.open("rb") as file:
        head = file.read(_PREAMBLE_BYTES)
    if len(head) < _PREAMBLE_BYTES:
        return None
    endian: Literal["big", "little"] = "big" if head[3224] == 0 else "little"

    def field(byte: int, size: int = 2, signed: bool = False) -> int:
        return int.from_bytes(head[byte - 1 : byte - 1 + size], endian, signed=signed)

    if field(3225) not in SAMPLE_BYTES:
        return None
    written = head[:TEXT_BYTES].rstrip(b"\0")
    text = max((written.decode(encoding) for encoding in ("cp037", "latin-1")), key=_legible)
    # Revision 2 has a 32-bit count, in bytes that earlier files may use for anything.
    count = field(3269, 4) if not field(3221) or (2 in head[3500:3502] and field(3269, 4)) else field(3221)
    preamble = Preamble(
        text,
        endian,
        field(3225),
        count,
        field(3217),
        field(3255) == 2,
        field(3505, signed=True),
        path.stat().st_size,
    )
    whole = count > 0 and preamble.body_bytes > 0 and preamble.body_bytes % preamble.trace_bytes == 0
    return preamble if _legible(text) >= 0.9 * len(text) and (whole or len(text) >= 80) else None


def _legible(text: str) -> int:
    # A blank in EBCDIC is an @ in ASCII.
    return sum(" " <= character <= "~" and character != "@" for character in text)
