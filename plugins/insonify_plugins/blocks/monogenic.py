"""The envelope of a signed image whose reflectors lie at any angle (Felsberg and Sommer, 2001).

A Hilbert transform along z misses upright reflectors. The Riesz transform, -j k / |k|, is a vector that holds
the Hilbert transform across each reflector, whichever way it faces.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_plugins.blocks.arrays import Singles

_PADDING = 32  # pixels, so that opposite sides do not mix


def quadratures(image: Singles, steps: tuple[float, float], finer: int = 1) -> Iterator[Singles]:
    """The image, then its Riesz transform along z and along x, on pixels `finer` times as close."""
    from scipy import fft

    depth, width = image.shape
    # Odd lengths have no Nyquist bin, whose direction would be in doubt.
    rows, columns = (_odd_fast_length(size + _PADDING) for size in image.shape)
    spectrum = fft.rfft2(image, (rows, columns)) * np.float32(finer**2)
    kz = fft.fftfreq(rows, steps[0]).astype(np.float32)[:, None]
    kx = fft.rfftfreq(columns, steps[1]).astype(np.float32)
    size = np.hypot(kz, kx)
    size[0, 0] = 1
    wide = np.zeros((finer * rows, len(kx)), np.complex64)
    factors: tuple[Any, ...] = (1, -1j * (kz / size), -1j * (kx / size))
    for factor in factors:
        wide[np.rint(fft.fftfreq(rows) * rows).astype(np.intp)] = spectrum * factor
        yield fft.irfft(fft.ifft(wide, axis=0)[: finer * depth], finer * columns)[:, : finer * width]


def with_envelope(signed: Singles, along_z: Singles, along_x: Singles) -> NDArray[np.complex64]:
    """Values whose real part is the signed image, and whose magnitude is its envelope.

    For level reflectors they are the analytic signal along z.
    """
    return np.asarray(signed + 1j * np.copysign(np.hypot(along_z, along_x), along_z), np.complex64)


def _odd_fast_length(least: int) -> int:
    from scipy import fft

    length = fft.next_fast_len(least)
    return int(length) if length % 2 else _odd_fast_length(length + 1)
