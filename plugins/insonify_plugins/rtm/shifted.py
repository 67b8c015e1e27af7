"""Many single-element shots along a level line, through flat layers, from one simulation.

There every element's field is the same but for a shift along x. The image of a trace is the product of two
such fields, so for all the traces of one offset the sum is a convolution along x. It is the same image as
that of the shots one by one, which would take two simulations each.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats, Singles
from insonify_plugins.rtm.correlation import ShotImager, band_edges
from insonify_plugins.rtm.domain import Domain
from insonify_plugins.rtm.gathers import Gather, Spectra, delay, ringing
from insonify_plugins.rtm.regions import RIM
from insonify_plugins.rtm.snapshots import snapshot_times, still_wanted

_FEWEST_SHOTS = 8
_OFFSETS_PER_SHOT = 2  # an offset costs a fraction of a shot
_SAME = 0.02  # cells; at the top of the band that is a phase error of 1°
_ROWS = 2


@dataclass(frozen=True, eq=False)
class _Echoes:
    """Each shot's echoes, filtered for imaging, on frequencies that all shots share."""

    imager: ShotImager

    def __call__(self, gather: Gather) -> Spectra:
        return self.imager.filtered(gather) * np.float32(gather.weights[0] / gather.sampling_frequency)


class ShiftedFields:
    def __init__(self, imager: ShotImager, elements: sdk.Elements, at_once: int) -> None:
        self._imager, self._at_once, domain = imager, at_once, imager.domain
        x, box, cell = elements.position[:, 0], domain.imaged, domain.spacing
        half = math.ceil(max(box.x[-1] - x.min(), x.max() - box.x[0]) / cell) + RIM
        self._length = int(fft.next_fast_len(2 * half))
        # The field is even in x, so one side will do.
        side = math.ceil(elements.size[0, 0] / 2 / cell) + 1
        grid = sdk.Grid(cell * np.arange(-side, max(self._length // 2, side) + 1), domain.medium.grid.z)
        speed, density = domain.medium.speed[:, :1], domain.medium.density
        medium = sdk.SpeedMap(grid, speed, None if density is None else density[:, :1])
        self._wide = Domain(medium, domain.band, (domain.box[0], slice(side, side + self._length // 2 + 1)))
        self._element = sdk.Elements([(0, 0, elements.position[0, 2])], size=elements.size[0])
        self._lit = float(self._wide.crossing_times(self._element.position)[1][0]) + 2 * ringing(domain.band)
        self._kx = fft.fftfreq(self._length, cell)
        self._field: Spectra | None = None

    @property
    def bytes(self) -> float:
        """The most that the field takes, as snapshots and then as spectra."""
        low, high = band = self._wide.band
        frequencies = (high - low) * (2 * self._lit + 5 * ringing(band))
        return self._wide.imaged.shape[0] * self._length * (6 * high * self._lit + 16 * frequencies)

    def __call__(self, gathers: Iterable[Gather]) -> Singles:
        """The signed image of the domain's box."""
        box = self._imager.domain.imaged
        shots = [replace(shot, duration=2 * self._lit, lit=(0, self._lit)) for shot in gathers]
        if not shots:
            return np.zeros(box.shape, np.float32)
        heard = []
        for echoes in sdk.spread(_Echoes(self._imager), shots, at_once=self._at_once):
            heard.append(echoes)
            sdk.report_progress(len(heard) / len(shots) / 2)
        first, ends = shots[0], np.concatenate([_ends(shot) for shot in shots])
        if self._field is None:
            self._field = self._simulate(first)
        # The product of two fields holds the pulse's delay twice, and the traces hold it once.
        spectra = np.concatenate(heard) * delay(first.frequencies, ringing(first.band)) * (2 / first.period)
        classes = _offset_classes(ends, self._wide.spacing)
        total = np.zeros((box.shape[0], self._length), np.complex64)
        for number in range(classes.max() + 1):
            pairs = ends[classes == number]
            line = spectra[classes == number].T @ delay(self._kx, pairs.mean(axis=1)[:, None] - box.x[0])
            shift = delay(self._kx, float(np.ptp(pairs, axis=1).mean() / 2))
            sdk.parallel(partial(_add, total, self._field, shift, line), sdk.chunks(len(total), _ROWS))
            sdk.report_progress((1 + (number + 1) / (classes.max() + 1)) / 2)
        return np.asarray(fft.ifft(total)[:, : box.shape[1]].real, np.float32)

    def _simulate(self, like: Gather) -> Spectra:
        """The conjugate of an element's field by depth, frequency and kx, with the root of the band's edges."""
        solver, frequencies = self._wide.solver, like.frequencies
        pulse = np.sqrt(np.prod(band_edges(like), axis=0)) * delay(frequencies, ringing(like.band))
        signal = like.signals(pulse[None]) * np.float32(like.sampling_frequency)
        times, interval = snapshot_times((0, self._lit), self._wide)
        fields = np.empty((self._wide.imaged.shape[0], len(times), self._length // 2 + 1), np.float32)
        snapshots = solver.snapshots(self._element, signal, like.rate, times, progress=still_wanted)
        for number, field in enumerate(snapshots):
            fields[:, number] = field[self._wide.box]
        # The steps carry each frequency as a slightly higher one, and a little weaker.
        angle = np.arcsin(np.pi * frequencies * solver.step)[:, None]
        transform = delay(-angle / (np.pi * solver.step), times) * (interval / np.cos(angle)).astype(
            np.float32
        )
        distance = np.minimum(np.arange(self._length), np.arange(self._length, 0, -1))
        spectra = np.empty((len(fields), len(frequencies), self._length), np.complex64)
        for row, field in zip(spectra, fields, strict=True):
            row[:] = fft.fft((transform @ field)[:, distance])
        return spectra


def _add(total: Spectra, field: Spectra, shift: Spectra, line: Spectra, rows: slice) -> None:
    """Adds the traces of one offset, whose spectrum by frequency and kx is `line`."""
    product = fft.ifft(field[rows] * shift, overwrite_x=True)
    # The other element's field is the mirror image of this one.
    product[..., 1:] *= product[..., :0:-1].copy()
    product[..., 0] **= 2
    product = fft.fft(product, overwrite_x=True)
    product *= line
    total[rows] += product.sum(axis=1)


def suits(scene: sdk.Scene, spacing: float) -> bool:
    geometry, elements = scene.geometry, scene.geometry.elements
    if not isinstance(scene.medium, sdk.Layered) or any(len(t.elements) != 1 for t in geometry.transmits):
        return False
    unlike = max(np.ptp(elements.position[:, 2]), np.ptp(elements.size[:, 0]))
    if unlike > _SAME * spacing or elements.direction[:, 0].any() or len(geometry.transmits) < _FEWEST_SHOTS:
        return False
    firing = np.array([transmit.elements[0] for transmit in geometry.transmits])[geometry.trace_transmit]
    ends = elements.position[np.stack([firing, geometry.trace_receiver], axis=1), 0]
    return bool(_offset_classes(ends, spacing).max() < _OFFSETS_PER_SHOT * len(geometry.transmits))


def _ends(shot: Gather) -> Floats:
    """The x of each trace's source and receiver."""
    return np.stack(np.broadcast_arrays(shot.sources.position[0, 0], shot.receivers.position[:, 0]), axis=1)


def _offset_classes(ends: Floats, spacing: float) -> NDArray[np.intp]:
    return np.unique(np.rint(np.ptp(ends, axis=1) / (_SAME * spacing)), return_inverse=True)[1]
