"""How an acquisition's rows were sampled, and how baseband pairs become IQ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq.formats.verasonics.options import VerasonicsOptions
from insonify_daq.formats.verasonics.workspace import Workspace
from insonify_daq.units import format_quantity

FIELDS = "sampleMode decimSampleRate quadDecim samplesPerWave demodFrequency startDepth"
_PERIODS_PER_PAIR = {"BS100BW": 1, "BS50BW": 2}


@dataclass(frozen=True)
class Sampling:
    frequency: float
    """Of the real samples, or of the pairs."""
    start_time: float
    demodulation_frequency: float
    """Zero for RF."""

    @property
    def rows_per_sample(self) -> int:
        return 2 if self.demodulation_frequency else 1


def read_sampling(workspace: Workspace, entry: int) -> Sampling:
    receive, options = workspace.receive, workspace.options
    mode, start_time = (
        receive.text("sampleMode", entry),
        2 * receive.number("startDepth", entry) * workspace.period,
    )
    if options.sample_mode is None and mode != "NS200BW" and mode not in _PERIODS_PER_PAIR:
        raise receive.fault(
            "sampleMode",
            entry,
            f"is {repr(mode) if mode else 'absent'}, and only NS200BW, BS100BW and BS50BW are known. Add --read "
            "sample_mode=rf if the rows are evenly spaced real samples, or sample_mode=iq for (I, -Q) pairs.",
        )
    if options.sample_mode == "rf" or (options.sample_mode is None and mode == "NS200BW"):
        return Sampling(_rate(workspace, entry, 1, None), start_time, 0.0)
    if not options.demodulation_frequency and not receive.has("demodFrequency", entry):
        raise receive.fault(
            "demodFrequency", entry, "is absent. Add --read demodulation_frequency=FREQUENCY."
        )
    carrier = options.demodulation_frequency or receive.positive("demodFrequency", entry) * 1e6
    periods = None if options.sample_mode else _PERIODS_PER_PAIR[mode]
    rate = _rate(workspace, entry, 2, carrier / periods if periods else None)
    if periods and not options.sampling_frequency and abs(rate * periods / carrier - 1) > 1e-3:
        raise receive.fault(
            "sampleMode",
            entry,
            f"is {mode}, which at {format_quantity(carrier, 'Hz')} stores pairs at "
            f"{format_quantity(carrier / periods, 'Hz')}, but the stated rate is "
            f"{format_quantity(rate, 'Hz')}. Add --read sampling_frequency=FREQUENCY.",
        )
    if not options.conjugate:
        workspace.note(
            "Baseband rows are taken as (I, -Q) pairs, with Q a quarter period late", "conjugate=true"
        )
    if start_time and options.phase_zero == "first-sample":
        workspace.note("The carrier's phase is taken as zero at the first sample", "phase_zero=time-zero")
    return Sampling(rate, start_time, carrier)


def _rate(workspace: Workspace, entry: int, rows: int, by_mode: float | None) -> float:
    """The sampling frequency, where a sample takes so many `rows`. Receive states the rate of the rows."""
    receive, remedy = workspace.receive, "sampling_frequency=FREQUENCY"
    if workspace.options.sampling_frequency:
        return workspace.options.sampling_frequency
    per_wave = None
    if receive.has("samplesPerWave", entry):
        per_wave = receive.positive("samplesPerWave", entry) * workspace.probe_frequency / rows
    if receive.has("decimSampleRate", entry) and receive.has("quadDecim", entry):
        rate = receive.positive("decimSampleRate", entry) * 1e6 / receive.positive("quadDecim", entry) / rows
        if per_wave and abs(per_wave / rate - 1) > 1e-3:
            raise receive.fault(
                "decimSampleRate",
                entry,
                f"over quadDecim gives a sampling frequency of {format_quantity(rate, 'Hz')}, but samplesPerWave "
                f"gives {format_quantity(per_wave, 'Hz')}. Say which is right with --read {remedy}.",
            )
        return rate
    rate = per_wave or by_mode or receive.positive("decimSampleRate", entry) * 1e6 / rows
    source = "samplesPerWave" if per_wave else "sampleMode" if by_mode else "decimSampleRate"
    workspace.note(
        f"Receive has no quadDecim or no decimSampleRate, so the sampling frequency, "
        f"{format_quantity(rate, 'Hz')}, is taken from {source} alone",
        remedy,
    )
    return rate


def to_iq(rows: NDArray[Any], sampling: Sampling, options: VerasonicsOptions) -> NDArray[Any]:
    """IQ of shape (traces, time), with its phase referred to time zero, from rows of shape (traces, 2 time)."""
    from scipy import fft

    count = rows.shape[1] // 2
    length = fft.next_fast_len(count + 32, real=True)
    # The second of a pair was taken a quarter of a carrier period after the first, and is moved back to it.
    lag = sampling.frequency / sampling.demodulation_frequency / 4
    spectrum = fft.rfft(rows[:, 1::2].astype(np.float32), length)
    spectrum *= np.exp(-2j * np.pi * lag * fft.rfftfreq(length)).astype(np.complex64)
    iq = rows[:, : 2 * count : 2].astype(np.complex64)
    iq.imag = fft.irfft(spectrum, length)[:, :count] * (1 if options.conjugate else -1)
    if options.phase_zero == "first-sample":
        iq *= np.complex64(np.exp(-2j * np.pi * sampling.demodulation_frequency * sampling.start_time))
    return iq
