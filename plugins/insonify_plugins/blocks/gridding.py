"""Interpolation of a spectrum as in a non-uniform FFT.

The kernel is a short Kaiser-Bessel window, whose roll-off is divided out of the signal beforehand. Deep
targets therefore lose no level and leave no ghosts, with little padding.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk

TAPS = 4
PADDING = 1.4
STEPS = 512  # kernel positions per frequency bin
_SHAPE = math.pi * math.sqrt((TAPS * (1 - 0.5 / PADDING)) ** 2 - 0.8)  # Beatty, Nishimura and Pauly 2005


def kernel_table() -> NDArray[np.float32]:
    """The taps' weights at each position between two bins."""
    distance = np.arange(TAPS) - (TAPS / 2 - 1) - np.arange(STEPS)[:, None] / STEPS
    return np.i0(_SHAPE * np.sqrt(1 - (2 * distance / TAPS) ** 2)).astype(np.float32)


def deapodise(time: NDArray[Any]) -> NDArray[Any]:
    """The reciprocal of the kernel's Fourier transform, at times in periods."""
    root = np.sqrt(_SHAPE**2 - (np.pi * TAPS * time) ** 2)
    return root / (TAPS * np.sinh(root))


@sdk.kernel
def interpolate(source: Any, position: Any, factor: Any, kernel: Any, target: Any) -> None:
    """`position` is where each value's first tap lies in `source`, in steps; negative for nowhere."""
    for i in range(len(target)):
        re = im = np.float32(0)
        if position[i] >= 0:
            place = np.uint64(position[i])
            first, weights = place // np.uint64(STEPS), place % np.uint64(STEPS)
            for tap in range(np.uint64(TAPS)):
                re += kernel[weights, tap] * source[first + tap].real
                im += kernel[weights, tap] * source[first + tap].imag
        target[i] = np.complex64(complex(re, im)) * factor[i]
