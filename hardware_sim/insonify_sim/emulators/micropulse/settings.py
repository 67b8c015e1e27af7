"""What a MicroPulse remembers, and the commands that change it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from insonify_sim.emulators.micropulse.syntax import Command, Reason

CONVENTIONAL_CHANNELS = range(1, 13)  # Assumption: how many are fitted
CONVENTIONAL_TESTS = range(1, 256)
ARRAY_TESTS = range(256, 1280)
SWEEPS = range(1, 33)
FULL_MATRIX = 13
DEFAULT_RATE = 100

_LAWS = range(1, 1025)


class Entry(NamedTuple):
    """One element of a focal law."""

    channel: int
    delay: int
    """In nanoseconds."""
    trim: int = 0
    """In quarter decibels."""


@dataclass(frozen=True)
class TestSettings:
    """One firing's settings, in the instrument's units.

    Assumption: the defaults. They are unhelpful on purpose, so that a driver cannot lean on them.
    """

    transmit: tuple[Entry, ...] = ()
    receive: tuple[Entry, ...] = ()
    gain: int = 0
    gate: tuple[int, int] = (0, 100)
    gate_delay: int = 0
    rectifier: int = 0
    mode: int = 3
    averaging: int = 0
    filter: int = 1
    enabled: bool = True


class Settings:
    """The state after a reset, and a handler for each command that only changes it."""

    def __init__(self, channels: int, rate: int = DEFAULT_RATE) -> None:
        self.channels = range(1, channels + 1)
        self.rate = rate
        self.sample_format = 1
        self.extended_errors = False
        self.repetition_rate = 1000  # Assumption
        self.voltage = 100
        self.widths = dict.fromkeys(self.channels, 100)
        # Assumption: the conventional defaults, and that a cycle has no conventional tests until NUM says so.
        self.conventional_voltages = dict.fromkeys(CONVENTIONAL_CHANNELS, 50)
        self.conventional_widths = dict.fromkeys(CONVENTIONAL_CHANNELS, 20)
        self.conventional_cycle = range(0)
        self.tests = dict.fromkeys(range(1, ARRAY_TESTS.stop), TestSettings())
        self.sweeps: dict[int, tuple[int, ...]] = dict.fromkeys(SWEEPS, ())
        self.enabled_sweeps = {1}
        self._laws: dict[str, dict[int, dict[int, Entry]]] = {"T": {}, "R": {}}
        per_test = {"GAN": self._gain, "GAT": self._gate, "DLY": self._gate_delay, "AWF": self._rectifier}
        per_test |= {"AMP": self._mode, "FRQ": self._filter, "ENA": self._enable, "DIS": self._enable}
        self.handlers: dict[str, Callable[[Command], None]] = {
            **per_test,
            **{f"{mnemonic}S": handler for mnemonic, handler in per_test.items()},
            **dict.fromkeys(("TXF", "RXF"), self._edit_law),
            **dict.fromkeys(("TXN", "RXN"), self._attach_law),
            "PSV": self._conventional_voltage,
            "PDW": self._conventional_pulse,
            "NUM": self._conventional_count,
            "DOF": self._sample_format,
            "ECON": self._reports,
            "PRF": self._repetition_rate,
            "PAV": self._voltage,
            "PAW": self._width,
            "SWP": self._sweep,
        }

    def _sample_format(self, command: Command) -> None:
        # The alignment and packing of the other formats are not documented well enough to emulate.
        (self.sample_format,) = command.read((1, 4))

    def _reports(self, command: Command) -> None:
        self.extended_errors = command.read(*[range(256)] * 4)[1] == 1

    def _repetition_rate(self, command: Command) -> None:
        (self.repetition_rate,) = command.read(range(1, 55_001))

    def _conventional_count(self, command: Command) -> None:
        (count,) = command.read(CONVENTIONAL_TESTS)
        self.conventional_cycle = range(1, count + 1)

    def _conventional_voltage(self, command: Command) -> None:
        channel, voltage = command.read(CONVENTIONAL_CHANNELS, range(50, 301, 25))
        self.conventional_voltages[channel] = voltage

    def _conventional_pulse(self, command: Command) -> None:
        # Assumption: damping changes nothing. The preset widths, 0 to 7, are not documented.
        channel, _, width = command.read(CONVENTIONAL_CHANNELS, range(8), range(16, 1011, 2))
        self.conventional_widths[channel] = width

    def _channel_span(self, command: Command, allowed: range) -> tuple[range, int]:
        first, last, value = command.read(self.channels, self.channels, allowed)
        if last < first:
            raise command.refuse(1, Reason.CONFLICT)
        return range(first, last + 1), value

    def _voltage(self, command: Command) -> None:
        _, self.voltage = self._channel_span(command, range(50, 201, 25))  # one supply serves all

    def _width(self, command: Command) -> None:
        self.widths.update(dict.fromkeys(*self._channel_span(command, range(20, 501, 2))))

    def _edit_law(self, command: Command) -> None:
        trim = [range(-64, 65)] if command.mnemonic == "RXF" else []
        number, *values = command.read(_LAWS, range(self.channels.stop), range(-1, 25_001), *trim)
        entry, law = Entry(*values), self._laws[command.mnemonic[0]].setdefault(number, {})
        if entry.channel == 0:
            if entry.delay != -1:
                raise command.refuse(1)
            law.clear()
        elif entry.delay == -1:
            law.pop(entry.channel, None)
        else:
            law[entry.channel] = entry

    def _attach_law(self, command: Command) -> None:
        law: tuple[Entry, ...]
        if command.values and command.values[0] in CONVENTIONAL_TESTS:
            test, channel = command.read(CONVENTIONAL_TESTS, CONVENTIONAL_CHANNELS)
            law = (Entry(channel, 0),)
        else:
            test, number = command.read(ARRAY_TESTS, _LAWS)
            # A copy: later changes to the law reach the test only when it is attached again.
            law = tuple(sorted(self._laws[command.mnemonic[0]].get(number, {}).values()))
        self._change([test], **{"transmit" if command.mnemonic == "TXN" else "receive": law})

    def _sweep(self, command: Command) -> None:
        if len(command.values) == 4 and command.values[2] is None:
            del command.values[2], command.positions[2]
            sweep, first, last = command.read(SWEEPS, ARRAY_TESTS, ARRAY_TESTS)
            if last < first:
                raise command.refuse(2, Reason.CONFLICT)
            tests = list(range(first, last + 1))
        else:
            sweep, *tests = command.read(SWEEPS, *[ARRAY_TESTS] * max(len(command.values) - 1, 1))
        self.sweeps[sweep] = tuple(tests)

    def _addressed(self, command: Command, *allowed: Any, **optional: Any) -> tuple[list[int], list[int]]:
        """The tests that the first parameter names, and the other parameters."""
        if len(command.mnemonic) == 4:
            sweep, *values = command.read(range(33), *allowed, **optional)
            return [test for s in ([sweep] if sweep else SWEEPS) for test in self.sweeps[s]], values
        test, *values = command.read(range(ARRAY_TESTS.stop), *allowed, **optional)
        return [test] if test else list(self.conventional_cycle), values

    def _change(self, tests: list[int], **changes: Any) -> None:
        for test in tests:
            self.tests[test] = replace(self.tests[test], **changes)

    def _gain(self, command: Command) -> None:
        tests, (gain,) = self._addressed(command, range(281))
        self._change(tests, gain=gain)

    def _gate(self, command: Command) -> None:
        tests, (start, end) = self._addressed(command, range(96_001), range(96_001))
        self._check_length(command, 2, [(end - start, self.tests[test].mode) for test in tests])
        self._change(tests, gate=(start, end))

    def _mode(self, command: Command) -> None:
        # The peak modes, 0 to 2, are not emulated.
        tests, (mode, averaging) = self._addressed(command, (3, FULL_MATRIX), range(9), optional=(0,))
        if mode == FULL_MATRIX and any(test in CONVENTIONAL_TESTS for test in tests):
            raise command.refuse(1, Reason.CONFLICT)  # Assumption
        gates = [self.tests[test].gate for test in tests]
        self._check_length(command, 1, [(end - start, mode) for start, end in gates])
        self._change(tests, mode=mode, averaging=averaging)

    @staticmethod
    def _check_length(command: Command, index: int, windows: list[tuple[int, int]]) -> None:
        # Assumption: whichever of GAT and AMP makes a window too long is the one refused.
        if not all(0 < length <= (8000 if mode == FULL_MATRIX else 32_000) for length, mode in windows):
            raise command.refuse(index, Reason.CONFLICT)

    def _gate_delay(self, command: Command) -> None:
        tests, (delay,) = self._addressed(command, range(20_001))
        self._change(tests, gate_delay=delay)

    def _rectifier(self, command: Command) -> None:
        tests, (rectifier,) = self._addressed(command, range(4))
        self._change(tests, rectifier=rectifier)

    def _filter(self, command: Command) -> None:
        # Assumption: smoothing, whose time constants are not documented, changes nothing.
        tests, (number, _) = self._addressed(command, range(1, 13), range(1, 12))
        if number > 4 and any(test in ARRAY_TESTS for test in tests):
            raise command.refuse(1)
        self._change(tests, filter=number)

    def _enable(self, command: Command) -> None:
        enable = command.mnemonic.startswith("ENA")
        if len(command.mnemonic) == 3:
            self._change(self._addressed(command)[0], enabled=enable)
            return
        (sweep,) = command.read(range(33))
        chosen = {sweep} if sweep else set(SWEEPS)
        self.enabled_sweeps = self.enabled_sweeps | chosen if enable else self.enabled_sweeps - chosen
