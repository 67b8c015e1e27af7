"""Fourier transforms for hot paths. They can be called from Python and from kernels, and release the GIL."""

import math
from typing import Any

import numpy as np
import rocket_fft
from scipy.fft import next_fast_len

from insonify_reconstruct.compute import kernel


def fast_length(least: float) -> int:
    """A length of at least `least` that transforms quickly."""
    length = 4 * next_fast_len(math.ceil(least / 4), real=True)
    # Rows whose length is a multiple of a large power of two compete for the same few places in the cache.
    return length if length % 512 else fast_length(length + 1)


@kernel
def fft_in_place(values: Any, axis: int, forward: bool) -> None:
    """Transform complex64 values along one axis. Neither direction is normalised."""
    rocket_fft.c2c(values, values, np.full(1, axis), forward, np.float32(1), 1)


@kernel
def rfft_into(rows: Any, out: Any) -> None:
    """The non-negative frequencies of each float32 row."""
    rocket_fft.r2c(rows, out, np.full(1, 1), True, np.float32(1), 1)


@kernel
def irfft_into(spectra: Any, out: Any) -> None:
    """The inverse of `rfft_into`."""
    rocket_fft.c2r(spectra, out, np.full(1, 1), False, np.float32(1 / out.shape[1]), 1)
