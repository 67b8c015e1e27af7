"""Reverse-time migration: one shot of the ring of Heinz (2018), beside one forward simulation of it."""

import sys
import tracemalloc
from collections.abc import Iterator

import numpy as np

from harness import HERE, Figure, race, timed
from insonify import sdk
from insonify_plugins.rtm.gathers import gather
from insonify_plugins.rtm.options import RtmOptions
from insonify_plugins.rtm.prestack import PreStack

sys.path.insert(0, str(HERE.parent / "tests/support"))

import breasts


def measure() -> Iterator[Figure]:
    ring = breasts.RINGS["paper"]
    firing = sdk.Firing(sdk.Transmit([0], ring.pulse), range(len(ring.elements)))
    geometry = sdk.Geometry.from_firings(
        ring.elements, [firing], sampling_frequency=ring.axis.frequency, sample_count=ring.axis.count
    )
    # The cost does not depend on the samples.
    noise = np.random.default_rng(0).standard_normal(
        (geometry.trace_count, geometry.sample_count), np.float32
    )
    frame, scene = (
        sdk.Frame(noise, geometry),
        sdk.Scene(geometry, breasts.grid("paper"), breasts.truth("paper")),
    )
    tracemalloc.start()
    migration = PreStack(scene, RtmOptions())
    migration(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    imager = migration.imager
    shot = gather(frame, np.arange(geometry.trace_count), imager.domain)
    solver, duration = imager.domain.solver, geometry.sample_count / geometry.sampling_frequency
    signal = shot.signals(shot.firing(shot.frequencies))
    forward, migrated, removal = race(
        timed(lambda: solver.record(shot.sources, signal, shot.rate, shot.receivers, duration)),
        timed(lambda: imager.correlate(shot, shot.spectra(shot.traces))),
        timed(lambda: imager.filtered(shot)),
        rounds=3,
    )
    cells = " × ".join(map(str, imager.domain.medium.grid.shape))
    detail = f"{migrated:.2f} s against {forward:.2f} s, on the same {cells} cells and one core"
    yield Figure("rtm: a shot, in forward simulations", migrated / forward, most=2.5, detail=detail)
    yield Figure("rtm: fitting its direct wave, in forward simulations", removal / forward)
    yield Figure("rtm: memory allocated for a shot, GB", peak / 1e9, most=2)
