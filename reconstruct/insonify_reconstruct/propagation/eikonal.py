"""First-arrival times through a map of speed, from the eikonal equation |∇T| = 1 / speed.

The time is factored as T = r τ, where r is the distance from the source. The mean
slowness τ is smooth at the source, where T has a cusp, and constant in a uniform medium, which is then exact.
It is found by second-order fast marching.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.model import Elements
from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import kernel, parallel
from insonify_reconstruct.methods.progress import keep_alive
from insonify_reconstruct.model import SpeedMap
from insonify_reconstruct.propagation.rays import Rays

_MOST_NODES = 2**25  # of all sources together, at eight bytes each
_MOST_NODES_EACH = 2**20
_FEWEST_STEPS = 64
_DETOUR = 0.25  # how far rays may swing out of the box round their ends, as a part of its diagonal
_FAR, _SEED, _DONE = 0, 1, 2


class Eikonal:
    """The first arrivals from each of `elements`, anywhere in the box round them and `points`.

    Nodes are `step` apart, but no closer than the map's pixels or than memory allows. Beyond its edges the map
    continues as it ends.
    """

    def __init__(self, elements: Elements, points: Floats, medium: SpeedMap, step: float = 0.0) -> None:
        if medium.grid.y is not None:
            raise InputError(
                "Rays are traced through a section of speeds, not a volume. Give a map without y."
            )
        self._elements, axes = elements, (medium.grid.x, medium.grid.z)
        ends = np.concatenate([elements.position, np.reshape(points, (-1, 3))])[:, ::2]
        low, high = ends.min(axis=0), ends.max(axis=0)
        diagonal = max(math.hypot(*(high - low)), 1e-6)
        low = np.clip([axis.min() for axis in axes], low - _DETOUR * diagonal, low)
        high = np.clip([axis.max() for axis in axes], high, high + _DETOUR * diagonal)
        step = min(max(step, min(map(_pixel, axes))), diagonal / _FEWEST_STEPS)
        most = max(min(_MOST_NODES // len(elements), _MOST_NODES_EACH), 16**2)
        while np.prod((high - low) / step + 6) > most:
            step *= 1.05
        self._step, self._corner = step, low - 2 * step
        x, z = (
            a + step * np.arange(math.ceil((b - a) / step) + 3)
            for a, b in zip(self._corner, high, strict=True)
        )
        slowness = _averaged(_averaged(1 / medium.speed, axes[1], z).T, axes[0], x).T.copy()
        self._sources = self._in_steps(elements.position)
        self._fields = np.empty((len(elements), len(z), len(x), 2), np.float32)

        def solve(number: int) -> None:
            keep_alive()
            _march(slowness, *self._sources[number, ::2], self._fields[number])

        parallel(solve, range(len(elements)))

    def _in_steps(self, points: Floats) -> Floats:
        return np.ascontiguousarray((points - np.insert(self._corner, 1, 0)) / self._step)

    def __call__(self, which: NDArray[Any], points: Floats) -> Rays:
        """`trace_rays` for the elements numbered in `which`."""
        points = self._in_steps(points[None] if points.ndim == 2 else points)
        out = np.empty((2, len(which), points.shape[1]), np.float32)
        which = np.array(which, np.int64)
        _look_up(self._fields, self._sources, self._elements.direction, which, points, self._step, out)
        return Rays(*out)

    def paths(self, element: int, points: Floats, pieces: int) -> Floats:
        """The ray from each point back to one element, in pieces of equal time: (points, pieces + 1, x and z)."""
        out = np.empty((len(points), pieces + 1, 2))
        out[:, 0], out[:, -1] = self._in_steps(points)[:, ::2], self._sources[element, ::2]
        _descend(self._fields[element], out)
        return np.asarray(out * self._step + self._corner)


def _pixel(axis: Floats) -> float:
    return float(np.ptp(axis)) / (len(axis) - 1) if len(axis) > 1 else math.inf


def _averaged(values: NDArray[Any], axis: Floats, nodes: Floats) -> Floats:
    """The mean of the rows about each node, so that a layer thinner than a step still takes its time."""
    if len(axis) == 1:
        return np.repeat(values.astype(np.float64), len(nodes), axis=0)
    if axis[0] > axis[-1]:
        axis, values = axis[::-1], values[::-1]
    width = max(nodes[1] - nodes[0], float(np.diff(axis).min()))
    outermost = min(nodes[0], axis[0]) - width, max(nodes[-1], axis[-1]) + width
    edges = np.concatenate([outermost[:1], (axis[1:] + axis[:-1]) / 2, outermost[1:]])
    below = np.cumsum(values * np.diff(edges)[:, None], axis=0)

    def integral(to: Floats) -> Floats:
        row = np.searchsorted(edges[1:-1], to)
        return np.asarray(below[row] - values[row] * (edges[row + 1] - to)[:, None])

    return np.asarray((integral(nodes + width / 2) - integral(nodes - width / 2)) / width)


@kernel
def _march(slowness: Any, x: float, z: float, field: Any) -> None:
    """Fills `field` with τ, and with the angle from the straight line at which the ray leaves the source.

    Lengths are in steps. Nodes are finished in order of time, from a heap that may hold stale entries.
    """
    rows, columns = slowness.shape
    # Two more nodes all round, which are never reached, save every test for the edge.
    stride = columns + 4
    size = (rows + 4) * stride
    time, mean, bend, state = np.empty(size), np.empty(size), np.zeros(size), np.zeros(size, np.uint8)
    for node in range(size):
        time[node] = 1e30
    keys, nodes, count = np.empty(4 * size), np.empty(4 * size, np.int64), 0
    i, j = int(z), int(x)
    at_source = (1 - z + i) * ((1 - x + j) * slowness[i, j] + (x - j) * slowness[i, j + 1])
    at_source += (z - i) * ((1 - x + j) * slowness[i + 1, j] + (x - j) * slowness[i + 1, j + 1])
    for i in range(int(z + 0.5) - 1, int(z + 0.5) + 2):
        for j in range(int(x + 0.5) - 1, int(x + 0.5) + 2):
            node = (i + 2) * stride + j + 2
            mean[node], state[node] = (at_source + slowness[i, j]) / 2, _SEED
            time[node] = mean[node] * math.sqrt((i - z) ** 2 + (j - x) ** 2)
            _push(keys, nodes, count, time[node], node)
            count += 1
    while count:
        done = nodes[0]
        count -= 1
        _pop(keys, nodes, count)
        if state[done] == _DONE:
            continue
        state[done] = _DONE
        row, column = done // stride - 2, done % stride - 2
        field[row, column, 0], field[row, column, 1] = mean[done], bend[done]
        for i, j in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
            node = (i + 2) * stride + j + 2
            if not (0 <= i < rows and 0 <= j < columns) or state[node] != _FAR:
                continue
            r = math.sqrt((i - z) ** 2 + (j - x) ** 2)
            ax, bx, sx = _upwind(time, mean, state, node, 1, j - x, r)
            az, bz, sz = _upwind(time, mean, state, node, stride, i - z, r)
            # The slopes of T along x and z are a τ - b, and their squares add up to that of the slowness.
            s, square = slowness[i, j], ax * ax + az * az
            root = square * s * s - (ax * bz - az * bx) ** 2
            tau = (ax * bx + az * bz + math.sqrt(max(root, 0.0))) / square
            if sx and sz and (root < 0 or ax * tau < bx or az * tau < bz):
                if (bx + s) / ax < (bz + s) / az:
                    tau, az, bz, sz = (bx + s) / ax, 0.0, 0.0, 0
                else:
                    tau, ax, bx, sx = (bz + s) / az, 0.0, 0.0, 0
            if tau * r < time[node]:
                time[node], mean[node] = tau * r, tau
                # The take-off angle is constant along a ray, while the straight line's turns.
                gx, gz = (ax * tau - bx) * (sx if sx else 1), (az * tau - bz) * (sz if sz else 1)
                turn = (gx * (i - z) - gz * (j - x)) / (r * r)
                inherited = gx * sx * bend[node - sx] + gz * sz * bend[node - sz * stride]
                bend[node] = (inherited + turn) / max(gx * sx + gz * sz, 1e-3 * s)
                _push(keys, nodes, count, time[node], node)
                count += 1


@kernel
def _upwind(
    time: Any, mean: Any, state: Any, node: int, stride: int, offset: float, r: float
) -> tuple[float, float, int]:
    """a and b of the slope a τ - b along one axis, and the way that the wave goes along it, or 0."""
    before = time[node - stride] if state[node - stride] == _DONE else 1e30
    after = time[node + stride] if state[node + stride] == _DONE else 1e30
    if min(before, after) > 1e29:
        # In the row nearest to the source, no neighbour is earlier though the ray runs at a slant.
        return (offset / r if abs(offset) <= 0.5001 else 0.0), 0.0, 0
    way = 1 if before < after else -1
    near, far = node - way * stride, node - 2 * way * stride
    if state[far] == _DONE and time[far] < time[near]:
        return 1.5 * r + way * offset / r, r * (2 * mean[near] - 0.5 * mean[far]), way
    return r + way * offset / r, r * mean[near], way


@kernel
def _push(keys: Any, nodes: Any, place: int, key: float, node: int) -> None:
    while place > 0 and keys[(place - 1) >> 1] > key:
        parent = (place - 1) >> 1
        keys[place], nodes[place] = keys[parent], nodes[parent]
        place = parent
    keys[place], nodes[place] = key, node


@kernel
def _pop(keys: Any, nodes: Any, last: int) -> None:
    place, child = 0, 1
    while child < last:
        child += keys[child + 1] < keys[child]
        if keys[child] >= keys[last]:
            break
        keys[place], nodes[place] = keys[child], nodes[child]
        place, child = child, 2 * child + 1
    keys[place], nodes[place] = keys[last], nodes[last]


@kernel
def _between(field: Any, x: float, z: float, part: int) -> tuple[float, float, float]:
    """Bilinear interpolation, and its slopes along x and z."""
    i, j = min(max(int(z), 0), field.shape[0] - 2), min(max(int(x), 0), field.shape[1] - 2)
    u, v = min(max(x - j, 0.0), 1.0), min(max(z - i, 0.0), 1.0)
    top, bottom = field[i, j + 1, part] - field[i, j, part], field[i + 1, j + 1, part] - field[i + 1, j, part]
    upper, lower = field[i, j, part] + u * top, field[i + 1, j, part] + u * bottom
    return upper + v * (lower - upper), top + v * (bottom - top), lower - upper


@kernel
def _look_up(
    fields: Any, sources: Any, direction: Any, which: Any, points: Any, step: float, out: Any
) -> None:
    for row in range(len(which)):
        e, own = which[row], points[min(row, len(points) - 1)]
        field = fields[e]
        for p in range(len(own)):
            x, y, z = own[p, 0] - sources[e, 0], own[p, 1] - sources[e, 1], own[p, 2] - sources[e, 2]
            r = math.sqrt(x * x + y * y + z * z)
            out[0, row, p] = r * step * _between(field, own[p, 0], own[p, 2], 0)[0]
            bend = _between(field, own[p, 0], own[p, 2], 1)[0]
            cos, sin = math.cos(bend), math.sin(bend)
            along = (x * cos - z * sin) * direction[e, 0] + (z * cos + x * sin) * direction[e, 2]
            out[1, row, p] = (along + y * direction[e, 1]) / max(r, 1e-12)


@kernel
def _descend(field: Any, paths: Any) -> None:
    """Fills in each path between its two ends, down the gradient ∇T = τ ∇r + r ∇τ."""
    pieces = paths.shape[1] - 1
    for ray in range(len(paths)):
        for piece in range(1, pieces):
            x, z = paths[ray, piece - 1, 0], paths[ray, piece - 1, 1]
            dx, dz = x - paths[ray, pieces, 0], z - paths[ray, pieces, 1]
            r = max(math.sqrt(dx * dx + dz * dz), 1e-12)
            tau, gx, gz = _between(field, x, z, 0)
            gx, gz = tau * dx / r + r * gx, tau * dz / r + r * gz
            share = r * tau / (pieces + 1 - piece) / max(gx * gx + gz * gz, tau * tau / 100)
            paths[ray, piece, 0], paths[ray, piece, 1] = x - share * gx, z - share * gz
