"""Times Devito on the wave-solver workload, in whichever of several arrangements is the fastest here."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from devito import (
    NODE,
    Buffer,
    Eq,
    Function,
    Grid,
    Operator,
    SparseTimeFunction,
    TimeFunction,
    configuration,
)

from turns import given, take_turns

configuration["language"], configuration["log-level"] = "openmp", "ERROR"
SPONGE = 40

speed, density, signal = given["speed"], given["density"], given["signal"]
spacing, step, size = float(given["spacing"]), float(given["step"]), len(speed)
grid = Grid((size, size), ((size - 1) * spacing,) * 2, dtype=np.float32)
z, x = grid.dimensions


def table(name: str, values: np.ndarray, dimensions: tuple = (z, x)) -> Function:
    function = Function(name=name, grid=grid, dimensions=dimensions, shape=values.shape, space_order=0)
    function.data[:] = values
    return function


into = np.clip(np.abs(np.arange(size) - (size - 1) / 2) - (size / 2 - SPONGE), 0, None) / SPONGE
profile = np.exp(-0.15 * into**2)
sponge = table("sponge_z", profile, (z,)) * table("sponge_x", profile, (x,))
indexed = {factor: factor.indexify() for factor in sponge.args}
modulus = table("modulus", step * density * speed**2)
buoyancy_z = table("buoyancy_z", 2 * step / (density + np.roll(density, -1, 0)))
buoyancy_x = table("buoyancy_x", 2 * step / (density + np.roll(density, -1, 1)))


def shot(position: np.ndarray) -> Callable[[int, int, int], np.ndarray]:
    """A function that fires from `position` and returns the receivers' traces."""
    p, vz, vx = (
        TimeFunction(name=name, grid=grid, space_order=8, time_order=1, save=Buffer(1), staggered=where)
        for name, where in (("p", NODE), ("vz", z), ("vx", x))
    )
    source, receivers = (
        SparseTimeFunction(name=name, grid=grid, npoint=len(at), nt=len(signal), coordinates=at * spacing)
        for name, at in (("source", position[None]), ("receivers", given["receivers"]))
    )
    source.data[:, 0] = np.cumsum(signal) * (speed[tuple(position)] * step / spacing) ** 2
    along_z, along_x = (getattr(p, f"d{d.name}")(x0={d: d + d.spacing / 2}).evaluate for d in grid.dimensions)
    divergence = sum(getattr(v.forward, f"d{d.name}")(x0={d: d}).evaluate for v, d in ((vz, z), (vx, x)))
    # Indexing the tables keeps Devito from interpolating them to the staggered points.
    equations = [
        Eq(vz.forward, sponge.xreplace(indexed) * (vz - buoyancy_z.indexify() * along_z)),
        Eq(vx.forward, sponge.xreplace(indexed) * (vx - buoyancy_x.indexify() * along_x)),
        Eq(p.forward, sponge * (p - modulus * divergence)),
        source.inject(p.forward, source),
        receivers.interpolate(p.forward),
    ]
    operator = Operator(equations, subs=grid.spacing_map, opt=("advanced", {"blockinner": True}))

    def fire(threads: int, rows: int, steps: int) -> np.ndarray:
        for field in (p, vz, vx):
            field.data_with_halo[:] = 0
        names = {parameter.name for parameter in operator.parameters}
        blocks = {
            name: rows if name[0] == z.name else size
            for name in names
            if name.endswith("_size") and "blk" in name
        }
        counts = {name: threads for name in names if name.startswith("nthreads")}
        operator.apply(time_M=steps - 1, **blocks, **counts)
        return receivers.data.T.copy()

    return fire


shots = [shot(position) for position in given["sources"]]


def in_turn(rows: int, steps: int) -> list[np.ndarray]:
    return [fire(len(shots), rows, steps) for fire in shots]


def at_once(rows: int, steps: int) -> list[np.ndarray]:
    with ThreadPoolExecutor(len(shots)) as pool:
        return list(pool.map(lambda fire: fire(1, rows, steps), shots))


def trial(arrangement: partial) -> float:
    started = time.perf_counter()
    arrangement(steps=40)
    return time.perf_counter() - started


in_turn(32, steps=1)
arrangements = [partial(way, rows) for way in (in_turn, at_once) for rows in (8, 32)]
best = min(arrangements, key=lambda arrangement: min(trial(arrangement) for _ in range(2)))
take_turns(
    partial(best, len(signal)),
    arrangement=f"{best.func.__name__.replace('_', ' ')}, blocks of {best.args[0]} rows",
)
