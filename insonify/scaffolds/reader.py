"""Reads a made-up format, to be replaced with yours: one transducer, stepped along x.

A file is `HEADER`, then each position's trace as little-endian 16-bit integers.
"""

import struct
from pathlib import Path

import numpy as np

from insonify import sdk

INSONIFY_API = 1
NAME = "my-plugin"
SIGNATURE = b"MADE-UP1"
# Signature, positions, samples; then in SI: step, sampling frequency, start time, centre frequency, sound speed.
HEADER = struct.Struct("<8s2I5d")
MOST_POSITIONS, MOST_BYTES = 10**5, 2**30


def recognises(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def read(path: Path, options: sdk.Options) -> sdk.Recording:
    size = path.stat().st_size
    with path.open("rb") as file:
        if size < HEADER.size:
            raise sdk.FileError(f"{path} is cut off in its header. Copy it again.")
        _, positions, count, step, rate, start, frequency, speed = HEADER.unpack(file.read(HEADER.size))
        # The header is held against the file before any memory is set aside.
        if size != HEADER.size + 2 * positions * count:
            raise sdk.FileError(f"{path} does not hold the {positions} traces that it states. Copy it again.")
        if positions > MOST_POSITIONS or size > MOST_BYTES:
            raise sdk.FileError(
                f"{path} has over {MOST_POSITIONS} positions or {MOST_BYTES} bytes. Split it."
            )
        samples = np.frombuffer(file.read(), "<i2").reshape(positions, count)
    try:
        # Each position is an element that fires and then listens.
        elements = sdk.Elements(np.outer(np.arange(positions), (step, 0, 0)))
        firings = [sdk.Firing(sdk.Transmit([n], sdk.Pulse(frequency)), [n]) for n in range(positions)]
        geometry = sdk.Geometry.from_firings(
            elements,
            firings,
            sampling_frequency=rate,
            sample_count=count,
            start_time=start,
            sound_speeds=[speed],
        )
    except sdk.InputError as error:
        raise sdk.FileError(f"The header of {path} is wrong. {error}") from None
    return sdk.Recording(path, NAME, sdk.Run(geometry), [sdk.Frame(samples, geometry)])


def write_example(path: Path) -> None:
    """The simulated echoes of a point in water, at x = 4 mm and z = 15 mm."""
    positions, count, step, rate, start, frequency, speed = 64, 400, 0.15e-3, 20e6, 10e-6, 2e6, 1480.0
    flight = 2 * np.hypot(step * np.arange(positions) - 4e-3, 15e-3) / speed
    periods = frequency * (start + np.arange(count) / rate - flight[:, None])
    samples = 20000 * np.exp(-(periods**2)) * np.cos(2 * np.pi * periods)
    header = HEADER.pack(SIGNATURE, positions, count, step, rate, start, frequency, speed)
    path.write_bytes(header + samples.astype("<i2").tobytes())


@sdk.hookimpl
def insonify_readers() -> list[sdk.Reader]:
    return [sdk.Reader(NAME, "Line scans in a made-up format", recognises, read, example=write_example)]
