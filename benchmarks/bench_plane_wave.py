"""Plane waves: 11 angles, 128 elements, 1536 samples, 256 x 512 pixels, beside PyMUST."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import echoes
import insonify
import naive
from harness import Figure, Peer, likeness, peak_megabytes, peer, race, timed

PITCH, RATE, CENTER, F_NUMBER = 0.3e-3, 20.832e6, 5.208e6, 1.75
GEOMETRY = echoes.plane_waves(
    np.linspace(-16, 16, 11),
    insonify.Elements.linear(128, PITCH, 0.27e-3),
    insonify.Pulse(CENTER, 0.67),
    sampling_frequency=RATE,
    sample_count=1536,
)
Z = np.linspace(5e-3, 50e-3, 512)
GRID = insonify.Grid(np.linspace(-63.5, 63.5, 256) * PITCH, Z)  # does not line up with the elements
LINED_UP = insonify.Grid((np.arange(256) / 2 - 63.5) * PITCH, Z)
TARGETS = {"das": 15, "stolt": 20, "garcia": 15, "lu": 15, "slant-stack": 4, "fourier-slice": 4}
THROUGH_BONE = replace(GEOMETRY, sound_speeds=(echoes.SPEED, 3198.0, echoes.SPEED), interfaces=(8e-3, 15e-3))


def image_noise(method: str) -> None:
    samples = np.random.default_rng(0).integers(-999, 999, (GEOMETRY.trace_count, 1536), np.int16)
    plan = insonify.prepare(method, GEOMETRY, grid=GRID, f_number=F_NUMBER)
    for _ in range(5):
        plan(insonify.Frame(samples, GEOMETRY))


def digitised_points(geometry: insonify.Geometry, count: int) -> insonify.Frame:
    points = np.random.default_rng(0).uniform((-16e-3, 7e-3), (16e-3, 48e-3), (count, 2))
    frame = echoes.record(geometry, points)
    return replace(
        frame, samples=np.rint(frame.samples * (3e4 / np.abs(frame.samples).max())).astype(np.int16)
    )


def measure() -> Iterator[Figure]:
    frame = digitised_points(GEOMETRY, 30)
    delays = np.array([transmit.delays for transmit in GEOMETRY.transmits])
    reference = naive.delay_and_sum(frame, GRID.x, Z, F_NUMBER)
    with peer(
        "pymust_das.py", samples=frame.volts().reshape(11, 128, -1), delays=delays, x=GRID.x, z=Z,
        rate=RATE, center=CENTER, speed=echoes.SPEED, pitch=PITCH, f_number=F_NUMBER,
    ) as pymust:  # fmt: skip
        agreement = likeness(pymust.results["output"], np.abs(reference))
        yield Figure("PyMUST: envelope against the naive sum's", agreement, 0.9)
        for method in TARGETS:
            yield from beside(pymust, method, frame, reference)
        yield from through_layers(pymust)


def through_layers(pymust: Peer) -> Iterator[Figure]:
    """PyMUST knows no layers, so its time is that of the uniform medium."""
    frame, name = digitised_points(THROUGH_BONE, 8), "phase-shift, three layers"
    plan, das = (insonify.prepare(m, frame, grid=GRID, f_number=F_NUMBER) for m in ("phase-shift", "das"))
    agreement = likeness(plan(frame).envelope, das(frame).envelope)
    theirs, ours = race(pymust.run, timed(lambda: plan(frame).envelope))
    detail = f"{ours * 1e3:.1f} ms against {theirs * 1e3:.0f} ms"
    yield Figure(f"{name}: times as fast as PyMUST", theirs / ours, 4, detail=detail)
    yield Figure(f"{name}: envelope against that of das", agreement, 0.9)


def beside(pymust: Peer, method: str, frame: insonify.Frame, reference: np.ndarray) -> Iterator[Figure]:
    image_noise(method)
    started = time.perf_counter()
    plan = insonify.prepare(method, frame, grid=GRID, f_number=F_NUMBER)
    preparing, building = time.perf_counter() - started, pymust.results["preparing"]
    lined_up = insonify.prepare(method, frame, grid=LINED_UP, f_number=F_NUMBER)
    theirs, ours, on_lined_up = race(
        pymust.run, timed(lambda: plan(frame).envelope), timed(lambda: lined_up(frame).envelope)
    )
    detail = f"{ours * 1e3:.1f} ms against {theirs * 1e3:.0f} ms"
    yield Figure(f"{method}: times as fast as PyMUST", theirs / ours, TARGETS[method], detail=detail)
    detail = f"{preparing * 1e3:.0f} ms against {building:.1f} s"
    yield Figure(f"{method}: times as fast to prepare", building / preparing, 30, detail=detail)
    yield Figure(f"{method}: peak memory, MB", peak_megabytes(__name__, f"image_noise({method!r})"), most=600)
    yield Figure(f"{method}: time on this grid over one that lines up", ours / on_lined_up, most=2)
    if method == "das":
        yield Figure(
            "das: correlation with the naive sum", echoes.correlation(plan(frame).values, reference), 0.99
        )
    else:
        yield Figure(
            f"{method}: envelope against the naive sum's",
            likeness(plan(frame).envelope, np.abs(reference)),
            0.9,
        )
