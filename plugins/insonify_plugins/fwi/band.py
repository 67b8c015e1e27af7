"""One band of a frame, as the shots that a known pulse would have given.

The wavelet that was sent, the elements' response and the level are unknown. Their product is the filter between
the simulated and the recorded traces of the shortest paths, which stay in the bath. It is divided out of the data.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from insonify import sdk
from insonify_plugins.blocks.arrays import Floats, Singles
from insonify_plugins.blocks.geometry import some_elements, sources_of
from insonify_plugins.fwi.misfit import Shot, Simulation, unit_length
from insonify_plugins.rtm.domain import Domain
from insonify_plugins.rtm.gathers import Spectra, delay, rise

_SAMPLES_PER_PERIOD = 2.5  # at the top of the band, as are the periods and wavelengths below
_EDGE = 0.35  # the part of the band over which each of its edges rises
_LEAD = 3.0  # reciprocal bandwidths for which the pulse lasts, before its peak and after
_NEAREST = 4.0  # wavelengths
_SHORTEST = 0.25  # the share of the paths from which the wavelet is estimated
# Waves that come later than the direct one by more than this part of its time were turned through wide angles,
# where contrasts of density scatter more than those of speed.
_CODA = 0.05


@dataclass(frozen=True, eq=False)
class Band:
    shots: list[Shot]
    pulse: Singles
    rate: float
    coherence: float
    """The share of the shortest paths' energy that one wavelet explains."""
    misfit: float
    """The mean over the traces, in the medium that the band was made with."""

    @property
    def trace_count(self) -> int:
        return sum(len(shot.receivers) for shot in self.shots)


def extract_band(frame: sdk.Frame, domain: Domain) -> Band | None:
    """None if no trace holds a direct wave."""
    geometry, (low, high) = frame.geometry, domain.band
    lead, rate = _LEAD / (high - low), _SAMPLES_PER_PERIOD * high
    paths = _paths(frame, domain)
    if not paths:
        return None
    duration = max(each.arrivals.max() for each in paths) * (1 + _CODA) + 2 * lead
    times = np.arange(math.ceil(duration * rate)) / rate - lead
    leaving = [each.leaves for each in paths]
    # The spectra's period must hold the simulated traces too, which may start before the record does.
    slack = max(geometry.start_time - min(leaving), 0) + 2 * lead
    reader = sdk.BandSpectra(geometry, domain.band, (min(leaving), max(leaving) + duration), slack=slack)
    frequencies = reader.frequencies
    to_spectra = delay(frequencies, times[:, None])

    def in_time(spectra: NDArray[Any]) -> Singles:
        return np.ascontiguousarray((spectra.astype(np.complex64) @ to_spectra.conj().T).real)

    def recorded(each: _Paths) -> Spectra:
        spectra = np.zeros((len(each.rows), len(frequencies)), np.complex64)
        reader.fill(spectra, frame, each.rows, np.full(len(each.rows), each.sign))
        return unit_length(spectra * delay(frequencies, reader.middle - each.leaves))[0]

    shape = rise(np.minimum(frequencies - low, high - frequencies) / (_EDGE * (high - low)))
    shots = [each.shot(geometry, times, lead) for each in paths]
    simulation = Simulation(domain, in_time(shape), rate, 1)
    simulated = [traces @ to_spectra for traces in sdk.spread(simulation.traces, shots)]
    data = [recorded(each) for each in paths]

    arrivals = np.concatenate([each.arrivals for each in paths])
    short = arrivals <= np.quantile(arrivals, _SHORTEST)
    ours, theirs = (np.concatenate(each)[short] for each in (simulated, data))
    equaliser, trust = _equaliser(unit_length(ours)[0], theirs, shape)
    shots = [
        replace(shot, observed=unit_length(in_time(spectra * equaliser) * shot.window)[0])
        for shot, spectra in zip(shots, data, strict=True)
    ]
    misfit = sum(shot.compare(in_time(ours * trust))[0] for shot, ours in zip(shots, simulated, strict=True))
    coherence = float(np.average(trust, weights=shape))
    return Band(shots, in_time(shape * trust), rate, coherence, misfit / len(arrivals))


def _equaliser(simulated: NDArray[Any], recorded: NDArray[Any], shape: Singles) -> tuple[Spectra, Floats]:
    """The filter that makes the recorded spectra like the simulated ones times `trust`, and that trust.

    It is the coherence of the two, so frequencies that hold only noise drop out of both.
    """
    cross = (simulated * recorded.conj()).sum(axis=0, dtype=complex)
    ours, theirs = (
        np.square(np.abs(each), dtype=float).sum(axis=0) + 1e-30 for each in (simulated, recorded)
    )
    # Smoothed, because ripples would lengthen the pulse.
    span = len(shape) // 6 | 1
    trust = uniform_filter1d(shape * np.abs(cross) ** 2 / (ours * theirs), span, mode="constant")
    trust = np.clip(trust / np.maximum(uniform_filter1d(shape * 1.0, span, mode="constant"), 1e-6), 0, 1)
    gain = np.sqrt(trust * ours / theirs) * (shape > 0)
    return (gain * np.exp(1j * np.angle(cross))).astype(np.complex64), trust


@dataclass(frozen=True, eq=False)
class _Paths:
    """The traces of one transmit that are fitted."""

    source: int
    rows: NDArray[np.intp]
    arrivals: Floats
    leaves: float
    """When the pulse's peak leaves, after the trigger."""
    sign: float

    def shot(self, geometry: sdk.Geometry, times: Floats, lead: float) -> Shot:
        """With nothing observed yet. `times` are counted from when the peak leaves."""
        first, last = geometry.times[[0, -1]] - self.leaves
        opens = np.maximum(self.arrivals * (1 - _CODA) - lead, first)[:, None]
        closes = np.minimum(self.arrivals * (1 + _CODA) + lead, last)[:, None]
        window = rise(np.minimum(times - opens, closes - times) / (lead / 2))
        receivers = some_elements(geometry, geometry.trace_receiver[self.rows])
        return Shot(some_elements(geometry, [self.source]), receivers, window, window[:, :0])


def _paths(frame: sdk.Frame, domain: Domain) -> list[_Paths]:
    geometry, period = frame.geometry, 1 / domain.band[1]
    sources, position = sources_of(geometry), geometry.elements.position
    wavelength = period * float(domain.medium.speed.min())
    alive = (sources >= 0) & (frame.samples != frame.samples[:, :1]).any(axis=1)
    alive &= np.isfinite(frame.samples).all(axis=1) & (True if frame.arrived is None else frame.arrived)
    found = []
    for number in np.unique(geometry.trace_transmit[alive]):
        transmit, rows = (
            geometry.transmits[number],
            np.flatnonzero(alive & (geometry.trace_transmit == number)),
        )
        source, ends = int(sources[rows[0]]), position[geometry.trace_receiver[rows]]
        leaves = transmit.pulse.peak_delay + float(transmit.delays[transmit.weights != 0][0])
        arrivals = domain.straight_times(np.broadcast_to(position[source], ends.shape), ends)
        first, last = geometry.times[[0, -1]] - leaves
        kept = np.flatnonzero(
            (arrivals > max(_NEAREST * period, first + 2 * period)) & (arrivals < last - 2 * period)
        )
        if len(kept) > 1:
            # Receivers closer than the shortest wavelength add cost, and little to what transmission tells.
            pitch = float(np.median(np.linalg.norm(np.diff(ends[kept], axis=0), axis=1)))
            kept = kept[:: int(np.clip(wavelength / max(pitch, 1e-12), 1, len(kept) // 16 + 1))]
        if len(kept):
            found.append(
                _Paths(source, rows[kept], arrivals[kept], leaves, float(np.sign(transmit.weights.sum())))
            )
    return found
