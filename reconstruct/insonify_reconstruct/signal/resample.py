"""Band-limited resampling from a method's own grid to the user's."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.model.values import Floats
from insonify_reconstruct.compute import kernel


class Resampler:
    """Interpolates along the first axis at fractional row numbers, with a windowed sinc.

    The error is below -50 dB up to 0.7 of the Nyquist frequency. Rows beyond the `count` that exist are
    zero, so supply `MARGIN` more at each end of the range that is wanted.
    """

    MARGIN = 6

    def __init__(self, positions: Floats, count: int) -> None:
        nearest = np.rint(positions)
        if np.abs(positions - nearest).max() < 1e-4:
            rows, weights = nearest[:, None], np.ones((len(positions), 1))
        else:
            rows = np.floor(positions)[:, None] + np.arange(1 - self.MARGIN, self.MARGIN + 1)
            distance = rows - positions[:, None]
            weights = np.sinc(distance) * np.i0(5.4 * np.sqrt(1 - (distance / self.MARGIN) ** 2))
            weights /= weights.sum(axis=1, keepdims=True)
        self._count = count
        self._rows = np.clip(rows, 0, count - 1).astype(np.int64)
        self._weights = np.where(rows == self._rows, weights, 0).astype(np.float32)

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        values = np.ascontiguousarray(values, np.complex64 if np.iscomplexobj(values) else np.float32)
        if len(values) != self._count:
            raise ValueError(f"The resampler was made for {self._count} rows, not {len(values)}.")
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
