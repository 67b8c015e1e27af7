"""Wave solver: two shots on two cores, 1200 x 1200 with the edges, variable density, beside Devito."""

from collections.abc import Iterator

import numpy as np

from harness import Figure, likeness, peer, race, timed
from insonify import sdk
from insonify_reconstruct.waves.cells import EDGE
from insonify_reconstruct.waves.clock import Clock

SIZE, SPACING, CENTER, HIGHEST, DURATION = 1200, 0.1e-3, 1e6, 2.5e6, 12e-6
SOURCES = np.array([(560, 540), (560, 660)])
RECEIVERS = np.array([(row, column) for row in (520, 640) for column in range(500, 701, 25)])


def _points(cells: np.ndarray) -> sdk.Elements:
    return sdk.Elements(np.insert(cells[:, ::-1] * SPACING, 1, 0, axis=1))


def _solver(speed: np.ndarray, density: np.ndarray, first: int) -> sdk.WaveSolver:
    axis = (first + np.arange(len(speed))) * SPACING
    return sdk.WaveSolver(sdk.SpeedMap(sdk.Grid(axis, axis), speed, density), HIGHEST)


def _ricker(times: np.ndarray) -> np.ndarray:
    square = (np.pi * (CENTER * times - 1.5)) ** 2
    return (1 - 2 * square) * np.exp(-square)


def edge_echo() -> float:
    """In dB against each receiver's direct wave, from a small medium and one too large to echo in time."""
    receivers = _points(np.array([(0, 0), (0, 50), (50, 99), (99, 99), (99, 20)]))
    signal, traces = _ricker(np.arange(100) / 20e6)[None], []
    for first, size in ((0, 100), (-200, 500)):
        solver = _solver(np.full((size, size), 1500), np.full((size, size), 1000), first)
        traces.append(solver.record(_points(np.array([(30, 40)])), signal, 20e6, receivers, 20e-6))
    small, large = traces
    return float(20 * np.log10((np.abs(small - large).max(axis=1) / np.abs(large).max(axis=1)).max()))


def measure() -> Iterator[Figure]:
    row, column = np.mgrid[:SIZE, :SIZE]
    below = row > 600 + 20 * np.sin(column / 50)
    speed, density = np.where(below, 2000.0, 1500.0), np.where(below, 1800.0, 1000.0)
    inside = np.s_[EDGE:-EDGE, EDGE:-EDGE]
    solver = _solver(speed[inside], density[inside], EDGE)
    steps = Clock(solver.step, HIGHEST, DURATION).count
    signal = _ricker(np.arange(steps) * solver.step)
    # Silent elements in opposite corners stop the solver from skipping any cell, since Devito skips none.
    corners = np.array([(EDGE, EDGE), (SIZE - EDGE - 1,) * 2])
    signals, receivers = np.outer([1, 0, 0], signal), _points(np.vstack([RECEIVERS, corners]))

    def shot(source: np.ndarray) -> np.ndarray:
        sources = _points(np.vstack([source, corners]))
        return solver.record(sources, signals, 1 / solver.step, receivers, DURATION)[:-2]

    with peer(
        "devito_waves.py", speed=speed, density=density, signal=signal, spacing=SPACING, step=solver.step,
        sources=SOURCES, receivers=RECEIVERS,
    ) as devito:  # fmt: skip
        theirs, ours = race(devito.run, timed(lambda: sdk.parallel(shot, SOURCES)), rounds=3)
    work = len(SOURCES) * SIZE**2 * steps / 1e9
    detail = f"{work / ours:.2f} G points/s against {work / theirs:.2f} ({devito.results['arrangement']})"
    yield Figure("solver: times as fast as Devito", theirs / ours, 1.2, detail=detail)
    # Devito's sample n is the pressure after step n.
    traces = np.array(sdk.parallel(shot, SOURCES))[..., 1:]
    agreement = likeness(traces, devito.results["output"][..., : traces.shape[-1]])
    yield Figure("solver: traces against Devito's", agreement, 0.99)
    yield Figure("solver: edge echo, dB", edge_echo(), most=-60)
