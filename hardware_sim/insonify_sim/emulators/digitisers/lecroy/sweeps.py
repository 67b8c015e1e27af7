"""The scope's trigger and memory: it turns triggers on the bench into records and averages."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from insonify_daq.model import Sampling
from insonify_sim.acquisition import Volts
from insonify_sim.bench import Bench
from insonify_sim.conditions import Faults
from insonify_sim.emulators.digitisers.lecroy.record import CODES_PER_DIVISION, Record
from insonify_sim.emulators.digitisers.lecroy.settings import CHANNELS, Settings

ACQUIRED, PROCESSED, ARMED = 1, 256, 8192
NOISE_DIVISIONS, NOISE_VOLTS = 0.03, 1e-4
"""Assumption: the rms noise of one sweep has a part that follows the sensitivity, and a fixed part."""


class Sweeps:
    """Assumption: the pulser's sync is on the external input, and crosses any level. No trigger is lost."""

    def __init__(self, bench: Bench, settings: Settings, faults: Faults, cabled: str) -> None:
        self._bench, self._settings, self._faults, self._cabled = bench, settings, faults, cabled
        self._random = np.random.default_rng(0)
        self._seen = 0
        self._deaf: bool | None = None  # decided at the first trigger after arming
        self.mode = "AUTO"
        self.events = 0
        """What `INR?` reads."""
        self.records: dict[str, Record] = {}

    def set_mode(self, mode: str) -> None:
        self.mode, self._seen, self._deaf = mode, self._bench.cabling.triggers(), None
        if mode != "STOP":
            self.events |= ARMED

    @property
    def awaited(self) -> int | None:
        """The number of the trigger that ends the shot or the average in progress, if there is one."""
        if self._deaf or not self._settings.trigger_source.startswith("EX"):
            return None
        wanted = {"SINGLE": 1, "NORM": self._missing_sweeps}.get(self.mode, 0)
        return self._seen + wanted if wanted else None

    def catch_up(self) -> None:
        """Act on the triggers that have come."""
        cabling = self._bench.cabling
        if self.mode == "AUTO":
            self.acquire(1, triggered=False)
        elif self.mode != "STOP" and self._settings.trigger_source.startswith("EX"):
            last = self.awaited or self._seen + 1
            cabling.wait_for_trigger(last, 0)
            before, self._seen = self._seen, cabling.triggers()
            if self._seen > before:
                if self._deaf is None:
                    self._deaf = self._faults.due("missed-trigger")
                if not self._deaf:
                    self.acquire(min(self._seen, last) - before, triggered=True)

    def acquire(self, shots: int, *, triggered: bool) -> None:
        """A sweep that no shot triggered holds only noise."""
        settings, average = self._settings, self.records.get("F1")
        source = settings.average[0] if settings.average and self._missing_sweeps else None
        interval = settings.interval
        # The sample clock runs freely. Assumption: an average keeps the time axis of its first sweep.
        early = (
            (average.screen_start - average.start) / interval if source and average else self._random.random()
        )
        count = round(10 * settings.number("TDIV") / interval) + 2
        for channel in CHANNELS:
            if settings.word(f"{channel}:TRA") == "OFF" and channel != source:
                continue
            live = triggered and channel == self._cabled and settings.word(f"{channel}:CPL") != "GND"
            volts = self._signal(early, count) if live else np.zeros(count, np.float32)
            self.records[channel] = record = Record(
                np.rint(self._convert(channel, volts, 1) / 256) * 256,
                channel,
                settings.number(f"{channel}:VDIV"),
                settings.number(f"{channel}:OFST"),
                interval,
                settings.screen_start - early * interval,
                settings.screen_start,
                1,
                datetime.now(),
            )
            if channel == source:
                codes, sweeps = self._convert(channel, volts, shots), shots
                if average is not None:
                    sweeps += average.sweeps
                    codes = (codes * shots + average.codes * average.sweeps) / sweeps
                self.records["F1"] = replace(record, codes=codes, sweeps=sweeps)
                self.events |= 0 if self._missing_sweeps else PROCESSED
        self.events |= ACQUIRED
        if self.mode == "SINGLE":
            self.mode = "STOP"

    @property
    def _missing_sweeps(self) -> int:
        if self._settings.average is None or self._settings.word("F1:TRA") == "OFF":
            return 0
        return self._settings.average[1] - (self.records["F1"].sweeps if "F1" in self.records else 0)

    def _signal(self, early: float, count: int) -> Volts:
        """The input, sampled from `early` of an interval before the screen starts."""
        start, interval = self._settings.screen_start, self._settings.interval
        if self._bench.response().highest_frequency * interval > 0.1:
            return self._bench.signal(Sampling(1 / interval, count, start - early * interval))[0]
        # Finely sampled echoes are simulated on one axis for all shots, and moved by a cubic through four points.
        volts = self._bench.signal(Sampling(1 / interval, count + 3, start - 2 * interval))[0]
        nodes = (-2, -1, 0, 1)
        weights = [np.prod([(-early - k) / (node - k) for k in nodes if k != node]) for node in nodes]
        return np.correlate(volts, np.array(weights, np.float32))

    def _convert(self, channel: str, volts: Volts, shots: int) -> Volts:
        """The mean of so many sweeps, in codes, within the reach of a converter of 8 bits."""
        scale = self._settings.number(f"{channel}:VDIV")
        level = float(np.hypot(NOISE_DIVISIONS * scale, NOISE_VOLTS) / np.sqrt(shots))
        noisy = volts + level * self._random.standard_normal(len(volts), np.float32)
        codes = (noisy + self._settings.number(f"{channel}:OFST")) * (CODES_PER_DIVISION / scale)
        return np.clip(codes, -128 * 256, 127 * 256).astype(np.float32)
