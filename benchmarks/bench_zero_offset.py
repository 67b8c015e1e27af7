"""Zero offset: 600 traces of 1500 samples, 200 depths, every angle, beside PyLops."""

from collections.abc import Iterator

import numpy as np

import echoes
import insonify
import scans
from harness import Figure, likeness, peer, race, timed

PITCH, RATE, DZ, SURFACE = 0.2e-3, 50e6, 0.1e-3, 3e-3
X, Z = PITCH * np.arange(600), DZ * np.arange(1, 201)
TARGETS = np.stack([np.linspace(30e-3, 90e-3, 8), np.tile([8e-3, 14e-3, 11e-3, 17e-3], 2)], axis=1)


def uneven(x: np.ndarray) -> np.ndarray:
    return SURFACE + 0.5e-3 * np.sin(x / 5e-3)


def measure() -> Iterator[Figure]:
    geometry = scans.scan(
        X, pulse=insonify.Pulse(2.25e6, 0.7), sampling_frequency=RATE, sample_count=1500,
        sound_speeds=(scans.WATER, scans.BONE), interfaces=(SURFACE,),
    )  # fmt: skip
    flat, wavy = scans.under_layers(geometry, TARGETS), scans.under_surface(geometry, uneven, TARGETS)
    # Water beside the bone makes the map vary sideways at every depth, so no slab is crossed cheaply.
    bone = scans.bone_map(lambda x: np.where(x < 115e-3, uneven(x), 1), X, np.arange(0, 21e-3, 0.02e-3))
    options = {"grid": insonify.Grid(X, Z), "f_number": 0}
    shift, stolt = (insonify.prepare(name, flat, **options) for name in ("phase-shift", "stolt"))
    split = insonify.prepare("split-step", wavy, medium=bone, **options)
    speeds = np.where(Z - DZ / 2 < SURFACE, scans.WATER, scans.BONE)
    with peer(
        "pylops_phase_shift.py", samples=flat.samples, rate=RATE, pitch=PITCH, dz=DZ, speeds=speeds
    ) as pylops:
        theirs, *ours = race(
            pylops.run,
            timed(lambda: shift(flat).envelope),
            timed(lambda: stolt(flat).envelope),
            timed(lambda: split(wavy).envelope),
            rounds=3,
        )
    for (name, target), time in zip(
        {"phase-shift": 100, "stolt": None, "split-step": 15}.items(), ours, strict=True
    ):
        detail = f"{time * 1e3:.0f} ms against {theirs:.2f} s"
        yield Figure(f"{name}: times as fast as PyLops", theirs / time, target, detail=detail)
    for name, plan in (("phase-shift", shift), ("stolt", stolt)):
        agreement = likeness(plan(flat).envelope, pylops.results["output"])
        yield Figure(f"{name}: envelope against PyLops's", agreement, 0.95)
    image = split(wavy)
    miss = max(np.hypot(*(echoes.peak(image, target) - target)) for target in TARGETS)
    yield Figure("split-step: worst target under an uneven surface, mm", miss * 1e3, most=0.1)
