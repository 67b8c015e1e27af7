"""Fits times and lengths into SEG-Y's whole numbers."""

import math

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats

SHORT = 2**15 - 1
"""The largest value of a 16-bit field that every program reads alike: some take the field as signed."""
LONG = 2**31 - 1
TILT_STEP = math.radians(1e-7)
_SCALARS = (1, -10, -100, -1000, -10000)


def choose_scale(step: float, latest_start: float) -> tuple[float, int]:
    """The factor for times and lengths, and the sample interval in whole microseconds that it gives.

    It is the largest power of ten that fits the interval and the delay, which leaves positions the most digits.
    Where that gives no whole interval, the factor is moved a little and the interval stays exact.
    """
    microseconds = step * 1e6
    if 250 <= microseconds <= SHORT and math.isclose(microseconds, round(microseconds), rel_tol=1e-12):
        return 1.0, round(microseconds)
    most = min(SHORT, SHORT * 1e3 * step / max(latest_start, step) / 1.5)
    scale = 10.0 ** math.floor(math.log10(most / microseconds))
    interval = round(microseconds * scale)
    if interval < 1:
        raise InputError("The record starts too many samples after the pulse for SEG-Y's delay. Write .mfmc.")
    exact = math.isclose(microseconds * scale, interval, rel_tol=1e-12)
    return scale if exact else interval / microseconds, interval


def factor_of(scalars: NDArray[np.integer] | int) -> Floats:
    """A positive scalar multiplies, a negative one divides, and zero is taken as one."""
    size = np.maximum(np.abs(scalars), 1.0)
    return np.where(np.less(scalars, 0), 1 / size, size)


def to_whole(values: Floats, most: int) -> tuple[NDArray[np.int64], int, float]:
    """Whole numbers up to `most`, their scalar, and the largest error.

    The scalar is the plainest that loses nothing, or else the finest that fits.
    """
    largest = np.abs(values).max()
    fitting = [scalar for scalar in _SCALARS if largest <= most * factor_of(scalar)]
    fitting = fitting or [scalar for scalar in (10, 100, 1000, 10000) if largest <= most * scalar][:1]
    if not fitting:
        raise InputError("A position or delay is too large for SEG-Y's fields. Write .mfmc.")
    for scalar in fitting:
        whole = np.round(values / factor_of(scalar))
        error = float(np.abs(whole * factor_of(scalar) - values).max())
        if error <= 1e-12 * largest:
            return whole.astype(np.int64), scalar, 0.0
    return whole.astype(np.int64), scalar, error
