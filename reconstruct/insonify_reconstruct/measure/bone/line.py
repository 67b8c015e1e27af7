"""A pulse-echo line scan as analytic traces in order of x, on a clock that starts when the pulse leaves."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Frame, Geometry, Pulse, Transmit
from insonify_daq.model.values import Floats
from insonify_reconstruct.signal.band import signal_band
from insonify_reconstruct.signal.spectra import BandSpectra

Complex = NDArray[np.complexfloating[Any, Any]]

_FEWEST_POSITIONS = 8
_SAMPLES_PER_PERIOD = 16


@dataclass(frozen=True, eq=False)
class Line:
    x: Floats
    z: float
    """Where the transducer's face is."""
    size: tuple[float, float]
    pulse: Pulse
    times: Floats
    traces: Complex = field(repr=False)

    @property
    def period(self) -> float:
        return 1 / self.pulse.center_frequency

    @property
    def interval(self) -> float:
        return float(self.times[1] - self.times[0])

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.x)))

    def advanced(self, traces: Complex, by: Floats) -> Complex:
        """Each trace made earlier by its own time."""
        count = traces.shape[-1]
        length = fft.next_fast_len(count + math.ceil(np.abs(by).max() / self.interval) + 1)
        ramp = np.exp(2j * np.pi * np.outer(by, fft.fftfreq(length, self.interval)))
        return fft.ifft(fft.fft(traces, length) * ramp)[:, :count]

    def frame(self, traces: Complex) -> Frame:
        """Traces like this line's, ready for a method."""
        each = np.arange(len(self.x), dtype=np.int32)
        position = np.stack([self.x, 0 * self.x, np.full_like(self.x, self.z)], axis=1)
        geometry = Geometry(
            Elements(position, size=self.size),
            tuple(Transmit([element], self.pulse) for element in each),
            each,
            each,
            1 / self.interval,
            len(self.times),
            self.times[0],
        )
        return Frame(traces.real.astype(np.float32), geometry)


def as_line(frame: Frame, speed: float) -> Line:
    """`speed` is the couplant's. Traces from one place, as in a scan that runs there and back, are averaged."""
    geometry = frame.geometry
    transmits = [geometry.transmits[number] for number in geometry.trace_transmit]
    pulse = transmits[0].pulse
    if any(
        list(transmit.elements) != [receiver] or transmit.pulse != pulse
        for transmit, receiver in zip(transmits, geometry.trace_receiver, strict=True)
    ):
        raise InputError(
            "Bone is measured in a pulse-echo scan, where one transducer sends one pulse and hears its own "
            "echo at each position. This data is of another kind; image it with `insonify reconstruct`."
        )
    wavelength = speed / pulse.center_frequency
    order = np.flatnonzero(np.ones(len(transmits)) if frame.arrived is None else frame.arrived)
    order = order[np.argsort(geometry.elements.position[geometry.trace_receiver[order], 0], kind="stable")]
    x, y, z = geometry.elements.position[geometry.trace_receiver[order]].T
    firsts = np.flatnonzero(np.diff(x, prepend=-np.inf) > wavelength / 50)
    if len(firsts) < _FEWEST_POSITIONS or np.ptp(y) > wavelength or np.ptp(z) > wavelength / 4:
        raise InputError(
            f"Bone is measured along one straight line of at least {_FEWEST_POSITIONS} positions in x, at one "
            f"y and z. This scan has {len(firsts)} in x. Scan such a line."
        )

    spectra = BandSpectra(geometry, signal_band(geometry))
    rows = np.empty((len(order), len(spectra.frequencies)), np.complex64)
    spectra.fill(rows, frame.with_signal(frame.volts()), order, np.ones(len(order)))
    if not np.isfinite(rows).all():
        raise InputError("Some samples are not finite numbers. Mend or remove those traces.")
    delays = np.array([transmits[trace].delays[0] for trace in order]) + pulse.peak_delay
    start, end = max(spectra.span[0] - delays.min(), 0), spectra.span[1] - delays.max()
    if (end - start) * pulse.center_frequency < 4:
        raise InputError("The record ends before any echo can have come back. Record for longer.")
    rows *= np.exp(2j * np.pi * np.outer(start + delays - spectra.middle, spectra.frequencies))
    length = fft.next_fast_len(math.ceil(_SAMPLES_PER_PERIOD * pulse.center_frequency * spectra.period))
    since = np.arange(0, end - start, spectra.period / length)
    traces = fft.ifft(rows, length, norm="forward")[:, : len(since)]
    traces *= np.exp(2j * np.pi * spectra.frequencies[0] * since)

    visits = np.diff(firsts, append=len(x))
    width, height = np.median(geometry.elements.size, axis=0)
    return Line(
        np.add.reduceat(x, firsts) / visits,
        float(np.median(z)),
        (float(width), float(height)),
        Pulse(pulse.center_frequency, pulse.bandwidth),
        start + since,
        np.asarray(np.add.reduceat(traces, firsts) / visits[:, None], complex),
    )
