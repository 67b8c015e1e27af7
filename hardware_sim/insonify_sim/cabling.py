"""The cables of a single-channel bench: from the pulser to the probe, the trigger input and the digitiser."""

import threading
import time
from dataclasses import dataclass

from insonify_sim.acquisition import Drive


@dataclass(frozen=True)
class PulserOutput:
    """What a pulser/receiver is doing."""

    drive: Drive | None = None
    """What reaches the transmitter at each trigger. None while the high voltage is off."""
    repetition_rate: float = 0.0
    """Triggers a second that it gives by itself. Zero if it is off, or fires only on command."""
    gain: float = 1.0
    """From the receiving element to the digitiser's input, as a factor."""
    passband: tuple[float, float] | None = None
    """The -3 dB points of its receive filter."""


class Cabling:
    """A pulser's emulator sets `output` and may `fire`; a switch's sets `receiver`; a digitiser's waits."""

    def __init__(self, delays: bool = True) -> None:
        self.receiver: int | None = 0
        """Which of the probe's receivers reaches the digitiser, counted from 0. None if no relay is closed."""
        self._delays = delays
        self._output = PulserOutput()
        self._count = 0.0
        self._counted = time.perf_counter()
        self._changed = threading.Condition()

    @property
    def output(self) -> PulserOutput:
        return self._output

    @output.setter
    def output(self, output: PulserOutput) -> None:
        with self._changed:
            self.triggers()
            self._output = output
            self._changed.notify_all()

    def fire(self) -> None:
        """One commanded trigger."""
        with self._changed:
            self._count += 1
            self._changed.notify_all()

    def triggers(self) -> int:
        """How many triggers there have been. A digitiser notes this when it is armed."""
        with self._changed:
            now = time.perf_counter()
            self._count += (now - self._counted) * self._output.repetition_rate
            self._counted = now
            return int(self._count)

    def wait_for_trigger(self, number: int, timeout: float) -> bool:
        """Whether `triggers()` reaches `number` in time. Without delays, a running pulser gets there at once."""
        deadline = time.perf_counter() + timeout
        with self._changed:
            while self.triggers() < number:
                rate, left = self._output.repetition_rate, deadline - time.perf_counter()
                if rate and not self._delays:
                    self._count = number
                elif left <= 0:
                    return False
                else:
                    self._changed.wait(min(left, (number - self._count) / rate) if rate else left)
            return True
