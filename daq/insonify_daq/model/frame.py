"""A frame: samples as the instrument gave them, and what explains them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.errors import InputError
from insonify_daq.model.elements import Pose
from insonify_daq.model.geometry import Geometry
from insonify_daq.model.values import Floats, Value, frozen_array


@dataclass(frozen=True, eq=False)
class Frame(Value):
    """Traces and their geometry. The samples are read-only."""

    samples: NDArray[Any] = field(repr=False)
    """Shape (traces, time), as stored: integers or floats for RF, complex for IQ."""
    geometry: Geometry = field(repr=False)
    scale: float = 1.0
    offset: float = 0.0
    """The signal is `samples * scale + offset`."""
    unit: str = "count"
    """The signal's unit: "V", or "count" where the source does not say how many volts a count is."""
    index: int = 0
    """The frame's number in its run, from 0."""
    timestamp: float = 0.0
    """When it was triggered, in seconds since 1970 (UTC). Zero if not known."""
    pose: Pose = field(default_factory=Pose)
    """What the stages reported. The geometry's elements are in the probe's own coordinates."""
    clipped: bool = False
    """Whether any sample reached the end of the digitiser's range."""
    time_offsets: Floats | None = field(default=None, repr=False)
    """How much later than `times` each trace was really sampled, where a digitiser measures that."""
    arrived: NDArray[np.bool_] | None = field(default=None, repr=False)
    """While a scan grows, which traces exist; the others hold no signal. None means all."""

    def __post_init__(self) -> None:
        samples = np.asarray(self.samples).view()
        shape = (self.geometry.trace_count, self.geometry.sample_count)
        if samples.shape != shape:
            raise InputError(f"The geometry needs samples of shape {shape}, not {samples.shape}.")
        if samples.dtype.kind not in "iufc":
            raise InputError(f"Samples must be numbers, not {samples.dtype}.")
        if (samples.dtype.kind == "c") != self.geometry.is_iq:
            raise InputError("Complex (IQ) samples need a demodulation frequency, and real (RF) ones none.")
        if not (math.isfinite(self.scale) and math.isfinite(self.offset)) or self.scale == 0:
            raise InputError("The scale and offset of the samples must be finite, and the scale not zero.")
        if not samples.dtype.isnative:
            samples = samples.astype(samples.dtype.newbyteorder("="))
        samples.flags.writeable = False
        self._set(samples=samples, scale=float(self.scale), offset=float(self.offset))
        if self.time_offsets is not None:
            self._set(time_offsets=frozen_array(self.time_offsets, np.float64, shape[:1], "Time offsets"))
        if self.arrived is not None:
            self._set(arrived=frozen_array(self.arrived, np.bool_, shape[:1], "The arrived traces"))

    @property
    def times(self) -> Floats:
        """The time of each sample, in seconds after the trigger."""
        return self.geometry.times

    def volts(self) -> NDArray[Any]:
        """The signal in `unit`, sampled at `times`, as a new float32 or complex64 array."""
        signal = self.samples.astype(np.complex64 if self.geometry.is_iq else np.float32)
        signal *= np.float32(self.scale)
        signal += np.float32(self.offset)
        if self.time_offsets is None or not self.time_offsets.any():
            return signal
        return _delayed(signal, self.time_offsets * self.geometry.sampling_frequency)

    def with_signal(self, signal: NDArray[Any], geometry: Geometry | None = None) -> "Frame":
        """This frame with other samples, given like those of `volts()`."""
        geometry = geometry or self.geometry
        arrived = self.arrived if geometry.trace_count == self.geometry.trace_count else None
        return replace(
            self, samples=signal, geometry=geometry, scale=1, offset=0, time_offsets=None, arrived=arrived
        )


def _delayed(signal: NDArray[Any], samples: Floats) -> NDArray[Any]:
    """Each trace delayed by its own, usually fractional, number of samples."""
    count = signal.shape[1]
    # Repeating the end values keeps a baseline from ringing, and the wrap-around outside the record.
    margin = 32 + min(math.ceil(np.abs(samples).max()), count)
    # A length that transforms quickly. scipy would find one too, but takes longer to import than this to run.
    least = count + 2 * margin
    length = min(odd << (math.ceil(least / odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 45))
    padded = np.pad(signal, ((0, 0), (margin, length - count - margin)), mode="edge")
    is_iq = np.iscomplexobj(signal)
    frequencies = np.fft.fftfreq(length) if is_iq else np.fft.rfftfreq(length)
    ramp = np.exp(-2j * np.pi * samples[:, None] * frequencies).astype(np.complex64)
    shifted = (
        np.fft.ifft(np.fft.fft(padded) * ramp) if is_iq else np.fft.irfft(np.fft.rfft(padded) * ramp, length)
    )
    return np.ascontiguousarray(shifted[:, margin : margin + count])
