"""The system matrix, in as few numbers as the traces can tell apart.

Traces are sampled far above their band, every burst probes the same transfer functions, and neighbouring
receivers hear much the same. So the echoes of all pixels span a few hundred directions among tens of thousands
of samples. Misfit along any other direction does not depend on the image, so the matrix is kept in an
orthonormal basis of those directions alone. The direct arrivals are left out of that basis, which is the same
as giving their gains the best values for every image.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpstrf

from insonify import sdk
from insonify_plugins.umbir.paths import Paths
from insonify_plugins.umbir.pulses import Echo

# Directions are dropped when their singular value is below this fraction of the largest.
_WEAKEST = 3e-3
_MOST_BYTES = 2**30
_MOST_ROWS = 6000


def check_size(numbers: float, itemsize: int, remedy: str) -> None:
    if numbers * itemsize > _MOST_BYTES:
        raise sdk.InputError(
            f"umbir would need {numbers * itemsize / 2**30:.3g} GiB for one table, and the limit is "
            f"{_MOST_BYTES / 2**30:.0f} GiB. {remedy}, or use das."
        )


class System:
    """`columns[pixel]` is a pixel's echo in the basis, and `project` takes traces into it."""

    def __init__(
        self, geometry: sdk.Geometry, echoes: Sequence[Echo], paths: Paths, direct: Paths, direct_parts: int
    ) -> None:
        """`echoes` are on the trigger's clock. A direct arrival has 0, 1 or 2 (in quadrature) free gains."""
        times = geometry.times
        first, last = min(e.middle - e.reach for e in echoes), max(e.middle + e.reach for e in echoes)
        heard = (paths.gain > 1e-6) & (paths.delay + first < times[-1]) & (paths.delay + last > times[0])
        if not heard.any():
            raise sdk.InputError(
                "No echo from the grid falls within the record. Check the grid and the medium."
            )
        paths = replace(paths, gain=paths.gain * heard)
        delays = np.concatenate([paths.delay[heard], direct.delay.ravel()])
        start, end = float(delays.min()) + first, float(delays.max()) + last
        self._window = slice(np.searchsorted(times, start), np.searchsorted(times, end) + 1)
        times = times[self._window]
        self._carrier = (
            np.exp(2j * np.pi * geometry.demodulation_frequency * times) if geometry.is_iq else None
        )

        # Frequencies this close keep the repeats of every echo out of the record.
        step = 1 / max(end - times[0], times[-1] - start)
        low, high = min(e.band[0] for e in echoes), max(e.band[1] for e in echoes)
        count = math.ceil((high - low) / step) + 2
        receivers, pixels = paths.delay.shape
        shorter = "Use a smaller grid, fewer bursts or a shorter record"
        check_size(len(echoes) * len(times) * count * (1 + geometry.is_iq), 32, shorter)
        check_size(count * max(pixels, 4 * count * receivers), 8, shorter)
        frequencies = low + step * np.arange(count)
        waves = np.exp(2j * np.pi * times[:, None] * frequencies) * step
        synthesis = np.array([self._synthesis(waves * echo.spectrum(frequencies)) for echo in echoes])
        self._synthesis_matrix = synthesis.reshape(-1, 2 * count)
        gram = self._synthesis_matrix.T @ self._synthesis_matrix

        self._direct = np.empty((receivers, len(echoes), synthesis.shape[1], direct_parts))
        self._whiteners, mixers = [], []
        for receiver in range(receivers):
            arrival = direct.transfer(receiver, frequencies) * np.array([1, 1j])[:direct_parts]
            self._direct[receiver] = _orthonormal(synthesis @ np.concatenate([arrival.real, arrival.imag]))
            shared = (self._direct[receiver].transpose(0, 2, 1) @ synthesis).reshape(-1, 2 * count)
            strengths, directions = _leading(gram - shared.T @ shared)
            self._whiteners.append((directions / strengths).T)
            mixers.append((directions * strengths).T.astype(np.float32))
        ends = np.cumsum([len(mixer) for mixer in mixers])
        if ends[-1] > _MOST_ROWS:
            raise sdk.InputError(
                f"The traces hold {ends[-1]:,} independent values, and umbir's limit is {_MOST_ROWS:,}. "
                f"{shorter}, or use das."
            )
        check_size(ends[-1] * pixels, 8, shorter)
        matrix = np.empty((ends[-1], pixels), np.float32)
        for receiver, (mixer, stop) in enumerate(zip(mixers, ends, strict=True)):
            transfer = paths.transfer(receiver, frequencies)
            matrix[stop - len(mixer) : stop] = mixer @ np.concatenate([transfer.real, transfer.imag])
        self.strengths, self._basis = _leading((matrix @ matrix.T).astype(np.float64))
        """The singular values. The matrix's rows are orthogonal, and these are their lengths."""
        self.columns: NDArray[np.float32] = matrix.T @ self._basis.astype(np.float32)

    def _synthesis(self, waves: NDArray[Any]) -> NDArray[Any]:
        """The real matrix from a transfer function's real and imaginary parts to one burst's samples."""
        analytic = np.concatenate([waves, 1j * waves], axis=1)
        return analytic.real if self._carrier is None else np.concatenate([analytic.real, analytic.imag])

    def project(self, traces: NDArray[Any]) -> tuple[NDArray[np.float32], float]:
        """Traces of shape (bursts, receivers, time) in the basis, and the rms of what is in band but not in it."""
        traces = traces[..., self._window]
        if self._carrier is not None:
            traces = traces * self._carrier
            traces = np.concatenate([traces.real, traces.imag], axis=-1)
        # einsum, unlike a matrix product, stays on this thread.
        gains = np.einsum("rbtp,brt->rbp", self._direct, traces)
        echoes = traces.transpose(1, 0, 2) - np.einsum("rbtp,rbp->rbt", self._direct, gains)
        spectra = np.einsum("rt,tf->rf", echoes.reshape(len(echoes), -1), self._synthesis_matrix)
        in_band = np.concatenate(
            [
                np.einsum("kf,f->k", whitener, row)
                for whitener, row in zip(self._whiteners, spectra, strict=True)
            ]
        )
        inside = np.einsum("k,kn->n", in_band, self._basis)
        spare = len(in_band) - len(inside)
        unexplained = max((in_band**2).sum() - (inside**2).sum(), 0) / spare if spare else 0.0
        return inside.astype(np.float32), math.sqrt(unexplained)


def _leading(gram: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The singular values that count, and their directions, from a matrix times its transpose."""
    # A pivoted Cholesky factor stops at the rank, which leaves a far smaller eigenproblem.
    factor, pivots, rank, _ = dpstrf(gram, tol=0.1 * _WEAKEST**2 * gram.diagonal().max(), lower=True)
    if rank == 0:
        raise sdk.InputError(
            "The record is too short to tell echoes from direct arrivals. Record for longer."
        )
    factor = np.tril(factor[:, :rank])[np.argsort(pivots)]
    squares, directions = np.linalg.eigh(factor.T @ factor)
    kept = squares > _WEAKEST**2 * squares[-1]
    strengths = np.sqrt(squares[kept])
    return strengths, factor @ directions[:, kept] / strengths


def _orthonormal(arrivals: NDArray[Any]) -> NDArray[Any]:
    """A basis for each burst's direct arrival, which is zero where the arrival misses the record."""
    if not arrivals.shape[-1]:
        return arrivals
    basis, sizes, _ = np.linalg.svd(arrivals, full_matrices=False)
    return np.asarray(basis * (sizes > 0.05)[:, None, :])
