"""Writes oscilloscopes' files by their makers' rules, sharing no code with the readers."""

import struct

import numpy as np


def trc(codes, starts=(0.0,), interval=1e-8, gain=1e-3, offset=0.0, channel=1, order="<", changes=()):
    codes = np.atleast_2d(codes)
    samples = codes.astype(codes.dtype.newbyteorder(order)).tobytes()
    times = [time for k, start in enumerate(starts) for time in (k * 1e-3, start)] if len(codes) > 1 else []
    block = bytearray(346)
    for position, form, *values in [
        (0, "16s16shh", b"WAVEDESC", b"LECROY_2_3", codes.itemsize - 1, order == "<"),
        (36, "7i", 346, 0, 0, 8 * len(times), 0, 0, len(samples)),
        (116, "9i", codes.size, codes.size, 0, codes.size - 1, 0, 1, 0, len(codes), 1),
        (156, "2f", gain, offset),
        (176, "fd", interval, starts[0]),
        (196, "48s48s", b"V", b"S"),
        (296, "d4Bh", 1.5, 0, 0, 2, 1, 1970),
        (344, "h", channel - 1),
        *changes,
    ]:
        struct.pack_into(order + form, block, position, *values)
    block += struct.pack(f"{order}{len(times)}d", *times) + samples
    return b"#9%09d" % len(block) + block


def isf(codes, start=0.0, interval=1e-8, order=">", short=False, **changes):
    """A code is worth 2 mV, and code 10 is 0.5 V."""
    fields = {
        "BYT_Nr": codes.itemsize,
        "ENCdg": "BIN",
        "BN_Fmt": {"i": "RI", "u": "RP", "f": "FP"}[codes.dtype.kind],
        "BYT_Or": "MSB" if order == ">" else "LSB",
        "WFId": '"Ch3, DC coupling; XINCR 9"',
        "NR_Pt": codes.size,
        "PT_Fmt": "Y",
        "XUNit": '"s"',
        "XINcr": interval,
        "XZEro": start + 5 * interval,
        "PT_Off": 5,
        "YUNit": '"V"',
        "YMUlt": "2.0E-3",
        "YOFf": 10,
        "YZEro": 0.5,
    } | changes
    names = [name.rstrip("abcdefghijklmnopqrstuvwxyz") if short else name.upper() for name in fields]
    preamble = ";".join(f"{name} {value}" for name, value in zip(names, fields.values(), strict=True))
    samples = codes.astype(codes.dtype.newbyteorder(order)).tobytes()
    text = f":WFMP:{preamble};:CURV " if short else f":WFMPRE:{preamble};:CURVE "
    return f"{text}#{len(str(len(samples)))}{len(samples)}".encode() + samples


def wfm(codes, fractions=None, start=0.0, interval=1e-8, version=3, order="<", summary=0, storage=0):
    """Field after field, with no table of offsets. A code is worth 2 mV, and code 0 is 0.5 V."""
    codes = np.atleast_2d(codes)
    frames, width = len(codes), codes.itemsize
    fractions = np.zeros(frames) if fractions is None else fractions

    def pack(form, *values):
        return struct.pack(order + form, *values)

    view = pack("d20sd" + ("d" if version == 3 else "I") + "dd", 1, b"", 0, 1, 50, 0)
    kind = {"int16": 0, "int32": 1, "float32": 4, "float64": 5, "uint8": 6, "int8": 7}[codes.dtype.name]
    explicit = pack("ddI20s4dii20x", 2e-3, 0.5, 0, b"V", 0, 0, 0, 0, kind, storage) + view
    implicit = pack("ddI20s4dI", interval, start, codes.shape[1] + 24, b"s", 0, 0, 0, 0, 1) + view
    triggers = [pack("Iddi", 0, fraction, k / 1024, 10**9) for k, fraction in enumerate(fractions)]
    curves = np.pad(codes, ((0, 0), (16, 8)), constant_values=99).astype(codes.dtype.newbyteorder(order))
    size = curves[0].nbytes
    curve = pack("Iih5I", 81, 0, 0, 0, 16 * width, size - 8 * width, size, size)
    header = pack("iIQQiiIIIiQ5I", frames > 1, 1, 0, 0, 0, 0, frames, 1, 1, 2, 0, 1, 1, 1, frames, frames)
    header += (pack("H", summary) if version > 1 else b"") + pack("iQ", 0, 0)
    header += explicit + bytes(len(explicit)) + implicit + bytes(len(implicit)) + pack("Iii", 1, 1, 0) * 2
    header += triggers[0] + curve + b"".join(triggers[1:]) + curve * (frames - 1)
    first = 78 + len(header)
    mark = b"\x0f\x0f" if order == "<" else b"\xf0\xf0"
    static = pack("BiBi20x32sIH", 6, first + curves.nbytes - 7, width, first, b"", frames - 1, 0)
    content = mark + b":WFM#%03d" % version + static + header + curves.tobytes()
    return content + pack("Q", sum(content[:first]))


def echo(x, times, offset=0.0, delay=0.0):
    """The codes of a 5 MHz echo from a point at (4 mm, 10 mm) in water, for a pair whose midpoint is at x."""
    path = sum(np.hypot(x + side * offset / 2 - 4e-3, 10e-3) for side in (-1, 1))
    lag = times - path / 1500 - delay
    return np.round(2e4 * np.exp(-0.5 * (lag / 0.15e-6) ** 2) * np.sin(2e6 * np.pi * 5 * lag)).astype(
        np.int16
    )
