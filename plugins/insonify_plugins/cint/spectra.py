"""The spectra of the part of the record that the pixels need, at as few frequencies as keep echoes apart."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.cint.aperture import Aperture

NARROWEST = 1 / 32
"""The least decoherence frequency, as a part of the band, whose time window always fits round the pixels."""
_FADE = 4  # in reciprocals of the band's width
_TRACES_PER_TASK = 128


class Spectra:
    """`times` bound the sum of a pixel's two legs.

    Correlating over ±F is a window in time whose main lobe reaches 1 / 2F either way, so that much more of the
    record is kept. The period is twice the longest lag from a pixel's time to a kept sample: then no echo is
    nearer to a pixel by wrapping round than it is in truth.
    """

    def __init__(
        self,
        geometry: sdk.Geometry,
        aperture: Aperture,
        band: tuple[float, float],
        times: tuple[float, float],
        decoherence_frequency: float | None,
    ) -> None:
        self._aperture = aperture
        width, record, advances = band[1] - band[0], geometry.times, aperture.pairs.advances
        fade = _FADE / width
        self.heard = float(record[0] - advances.max() - fade), float(record[-1] - advances.min() + fade)
        """The sums of two legs whose echoes the record holds."""
        early, late = np.clip(times, *self.heard) + np.array([advances.min(), advances.max()])
        margin = 0.5 / min(decoherence_frequency or width, NARROWEST * width)
        window = early - margin, late + margin
        first, last = sdk.BandSpectra(geometry, band, window).span

        def taper(place: NDArray[Any]) -> NDArray[Any]:
            """Fades the cuts, so that an echo which one halves does not ring."""
            time, inside = np.linspace(first, last, len(place)), np.full(len(place), fade)
            if first > record[0]:
                inside = np.minimum(inside, time - first)
            if last < record[-1]:
                inside = np.minimum(inside, last - time)
            return np.square(np.sin(np.pi / 2 * inside / fade))

        period = 2 * max(late - first, last - early)
        self._spectra = sdk.BandSpectra(geometry, band, window, padding=period / (last - first), taper=taper)
        self.frequencies = self._spectra.frequencies[1:-1]  # the outer two lie beyond the band
        self.step = 1 / self._spectra.period
        self.origin = self._spectra.middle
        """A trace's signal for legs that sum to t is the sum of `spectrum * exp(2j * pi * f * (t - origin))`."""

    def __call__(self, frame: sdk.Frame) -> NDArray[np.complex64]:
        """Shape (frequencies, rows, columns). Cells with no trace are zero."""
        pairs, shape = self._aperture.pairs, self._aperture.legs.shape[1:]
        weights = pairs.weights if frame.arrived is None else pairs.weights * frame.arrived[pairs.traces]
        each = np.empty((len(weights), len(self._spectra.frequencies)), np.complex64)

        def transform(rows: slice) -> None:
            self._spectra.fill(each[rows], frame, pairs.traces[rows], weights[rows])
            advances, which = np.unique(pairs.advances[rows], return_inverse=True)
            each[rows] *= np.exp(2j * np.pi * np.outer(advances, self._spectra.frequencies))[which]

        sdk.parallel(transform, sdk.chunks(len(each), _TRACES_PER_TASK))
        cells = np.zeros((shape[0] * shape[1], len(self.frequencies)), np.complex64)
        np.add.at(cells, self._aperture.cells, each[:, 1:-1])
        return cells.T.reshape(-1, *shape)
