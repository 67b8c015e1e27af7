"""The functional of sixteen pixels at a time, for every pair of several lengths and several reaches.

Because nearness is mutual, the four-fold sum is an inner product over cells n and frequencies k:

    Σ H(n, k) conj G(n, k),   H = Σ Q(n', k) over the cells near n,   G = Σ Q(n, k') over the k' near k

Both are differences of running sums. H depends only on κd and G only on Ωd, so each further pair of them
costs one complex product. No running sum spans both cells and frequencies, which keeps float32 accurate.

A complex value of sixteen pixels is stored as its real lanes and then its imaginary ones.
"""

from typing import Any

import numpy as np

from insonify.sdk import kernel
from insonify_plugins.blocks.lanes import WIDTH, load, splat, store

PAIR = 2 * WIDTH
BLOCK = 16  # cells whose window sums are made together, and used while they are in the nearest cache
BATCH = 4  # frequencies that are made together, while a cell's phasor is in registers


@kernel
def correlate(
    spectra: Any, phasors: Any, row_ends: Any, column_ends: Any, reaches: Any, ring: int, work: Any, out: Any
) -> None:
    """Adds the functional to `out`: (groups of pixels, lengths, reaches, PAIR).

    `spectra` is (frequencies, cells, real and imaginary). `phasors` is (groups, 2, cells * PAIR): each cell's
    weight and phase at the first frequency, which is overwritten, and its turn from one frequency to the next.
    The ends of the windows are (lengths, frequencies, rows or columns, 2), and `reaches` count frequencies.
    `work` holds the last `ring` running sums over frequency, a summed-area table, G and H, and the products.
    """
    history, table, windows, products = work
    count, line = len(spectra), phasors.shape[2]
    rows, columns, ahead = row_ends.shape[2], column_ends.shape[2], max(reaches)
    spans = np.empty((len(reaches), 2), np.int64)
    for i in range(len(table)):
        table[i] = 0
    for group in range(len(phasors)):
        for i in range(line):
            history[i] = 0
        made = 0
        for k in range(count):
            while made < min(k + ahead + 1, count):
                _extend(spectra, made, phasors[group], history, ring)
                made += BATCH
            _tabulate(history, k % ring * line, (k + 1) % ring * line, rows, columns, table)
            for b in range(len(reaches)):
                spans[b, 0] = max(k - reaches[b], 0) % ring * line
                spans[b, 1] = min(k + reaches[b] + 1, count) % ring * line
            if len(products) == PAIR:
                _multiply_one(
                    history, spans[0, 0], spans[0, 1], table, row_ends[0, k], column_ends[0, k], products
                )
            else:
                _multiply_all(history, spans, table, row_ends, column_ends, k, windows, products)
            for i in range(len(products)):  # the long sum is in float64
                out[group, i] += products[i]
                products[i] = 0


@kernel
def _multiply_one(
    history: Any, low: int, high: int, table: Any, row_ends: Any, column_ends: Any, products: Any
) -> None:
    """One frequency's Σ H conj G, for one length and one reach. Neither needs to be stored."""
    columns = len(column_ends)
    stride = (columns + 1) * PAIR
    real = imaginary = plus = minus = splat(np.float32(0))
    for row in range(len(row_ends)):
        top, bottom = row_ends[row, 0] * stride, row_ends[row, 1] * stride
        for column in range(columns):
            left, right = column_ends[column, 0] * PAIR, column_ends[column, 1] * PAIR
            hr = load(table, bottom + right) - load(table, bottom + left)
            hi = load(table, bottom + right + WIDTH) - load(table, bottom + left + WIDTH)
            if top:
                hr = hr - (load(table, top + right) - load(table, top + left))
                hi = hi - (load(table, top + right + WIDTH) - load(table, top + left + WIDTH))
            i = (row * columns + column) * PAIR
            gr = load(history, high + i) - load(history, low + i)
            gi = load(history, high + i + WIDTH) - load(history, low + i + WIDTH)
            real, plus = real + hr * gr, plus + hi * gi
            imaginary, minus = imaginary + hi * gr, minus + hr * gi
    store(products, 0, real + plus)
    store(products, WIDTH, imaginary - minus)


@kernel
def _multiply_all(
    history: Any, spans: Any, table: Any, row_ends: Any, column_ends: Any, k: int, windows: Any, products: Any
) -> None:
    """The same for every length with every reach. `windows` takes a block of each G, and then of one H."""
    columns, near = column_ends.shape[2], len(spans) * BLOCK * PAIR
    stride = (columns + 1) * PAIR
    for row in range(row_ends.shape[2]):
        for first in range(0, columns, BLOCK):
            size, cell = min(BLOCK, columns - first), (row * columns + first) * PAIR
            for b in range(len(spans)):
                low, high = spans[b, 0] + cell, spans[b, 1] + cell
                for i in range(0, size * PAIR, WIDTH):
                    store(windows, b * BLOCK * PAIR + i, load(history, high + i) - load(history, low + i))
            for a in range(len(row_ends)):
                top, bottom = row_ends[a, k, row, 0] * stride, row_ends[a, k, row, 1] * stride
                for n in range(size):
                    left, right = (
                        column_ends[a, k, first + n, 0] * PAIR,
                        column_ends[a, k, first + n, 1] * PAIR,
                    )
                    for i in range(0, PAIR, WIDTH):
                        box = load(table, bottom + right + i) - load(table, bottom + left + i)
                        if top:
                            box = box - (load(table, top + right + i) - load(table, top + left + i))
                        store(windows, near + n * PAIR + i, box)
                for b in range(len(spans)):
                    at, other = (a * len(spans) + b) * PAIR, b * BLOCK * PAIR
                    real, imaginary = load(products, at), load(products, at + WIDTH)
                    plus = minus = splat(np.float32(0))
                    for i in range(0, size * PAIR, PAIR):
                        hr, hi = load(windows, near + i), load(windows, near + i + WIDTH)
                        gr, gi = load(windows, other + i), load(windows, other + i + WIDTH)
                        real, plus = real + hr * gr, plus + hi * gi
                        imaginary, minus = imaginary + hi * gr, minus + hr * gi
                    store(products, at, real + plus)
                    store(products, at + WIDTH, imaginary - minus)


@kernel
def _extend(spectra: Any, first: int, phasors: Any, history: Any, ring: int) -> None:
    """Adds the next frequencies' Q to the running sums, and turns the phasors past them."""
    line, count, start = phasors.shape[1], min(BATCH, len(spectra) - first), first % ring
    for n in range(spectra.shape[1]):
        i, j, place = n * PAIR, n * PAIR + WIDTH, start
        x, y = load(phasors, i), load(phasors, j)
        cosine, sine = load(phasors, line + i), load(phasors, line + j)
        real, imaginary = load(history, place * line + i), load(history, place * line + j)
        for k in range(count):
            a, b = splat(spectra[first + k, n, 0]), splat(spectra[first + k, n, 1])
            real, imaginary = real + a * x - b * y, imaginary + a * y + b * x
            x, y = x * cosine - y * sine, x * sine + y * cosine
            place = place + 1 if place + 1 < ring else 0
            store(history, place * line + i, real)
            store(history, place * line + j, imaginary)
        store(phasors, i, x)
        store(phasors, j, y)


@kernel
def _tabulate(history: Any, before: int, after: int, rows: int, columns: int, table: Any) -> None:
    """The summed-area table of one frequency's Q. Its first row and column stay zero."""
    stride = (columns + 1) * PAIR
    for row in range(rows):
        real = imaginary = splat(np.float32(0))
        for column in range(columns):
            i, at = (row * columns + column) * PAIR, (row + 1) * stride + (column + 1) * PAIR
            real = real + (load(history, after + i) - load(history, before + i))
            imaginary = imaginary + (load(history, after + i + WIDTH) - load(history, before + i + WIDTH))
            if row:
                store(table, at, real + load(table, at - stride))
                store(table, at + WIDTH, imaginary + load(table, at - stride + WIDTH))
            else:
                store(table, at, real)
                store(table, at + WIDTH, imaginary)
