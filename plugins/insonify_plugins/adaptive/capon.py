"""Solves Capon's equations for sixteen pixels at once, each in its own lane and with its own aperture.

Complex work arrays end in (real and imaginary, lanes). A lane whose subarray is shorter than its neighbours'
is padded with zeros, which leaves the leading part of a Cholesky factor as it is.
"""

from typing import Any

import numpy as np

from insonify import sdk
from insonify_plugins.blocks.lanes import WIDTH, load, splat, store

f32 = np.float32
index = np.uint64  # unsigned, so that no time goes on checking for a negative one
_CELL = 2 * WIDTH
_SILENCE = f32(1e-30)  # loads a covariance of zeros


@sdk.kernel
def capon(signal: Any, weight: Any, order: Any, places: Any, fraction: float, loading: Any, out: Any) -> None:
    """`order` sorts the channels along the array, and `out` is (real and imaginary, pixels)."""
    count, (depths, pixels) = len(order), places.shape
    longest = max(int(fraction * count), 1)
    channels = np.empty((count + longest, depths, 2, WIDTH), f32)
    tails = np.empty((longest, depths, 2, WIDTH), f32)
    starts, inside = np.empty((count + 1, WIDTH), f32), np.empty((longest, WIDTH), f32)
    matrix = np.empty((_row(longest + 2), 2, WIDTH), f32)
    # Rows of `scalars` are each lane's gain, its diagonal loading, and a spare.
    scalars, inverses = np.empty((3, WIDTH), f32), np.empty((longest, WIDTH), f32)
    source, flat, flat_tails, points = signal.ravel(), channels.ravel(), tails.ravel(), signal.shape[2]
    for group in range(0, pixels, WIDTH):
        for work in (flat, flat_tails, starts.ravel(), inside.ravel(), scalars.ravel()):
            for i in range(len(work)):
                work[i] = 0
        size = most = 0
        lanes = min(WIDTH, pixels - group)
        for lane in range(lanes):
            first, last, aperture = count, -1, f32(0)
            for i in range(count):
                w = weight[index(order[i]), index(places[0, group + lane])]
                if w > 0:
                    first, last, aperture = min(first, i), i, aperture + w
            if last < 0:
                continue
            active = last - first + 1
            length = max(int(fraction * active), 1)
            subarrays = active - length + 1
            size, most = max(size, length), max(most, subarrays)
            scalars[0, lane], scalars[1, lane] = aperture / subarrays, loading
            for depth in range(depths):
                point = places[depth, group + lane]
                for i in range(active):
                    at, to = 2 * points * order[first + i] + point, (i * depths + depth) * _CELL + lane
                    flat[index(to)], flat[index(to + WIDTH)] = source[index(at)], source[index(at + points)]
            # A tail is the channel that a shift brings in, which depends on the lane's number of subarrays.
            for i in range(2 * depths * (length - 1)):
                flat_tails[index(i * WIDTH + lane)] = flat[index((2 * depths * subarrays + i) * WIDTH + lane)]
            for i in range(subarrays):
                starts[i, lane] = 1
            for i in range(length):
                inside[i, lane] = 1
        if size == 0:
            continue
        _equations(channels, tails, starts, inside, size, most, scalars, matrix)
        _factorise(matrix, size, scalars, inverses)
        # With R = G Gᴴ, the two extra rows are now (G⁻¹ a)ᴴ and (G⁻¹ Σx)ᴴ.
        real = imaginary = norm = splat(0)
        for i in range(size):
            a, x, mask = (_row(size) + i) * _CELL, (_row(size + 1) + i) * _CELL, load(inside, i * WIDTH)
            re, im = mask * load(matrix, a), mask * load(matrix, a + WIDTH)
            real = real + re * load(matrix, x) + im * load(matrix, x + WIDTH)
            imaginary = imaginary + im * load(matrix, x) - re * load(matrix, x + WIDTH)
            norm = norm + re * re + im * im
        store(matrix, 0, real)
        store(matrix, WIDTH, imaginary)
        store(scalars, 2 * WIDTH, norm)
        for lane in range(lanes):
            if scalars[2, lane] > 0:
                out[0, group + lane] = matrix[0, 0, lane] / scalars[2, lane] * scalars[0, lane]
                out[1, group + lane] = matrix[0, 1, lane] / scalars[2, lane] * scalars[0, lane]


@sdk.kernel
def _row(i: int) -> int:
    """Where row i of a packed lower triangle starts."""
    return i * (i + 1) >> 1


@sdk.kernel
def _equations(channels: Any, tails: Any, starts: Any, inside: Any, size: int, most: int, scalars: Any,
               matrix: Any) -> None:  # fmt: skip
    """The lower triangle of Σ x xᴴ with its loading, and below it the rows aᴴ and (Σ x)ᴴ.

    Only the first column is summed. A step down a diagonal shifts every subarray by one channel, which drops
    one product at the head and adds one at the tail.
    """
    stride = channels.shape[1] * _CELL
    trace = splat(0)
    for i in range(size):
        real = imaginary = sum_re = sum_im = splat(0)
        for n in range(most):
            mask, re, im = load(starts, n * WIDTH), splat(0), splat(0)
            for b in range(n * stride, (n + 1) * stride, _CELL):
                x, y = load(channels, b + i * stride), load(channels, b + i * stride + WIDTH)
                u, v = load(channels, b), load(channels, b + WIDTH)
                re, im = re + x * u + y * v, im + y * u - x * v
            real, imaginary = real + mask * re, imaginary + mask * im
            sum_re = sum_re + mask * load(channels, (n + i) * stride)
            sum_im = sum_im - mask * load(channels, (n + i) * stride + WIDTH)
        store(matrix, _row(i) * _CELL, real)
        store(matrix, _row(i) * _CELL + WIDTH, imaginary)
        for j in range(i):
            above = (_row(i - 1) + j) * _CELL
            real, imaginary = load(matrix, above), load(matrix, above + WIDTH)
            for depth in range(0, stride, _CELL):
                a, b = (i - 1) * stride + depth, j * stride + depth
                x, y, u, v = load(tails, a), load(tails, a + WIDTH), load(tails, b), load(tails, b + WIDTH)
                re, im = x * u + y * v, y * u - x * v
                x, y = load(channels, a), load(channels, a + WIDTH)
                u, v = load(channels, b), load(channels, b + WIDTH)
                real, imaginary = real + (re - x * u - y * v), imaginary + (im - y * u + x * v)
            store(matrix, (_row(i) + j + 1) * _CELL, real)
            store(matrix, (_row(i) + j + 1) * _CELL + WIDTH, imaginary)
        trace = trace + load(inside, i * WIDTH) * real
        a, b = (_row(size) + i) * _CELL, (_row(size + 1) + i) * _CELL
        store(matrix, a, splat(1))
        store(matrix, a + WIDTH, splat(0))
        store(matrix, b, sum_re)
        store(matrix, b + WIDTH, sum_im)
    store(scalars, WIDTH, load(scalars, WIDTH) * trace + splat(_SILENCE))


@sdk.kernel
def _factorise(matrix: Any, size: int, scalars: Any, inverses: Any) -> None:
    """Cholesky's method in place, a column at a time, with each lane's loading added to the diagonal."""
    for j in range(size):
        pivot = _row(j) * _CELL
        for i in range(j, size + 2):
            row = _row(i) * _CELL
            real, imaginary = load(matrix, row + j * _CELL), load(matrix, row + j * _CELL + WIDTH)
            less_re = less_im = splat(0)
            for k in range(0, j * _CELL, _CELL):
                x, y = load(matrix, row + k), load(matrix, row + k + WIDTH)
                u, v = load(matrix, pivot + k), load(matrix, pivot + k + WIDTH)
                real, imaginary = real - x * u, imaginary + x * v
                less_re, less_im = less_re + y * v, less_im + y * u
            if i == j:
                store(scalars, 2 * WIDTH, real - less_re)
                for lane in range(WIDTH):
                    # Only rounding can make it negative.
                    inverses[j, lane] = f32(1) / np.sqrt(max(scalars[2, lane], f32(0)) + scalars[1, lane])
            inverse = load(inverses, j * WIDTH)
            store(matrix, row + j * _CELL, (real - less_re) * inverse)
            store(matrix, row + j * _CELL + WIDTH, (imaginary - less_im) * inverse)
