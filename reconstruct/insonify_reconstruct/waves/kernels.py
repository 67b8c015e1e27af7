"""The time steps: velocity and pressure in turn, on a staggered grid, to 8th order in space.

Every field is a flat array of rows, `stride` apart. A velocity lies half a cell beyond the pressure of the
same index. Work goes by blocks of `ROWS` rows and `WIDTH` columns, and a frame of one block stays zero.
"""

from typing import Any

import numpy as np

from insonify_reconstruct.compute import kernel
from insonify_reconstruct.lanes import WIDTH, load, splat, store

ROWS = 4
STENCIL = (1.0, -1 / 15, 1 / 125, -1 / 1715)
"""The weights of a staggered difference, in units of the first."""
FIRST_WEIGHT = 1225 / 1024
_SECOND, _THIRD, _FOURTH = (np.float32(weight) for weight in STENCIL[1:])


@kernel
def _difference(field: Any, at: int, apart: int) -> Any:
    """The derivative halfway between `at` and `at + apart`."""
    total = load(field, at + apart) - load(field, at)
    total = total + splat(_SECOND) * (load(field, at + 2 * apart) - load(field, at - apart))
    total = total + splat(_THIRD) * (load(field, at + 3 * apart) - load(field, at - 2 * apart))
    return total + splat(_FOURTH) * (load(field, at + 4 * apart) - load(field, at - 3 * apart))


@kernel
def _faded(field: Any, at: int, kept: Any) -> Any:
    return load(field, at) * load(kept, at) if len(kept) else load(field, at)


@kernel
def _velocity(fields: Any, cells: Any, top: int, left: int, right: int) -> None:
    p, vx, vz, _ = fields
    stride, buoyancy_x, buoyancy_z, kept = cells.stride, cells.buoyancy_x, cells.buoyancy_z, cells.kept
    for row in range(top, top + ROWS):
        for at in range(row * stride + left, row * stride + right, WIDTH):
            along, down = _difference(p, at, 1), _difference(p, at, stride)
            store(vx, at, _faded(vx, at, kept) - load(buoyancy_x, at) * along)
            store(vz, at, _faded(vz, at, kept) - load(buoyancy_z, at) * down)


@kernel
def _pressure(fields: Any, cells: Any, top: int, left: int, right: int) -> None:
    p, vx, vz, _ = fields
    stride, modulus, kept = cells.stride, cells.modulus, cells.kept
    for row in range(top, top + ROWS):
        for at in range(row * stride + left, row * stride + right, WIDTH):
            divergence = _difference(vx, at - 1, 1) + _difference(vz, at - stride, stride)
            store(p, at, _faded(p, at, kept) - load(modulus, at) * divergence)


@kernel
def _damped(value: Any, change: Any, gain: Any) -> Any:
    """One step of du/dt + d u = -f, centred in time, where `gain` is 1 / (1 + d dt / 2)."""
    return gain * (value + value - change) - value


@kernel
def _edge_velocity(fields: Any, cells: Any, top: int, left: int, right: int) -> None:
    p, vx, vz, _ = fields
    stride, buoyancy_x, buoyancy_z, kept = cells.stride, cells.buoyancy_x, cells.buoyancy_z, cells.kept
    for row in range(top, top + ROWS):
        gain_z = splat(cells.gain_z[1, row])
        for column in range(left, right, WIDTH):
            at, gain_x = row * stride + column, load(cells.gain_x, stride + column)
            along, down = _difference(p, at, 1), _difference(p, at, stride)
            store(vx, at, _damped(_faded(vx, at, kept), load(buoyancy_x, at) * along, gain_x))
            store(vz, at, _damped(_faded(vz, at, kept), load(buoyancy_z, at) * down, gain_z))


@kernel
def _edge_pressure(fields: Any, cells: Any, top: int, left: int, right: int) -> None:
    """Bérenger's layer: the pressure is split into two parts, each damped along its own axis."""
    p, vx, vz, px = fields
    stride, modulus, kept = cells.stride, cells.modulus, cells.kept
    for row in range(top, top + ROWS):
        gain_z = splat(cells.gain_z[0, row])
        for column in range(left, right, WIDTH):
            at, gain_x = row * stride + column, load(cells.gain_x, column)
            part_x = _faded(px, at, kept)
            part_z = _faded(p, at, kept) - part_x
            part_x = _damped(part_x, load(modulus, at) * _difference(vx, at - 1, 1), gain_x)
            part_z = _damped(part_z, load(modulus, at) * _difference(vz, at - stride, stride), gain_z)
            store(px, at, part_x)
            store(p, at, part_x + part_z)


@kernel
def _undamped(cells: Any, top: int, left: int, right: int) -> tuple[int, int]:
    """The columns, among those from `left` to `right`, whose blocks hold no absorbing cell."""
    first_row, end_row, first_column, end_column = cells.inner
    if not first_row <= top < end_row:
        return right, right
    return min(max(first_column, left), right), max(min(end_column, right), left)


@kernel
def advance(fields: Any, cells: Any, window: Any, sources: Any, drive: Any, receivers: Any, out: Any) -> None:
    """Take one step for each row of `drive`, in `window`, adding the pressure after it to that row of `out`.

    All the steps share one pass down the grid, each two blocks behind the one before, so that the fields
    come from memory once.
    """
    first, end, left, right = window
    p = fields[0]
    for front in range(first, end + 2 * ROWS * len(drive), ROWS):
        for step in range(len(drive)):
            top = front - 2 * ROWS * step
            if first <= top < end:
                start, stop = _undamped(cells, top, left, right)
                _edge_velocity(fields, cells, top, left, start)
                _velocity(fields, cells, top, start, stop)
                _edge_velocity(fields, cells, top, stop, right)
            top -= ROWS
            if first <= top < end:
                start, stop = _undamped(cells, top, left, right)
                _edge_pressure(fields, cells, top, left, start)
                _pressure(fields, cells, top, start, stop)
                _edge_pressure(fields, cells, top, stop, right)
                for tap in range(sources.starts[top], sources.starts[top + ROWS]):
                    p[sources.cell[tap]] += sources.weight[tap] * drive[step, sources.element[tap]]
                for tap in range(receivers.starts[top], receivers.starts[top + ROWS]):
                    out[step, receivers.element[tap]] += receivers.weight[tap] * p[receivers.cell[tap]]
