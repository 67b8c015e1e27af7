"""The analytic signal."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def analytic_signal(signal: NDArray[Any], axis: int = -1) -> NDArray[np.complex64]:
    """A real signal plus j times its Hilbert transform, padded so that its two ends do not mix.

    Traces are better served by `Baseband`, which also handles IQ and band-pass sampled RF.
    """
    from scipy import fft

    count = signal.shape[axis]
    length = fft.next_fast_len(count + max(count // 4, 16), real=True)
    spectrum = fft.rfft(np.moveaxis(signal, axis, -1).astype(np.float32), length)
    spectrum[..., 1 : (length + 1) // 2] *= 2
    return np.moveaxis(fft.ifft(spectrum, length)[..., :count], -1, axis)
