"""Band-limited resampling from a method's own grid to the user's."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import kernel

_POSITIONS_AT_ONCE = 2**13


class Resampler:
    """Interpolates along the first axis at fractional row numbers, with a windowed sinc.

    The error is below -50 dB up to 0.7 of the Nyquist frequency. Rows beyond the `count` that exist are
    zero, so supply `MARGIN` more at each end of the range that is wanted.
    """

    MARGIN = 6

    def __init__(self, positions: Floats, count: int) -> None:
        whole = np.abs(positions - np.rint(positions)).max() < 1e-4
        shape = len(positions), 1 if whole else 2 * self.MARGIN
        self._count = count
        self._rows, self._weights = np.empty(shape, np.int64), np.empty(shape, np.float32)
        # In parts, because the window's temporary arrays are many times the size of the result.
        for start in range(0, len(positions), _POSITIONS_AT_ONCE):
            part = slice(start, start + _POSITIONS_AT_ONCE)
            rows, weights = (np.rint(positions[part, None]), 1.0) if whole else self._taps(positions[part])
            self._rows[part] = np.clip(rows, 0, count - 1)
            self._weights[part] = np.where(rows == self._rows[part], weights, 0)

    def _taps(self, positions: Floats) -> tuple[NDArray[Any], Floats]:
        rows = np.floor(positions)[:, None] + np.arange(1 - self.MARGIN, self.MARGIN + 1)
        distance = rows - positions[:, None]
        weights = np.sinc(distance) * np.i0(5.4 * np.sqrt(1 - (distance / self.MARGIN) ** 2))
        return rows, weights / weights.sum(axis=1, keepdims=True)

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        values = np.ascontiguousarray(values, np.complex64 if np.iscomplexobj(values) else np.float32)
        if len(values) != self._count:
            raise ValueError(f"The resampler was made for {self._count} rows, not {len(values)}.")
        if (size := len(self._rows) * values[:1].nbytes) > limits.WORKING_ARRAY_BYTES:
            raise InputError(
                f"Resampling to an axis of {len(self._rows):,} pixels needs {size / 2**30:.1f} GiB, and the "
                f"limit is {limits.WORKING_ARRAY_BYTES / 2**30:.0f} GiB. Use larger steps on that axis."
            )
        out = np.zeros((len(self._rows), *values.shape[1:]), values.dtype)
        source, target = (array.reshape(len(array), -1).view(np.float32) for array in (values, out))
        _combine_rows(source, self._rows, self._weights, target)
        return out


@kernel
def _combine_rows(values: Any, rows: Any, weights: Any, out: Any) -> None:
    for row in range(len(rows)):
        target = out[row]
        for tap in range(rows.shape[1]):
            source, weight = values[rows[row, tap]], weights[row, tap]
            for i in range(len(target)):
                target[i] += weight * source[i]
