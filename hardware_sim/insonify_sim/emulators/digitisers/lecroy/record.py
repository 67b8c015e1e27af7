"""A record in the scope's memory, and the bytes in which it is sent."""

import struct
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from insonify_sim.acquisition import Volts
from insonify_sim.emulators.digitisers.lecroy.settings import Settings

CODES_PER_DIVISION = 8000


@dataclass(frozen=True)
class Record:
    codes: Volts
    """On the scale of 16 bits, and not yet rounded if it is an average."""
    channel: str
    volts_per_division: float
    offset: float
    interval: float
    start: float
    screen_start: float
    sweeps: int
    moment: datetime


def encode(record: Record, settings: Settings) -> tuple[bytes, bytes]:
    """The descriptor and the samples. Assumption: leaving points out does not change the time fields."""
    order, words = "<" if settings.word("CORD") == "LO" else ">", "WORD" in settings.word("CFMT")
    first, stride = settings.transfer["FP"], settings.transfer["SP"] or 1
    codes = np.rint(record.codes[first::stride][: settings.transfer["NP"] or None]).astype(np.int16)
    samples = codes.astype(f"{order}i2").tobytes() if words else (codes >> 8).astype(np.int8).tobytes()
    step, when = 1 if words else 256, record.moment
    descriptor = bytearray(346)

    def put(position: int, form: str, *values: object) -> None:
        struct.pack_into(order + form, descriptor, position, *values)

    def step_number(value: float, smallest: float) -> int:
        steps = [smallest * (1, 2, 5)[k % 3] * 10.0 ** (k // 3) for k in range(48)]
        return min(range(48), key=lambda k: abs(steps[k] - value))

    on_screen = len(record.codes) - 2
    put(0, "16s16shhi", b"WAVEDESC", b"LECROY_2_3", words, order == "<", len(descriptor))
    put(60, "i", len(samples))
    put(76, "16s", b"LECROYWS422")
    put(116, "9i", len(codes), on_screen, 0, len(codes) - 1, first, stride, 0, 1, record.sweeps)
    gain = step * record.volts_per_division / CODES_PER_DIVISION
    put(156, "4f", gain, record.offset, 31745 // step, -32001 // step)
    put(172, "hhfdd", 8, 1, record.interval, record.start, record.screen_start)
    put(196, "48s48sf", b"V", b"S", 1e-12)
    seconds = when.second + when.microsecond / 1e6
    put(296, "d4Bh", seconds, when.minute, when.hour, when.day, when.month, when.year)
    coupling = ("D50", "GND", "D1M", "", "A1M").index(settings.word(f"{record.channel}:CPL"))
    put(322, "hhhf", 1, step_number(on_screen * record.interval / 10, 1e-12), coupling, 1.0)
    limited, source = settings.limits[record.channel] == "ON", int(record.channel[1]) - 1
    put(332, "hhffh", step_number(record.volts_per_division, 1e-6), limited, 1.0, record.offset, source)
    return bytes(descriptor), samples
