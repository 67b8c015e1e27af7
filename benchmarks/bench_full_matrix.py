"""Full matrix: 64 x 64 traces of 2000 samples, 256 x 256 pixels, every element used, beside mini-auspex."""

from collections.abc import Iterator

import numpy as np

import echoes
import insonify
from harness import Figure, likeness, peer, race, timed

PITCH, RATE, CENTER, SPEED = 0.6e-3, 50e6, 5e6, 5900.0
GRID = insonify.Grid(np.linspace(-25e-3, 25e-3, 256), np.linspace(5e-3, 80e-3, 256))


def measure() -> Iterator[Figure]:
    geometry = echoes.matrix(
        insonify.Elements.linear(64, PITCH),
        insonify.Pulse(CENTER, 0.6),
        sampling_frequency=RATE,
        sample_count=2000,
        sound_speeds=(SPEED,),
    )
    frame = echoes.record(geometry, np.random.default_rng(0).uniform((-20e-3, 10e-3), (20e-3, 75e-3), (8, 2)))
    plan = insonify.prepare("das", frame, grid=GRID, f_number=0)
    with peer(
        "auspex_tfm.py", samples=frame.samples.reshape(64, 64, -1), x=GRID.x, z=GRID.z,
        rate=RATE, center=CENTER, speed=SPEED, pitch=PITCH,
    ) as auspex:  # fmt: skip
        theirs, ours = race(auspex.run, timed(lambda: plan(frame).envelope), rounds=3)
    detail = f"{ours * 1e3:.0f} ms against {theirs:.2f} s"
    yield Figure("das: times as fast as mini-auspex", theirs / ours, 15, detail=detail)
    # mini-auspex weights each element by its directivity, so the two are compared where that is near 1.
    deep = GRID.z > 40e-3
    agreement = likeness(plan(frame).envelope[deep], auspex.results["output"][deep])
    yield Figure("das: envelope against mini-auspex's", agreement, 0.98)
