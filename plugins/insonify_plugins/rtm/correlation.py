"""The image of one shot: its source's field times its traces' time-reversed field, summed over time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat

import numpy as np

from insonify import sdk
from insonify_plugins.blocks.arrays import Singles
from insonify_plugins.rtm import direct
from insonify_plugins.rtm.domain import Domain
from insonify_plugins.rtm.gathers import Gather, Spectra, rise
from insonify_plugins.rtm.snapshots import latest_first, snapshot_times, still_wanted

_REMOVALS = {"subtract": direct.subtracted, "mute": direct.muted, "keep": direct.kept}
# The parts of the band over which its edges rise. The source's are gentler, to keep its pulse short.
_SOURCE_EDGE, _TRACE_EDGE = 0.2, 0.08


class SnapshotStores:
    """Lends each shot the memory that an earlier one used. Fresh pages cost a good part of a simulation."""

    def __init__(self) -> None:
        self._spare: list[Singles] = []

    def __reduce__(self) -> tuple[type["SnapshotStores"], tuple[()]]:
        return SnapshotStores, ()

    @contextmanager
    def borrowed(self, shape: tuple[int, ...]) -> Iterator[Singles]:
        try:
            store = self._spare.pop()
        except IndexError:
            store = np.empty(shape, np.float32)
        try:
            yield store
        finally:
            self._spare.append(store)

    def release(self) -> None:
        self._spare.clear()


@dataclass(frozen=True)
class ShotImager:
    domain: Domain
    direct_wave: str
    illumination: bool
    room: int
    """How many snapshots of the source's field may be held."""
    stores: SnapshotStores = field(default_factory=SnapshotStores, compare=False)

    def __call__(self, gather: Gather) -> Singles:
        """The image of the domain's box and, if it is wanted, the source's energy there, stacked."""
        return self.correlate(gather, self.filtered(gather))

    def correlate(self, gather: Gather, echoes: Spectra) -> Singles:
        solver, box = self.domain.solver, self.domain.box
        times, interval = snapshot_times(gather.lit, self.domain)
        pulse, edges = band_edges(gather)
        # Correlating snapshots, whose pulses keep their height, loses this much to time dispersion.
        cosine = np.sqrt(1 - (np.pi * gather.frequencies * solver.step) ** 2).astype(np.float32)
        fired = gather.signals(gather.firing(gather.frequencies) * pulse) * np.float32(
            gather.sampling_frequency
        )
        # Sample n of the reversed traces is at `end` - n / rate on the shot's clock.
        last = math.ceil(max(gather.duration, times[-1]) * gather.rate)
        end = last / gather.rate
        heard = gather.signals(echoes * (edges / cosine))[:, last::-1]
        backward = solver.snapshots(
            gather.receivers,
            heard,
            gather.rate,
            np.maximum(end - times[::-1], 0),
            exact_at=end,
            region=box,
            into=repeat(np.empty(self.domain.imaged.shape, np.float32)),
            progress=still_wanted,
        )

        result = np.zeros((1 + self.illumination, *self.domain.imaged.shape), np.float32)
        with self.stores.borrowed((self.room, *result.shape[1:])) as held:
            forward = partial(
                solver.snapshots,
                gather.sources,
                fired,
                gather.rate,
                region=box,
                into=held,
                progress=still_wanted,
            )
            for source, echo in zip(latest_first(forward, times, self.room), backward, strict=True):
                _add_product(source, echo, result[0])
                if self.illumination:
                    _add_product(source, source, result[1])
        return result * np.float32(interval)

    def filtered(self, gather: Gather) -> Spectra:
        """The echoes, filtered so that the image of each is as wide in band as it is, and of zero phase.

        The two Green's functions bring 1 / (8π j k) to the product. A point's echo is taken to have zero
        phase, unless the source's wavelet is known: then the image is that of a rise in impedance.
        """
        spectra, wavelet = _REMOVALS[self.direct_wave](gather, self.domain)
        phase = -1j if wavelet is None else -np.exp(-1j * np.angle(wavelet))
        gain = 16 * np.pi**2 * gather.frequencies / np.mean(gather.band) * phase
        return np.asarray(spectra * gain.astype(np.complex64), np.complex64)


@sdk.kernel
def _add_product(first: Singles, second: Singles, total: Singles) -> None:
    for row in range(len(total)):
        left, right, sums = first[row], second[row], total[row]
        for i in range(len(sums)):
            sums[i] += left[i] * right[i]


def band_edges(gather: Gather) -> Singles:
    """The gains that keep the source and the traces within the band, stacked."""
    low, high = gather.band
    inside = np.minimum(gather.frequencies - low, high - gather.frequencies) / (high - low)
    return rise(inside / np.array([[_SOURCE_EDGE], [_TRACE_EDGE]]))
