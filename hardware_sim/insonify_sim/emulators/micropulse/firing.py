"""Fires tests at the bench's sample, and frames the echoes as A-scan messages."""

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import fft

from insonify_daq import limits
from insonify_daq.model import Pose, Sampling
from insonify_sim.acquisition import Acquisition, Drive, Echoes, Shot, Volts
from insonify_sim.bench import Bench
from insonify_sim.cabling import PulserOutput
from insonify_sim.emulators.digitiser import digitise, noise_record
from insonify_sim.emulators.micropulse.settings import CONVENTIONAL_TESTS, FULL_MATRIX, Settings, TestSettings

FULL_SCALE = 1.0
"""Assumption: the volts, either side of zero, that fill the range at no gain."""
NOISE = 2e-6
"""Assumption: the rms volts of noise at each input, in each megahertz's worth of bandwidth."""

_PASSBANDS = {1: (5e6, 10e6), 2: (2e6, 10e6), 3: (0.75e6, 5e6), 4: (0.75e6, 20e6)}
_FULL_WAVE, _RF, _NEGATIVE_HALF = 0, 1, 3


@dataclass(frozen=True)
class Slot:
    """A test, with the numbers that its messages carry."""

    sweep: int
    number: int
    test: TestSettings


@dataclass(frozen=True)
class Burst:
    """Consecutive tests that can be simulated together, with the settings that held when they were fired."""

    slots: tuple[Slot, ...]
    rate: float
    sample_format: int
    drive: Drive
    duration: float

    @property
    def conventional(self) -> bool:
        """A conventional test is always a burst of its own."""
        return self.slots[0].number in CONVENTIONAL_TESTS


@dataclass(frozen=True)
class Sockets:
    """The conventional channels that the transmitter and the receiver, or a multiplexer, are cabled to."""

    transmit: int
    receive: int


def bursts(settings: Settings, tests: list[tuple[int, int]]) -> list[Burst]:
    """What firing these (sweep, test) pairs means under the present settings."""

    def shared(slot: Slot) -> tuple[int, ...]:
        test = slot.test
        channel = test.transmit[0].channel if test.transmit else 1
        if slot.number in CONVENTIONAL_TESTS:
            voltage, width = settings.conventional_voltages[channel], settings.conventional_widths[channel]
            return voltage, width, *test.gate, test.gate_delay, slot.number
        # Assumption: all elements of a test fire with the width of its lowest channel.
        width = settings.widths[channel]
        return settings.voltage, width, *test.gate, test.gate_delay, test.filter, test.rectifier

    rate, found = settings.rate * 1e6, []
    slots = [Slot(sweep, number, settings.tests[number]) for sweep, number in tests]
    for (voltage, width, _, end, delay, *_), group in groupby(slots, shared):
        members = tuple(group)
        interval = max(1 / settings.repetition_rate, (end + delay) / rate)
        duration = interval * sum(2**slot.test.averaging for slot in members)
        # Assumption: the drive is a rectangle that starts at the trigger plus the element's delay, and
        # the echo of a positive scatterer is positive.
        drive = Drive((float(voltage),), width * 1e-9)
        found.append(Burst(members, rate, settings.sample_format, drive, duration))
    return found


class PreparedBurst:
    """A burst at one pose, with everything worked out that stays the same from frame to frame."""

    def __init__(self, bench: Bench, burst: Burst, pose: Pose, sockets: Sockets) -> None:
        tests = [slot.test for slot in burst.slots]
        self._rectifier, (start, end) = tests[0].rectifier, tests[0].gate
        self._count = end - start
        entries = [entry for test in tests for entry in test.receive]
        limits.check_frame_size(len(entries), self._count, 2)

        elements = bench.elements(pose)
        self._wired = np.array([entry.channel <= len(elements) for entry in entries], bool)
        # Assumption: receive delays and trims also act on the separate A-scans of a full matrix.
        self._shifts = np.array([entry.delay * 1e-9 * burst.rate for entry in entries])
        self._trims = np.array([10 ** (entry.trim / 80) for entry in entries], np.float32)
        self._margin = math.ceil(self._shifts.max()) + 64 if self._shifts.any() else 0
        self._plain = burst.conventional or (
            self._wired.all()
            and not any(entry.delay or entry.trim for entry in entries)
            and all(test.mode == FULL_MATRIX for test in tests)
        )
        # Assumption: sample 0 is taken at the trigger.
        first = start + tests[0].gate_delay - self._margin
        sampling = Sampling(burst.rate, self._count + 2 * self._margin, first / burst.rate)
        if burst.conventional:
            # Assumption: the conventional filters, whose bands are not documented, pass everything.
            response = bench.response()
            self._echoes = _through_cables(bench, burst, sampling, sockets)
        else:
            response = bench.response(_PASSBANDS[tests[0].filter])
            shots = tuple(_shot(test, len(elements)) for test in tests)
            self._echoes = bench.sample.prepare(Acquisition(elements, shots, burst.drive, response, sampling))
        self._noise = noise_record(response, burst.rate, self._count)
        self._lay_out(burst)

    def _lay_out(self, burst: Burst) -> None:
        """Write the headers, and work out which channels make up each A-scan, and its gain and noise."""
        width = 1 if burst.sample_format == 1 else 2
        length = 8 + self._count * width
        headers, gains, sizes, firings = [], [], [], []
        for slot in burst.slots:
            test = slot.test
            # Assumption: sweeps and channels count from 1 in a header, and a lone test is in sweep 0.
            start = b"\x1a" + length.to_bytes(3, "little")
            start += (slot.number - 1 + 2048 * (slot.sweep % 32)).to_bytes(2, "little")
            separate = test.mode == FULL_MATRIX
            for channel in (
                [entry.channel for entry in test.receive] if separate else [0][: len(test.receive)]
            ):
                headers.append(start + bytes([burst.sample_format + 32 * (channel // 256), channel % 256]))
                gains.append(10 ** (test.gain / 80))
                sizes.append(1 if separate else len(test.receive))
                firings.append(2**test.averaging)
        self._messages = np.zeros((len(headers), length), np.uint8)
        self._messages[:, :8] = np.frombuffer(b"".join(headers), np.uint8).reshape(-1, 8)
        self._codes = self._messages.view(f"<u{width}")
        self._sizes = np.array(sizes, int)
        self._firsts = np.cumsum(self._sizes) - self._sizes
        # Assumption: rectified samples rise from 0 and use the whole range.
        self._zero = 256**width // 2 if self._rectifier == _RF else 0
        polarity = -1 if self._rectifier == _NEGATIVE_HALF else 1
        self._gains = polarity * np.array(gains) * (256**width - self._zero) / FULL_SCALE
        # Assumption: sums and averages are taken before rectifying, rounding and clipping.
        power = np.add.reduceat(self._trims**2, self._firsts) if sizes else np.zeros(0)
        self._noise_levels = NOISE * np.sqrt(power / firings) / self._sizes

    def fire(self, clock: float, random: np.random.Generator) -> bytes | memoryview:
        """The A-scan messages. The next call overwrites them."""
        if not len(self._messages):
            return b""
        volts = self._echoes(clock)
        digitise(
            self._codes,
            volts if self._plain else self._beamformed(volts),
            self._gains,
            self._noise_levels,
            self._noise,
            random,
            zero=self._zero,
            rectify=self._rectifier == _FULL_WAVE,
            skip=8 // self._codes.itemsize,
        )
        return self._messages.reshape(-1).data

    def _beamformed(self, volts: Volts) -> Volts:
        """The A-scans, from the volts of the channels that have an element."""
        channels = np.zeros((len(self._wired), volts.shape[1]), np.float32)
        channels[self._wired] = volts
        channels *= self._trims[:, None]
        if self._margin:
            length = fft.next_fast_len(channels.shape[1], real=True)
            ramp = np.exp(-2j * np.pi * self._shifts[:, None] * fft.rfftfreq(length))
            channels = fft.irfft(fft.rfft(channels, length) * ramp, length)
            channels = channels[:, self._margin : self._margin + self._count]
        means = np.add.reduceat(channels, self._firsts) / self._sizes[:, None]
        return np.ascontiguousarray(means, np.float32)


def _through_cables(bench: Bench, burst: Burst, sampling: Sampling, sockets: Sockets) -> Echoes:
    """A conventional test's volts, for wherever the probe is and whichever relay is closed when it fires."""
    test = burst.slots[0].test
    driven = any(entry.channel == sockets.transmit for entry in test.transmit)
    heard = any(entry.channel == sockets.receive for entry in test.receive)

    def echoes(clock: float) -> Volts:
        bench.cabling.output = PulserOutput(burst.drive if driven else None)
        for _ in range(2**test.averaging):
            bench.cabling.fire()
        return bench.signal(sampling) if heard else np.zeros((1, sampling.count), np.float32)

    return echoes


def _shot(test: TestSettings, elements: int) -> Shot:
    firing = [entry for entry in test.transmit if entry.channel <= elements]
    return Shot(
        tuple(entry.channel - 1 for entry in firing),
        tuple(entry.delay * 1e-9 for entry in firing),
        (1.0,) * len(firing),
        tuple(entry.channel - 1 for entry in test.receive if entry.channel <= elements),
    )
