"""The functional of sixteen pixels at a time, for every pair of several lengths and several reaches.

Because nearness is mutual, the four-fold sum is an inner product over cells n and frequencies k:

    Σ H(n, k) conj G(n, k),   H = Σ Q(n', k) over the cells near n,   G = Σ Q(n, k') over the k' near k

Both are differences of running sums. H depends only on κd and G only on Ωd, so each further pair of them
costs one complex product. No running sum spans both cells and frequencies, which keeps float32 accurate.

A complex value of sixteen pixels is stored as its real lanes and then its imaginary ones.
"""

from typing import Any

import numpy as np

from insonify.sdk import WIDTH, kernel, load, splat, store

PAIR = 2 * WIDTH
BLOCK = 16  # cells whose window sums are made together, and used while they are in the nearest cache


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
    count, cells, _ = spectra.shape
    rows, columns = row_ends.shape[2], column_ends.shape[2]
    line, stride, ahead = cells * PAIR, (columns + 1) * PAIR, reaches.max()
    near = len(reaches) * BLOCK * PAIR
    for group in range(len(phasors)):
        for i in range(line):
            history[i] = 0
        made = 0
        for k in range(count):
            while made < min(k + ahead + 1, count):
                _extend(spectra[made], phasors[group], history, made % ring * line, (made + 1) % ring * line)
                made += 1
            _tabulate(history, k % ring * line, (k + 1) % ring * line, rows, columns, table)
            for row in range(rows):
                for first in range(0, columns, BLOCK):
                    size, cell = min(BLOCK, columns - first), (row * columns + first) * PAIR
                    for b in range(len(reaches)):
                        low = max(k - reaches[b], 0) % ring * line + cell
                        high = min(k + reaches[b] + 1, count) % ring * line + cell
                        for i in range(0, size * PAIR, WIDTH):
                            between = load(history, high + i) - load(history, low + i)
                            store(windows, b * BLOCK * PAIR + i, between)
                    for a in range(len(row_ends)):
                        top, bottom = row_ends[a, k, row, 0] * stride, row_ends[a, k, row, 1] * stride
                        for n in range(size):
                            left = column_ends[a, k, first + n, 0] * PAIR
                            right = column_ends[a, k, first + n, 1] * PAIR
                            for i in range(0, PAIR, WIDTH):
                                box = load(table, bottom + right + i) - load(table, bottom + left + i)
                                if top:
                                    box = box - (load(table, top + right + i) - load(table, top + left + i))
                                store(windows, near + n * PAIR + i, box)
                        for b in range(len(reaches)):
                            at, other = (a * len(reaches) + b) * PAIR, b * BLOCK * PAIR
                            real, imaginary = load(products, at), load(products, at + WIDTH)
                            plus = minus = splat(np.float32(0))
                            for i in range(0, size * PAIR, PAIR):
                                hr, hi = load(windows, near + i), load(windows, near + i + WIDTH)
                                gr, gi = load(windows, other + i), load(windows, other + i + WIDTH)
                                real, plus = real + hr * gr, plus + hi * gi
                                imaginary, minus = imaginary + hi * gr, minus + hr * gi
                            store(products, at, real + plus)
                            store(products, at + WIDTH, imaginary - minus)
            for i in range(len(products)):  # the long sum is in float64
                out[group, i] += products[i]
                products[i] = 0


@kernel
def _extend(spectrum: Any, phasors: Any, history: Any, before: int, after: int) -> None:
    """Adds one frequency's Q to the running sums, and turns the phasors to the next."""
    turns = phasors.shape[1]
    for n in range(len(spectrum)):
        i, j = n * PAIR, n * PAIR + WIDTH
        real, imaginary = load(phasors, i), load(phasors, j)
        a, b = splat(spectrum[n, 0]), splat(spectrum[n, 1])
        store(history, after + i, load(history, before + i) + (a * real - b * imaginary))
        store(history, after + j, load(history, before + j) + (a * imaginary + b * real))
        cosine, sine = load(phasors, turns + i), load(phasors, turns + j)
        store(phasors, i, real * cosine - imaginary * sine)
        store(phasors, j, real * sine + imaginary * cosine)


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
