"""Turns firings and options into MicroPulse commands. Nothing here touches the instrument."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.instruments.micropulse.options import (
    DAMPINGS,
    FILTERS,
    ConventionalOptions,
    MicroPulseOptions,
)
from insonify_daq.model import Firing, Transmit
from insonify_daq.units import format_quantity

CONVENTIONAL_TEST = 1
FIRST_TEST = 256
SAMPLE_FORMAT = 4  # 16 bits

_MOST_TESTS = 1024
_LONGEST_DELAY = 25_000
_LONGEST_LINE = 1000


@dataclass(frozen=True)
class Program:
    """The firings of a frame, as the instrument will really fire them."""

    firings: tuple[Firing, ...]
    pulse_width: float
    highest_channel: int


def plan(firings: Sequence[Firing], options: MicroPulseOptions) -> Program:
    """Fit firings to the instrument, or refuse them."""
    if not 1 <= len(firings) <= _MOST_TESTS:
        raise InputError(
            f"The MicroPulse holds 1 to {_MOST_TESTS} firings, not {len(firings)}. Change the sequence."
        )
    start, end = options.window_samples
    limits.check_frame_size(sum(len(firing.receivers) for firing in firings), end - start, 2)
    width = options.width_for(firings[0].transmit.pulse.center_frequency)
    fitted = tuple(_fit(firing, number, width) for number, firing in enumerate(firings, 1))
    highest = max(max(int(firing.transmit.elements.max()), firing.receivers[-1]) for firing in fitted)
    return Program(fitted, width, highest + 1)


def _fit(firing: Firing, number: int, width: float) -> Firing:
    transmit = firing.transmit
    receivers = sorted(map(int, firing.receivers))  # the order in which traces arrive
    for role, elements in (("firing", transmit.elements.tolist()), ("receiving", receivers)):
        if not elements or min(elements) < 0 or len(set(elements)) < len(elements):
            raise InputError(
                f"The MicroPulse needs at least one {role} element in firing {number}, each named once "
                "and numbered from 0."
            )
    if (transmit.weights != 1).any():
        raise InputError(
            f"Firing {number} weights its elements, but the MicroPulse has one voltage for all. "
            "Use weights of 1."
        )
    nanoseconds = np.rint((transmit.delays - min(transmit.delays.min(), 0)) * 1e9)
    if nanoseconds.max() > _LONGEST_DELAY:
        raise InputError(
            f"Firing {number} needs a delay of {format_quantity(nanoseconds.max() * 1e-9, 's')}, and the "
            "MicroPulse's longest is 25 µs. Steer less, or use fewer elements."
        )
    pulse = replace(transmit.pulse, peak_delay=transmit.pulse.peak_delay + width / 2)
    return Firing(Transmit(transmit.elements, pulse, nanoseconds / 1e9), tuple(receivers))


def setup_lines(program: Program, options: MicroPulseOptions) -> list[str]:
    """The lines that load a program into a freshly reset instrument, as sweep 1."""
    start, end = options.window_samples
    general = [
        f"DOF {SAMPLE_FORMAT}",
        f"PRF {round(options.repetition_rate)}",
        f"PAV 1 {program.highest_channel} {round(options.voltage)}",
        f"PAW 1 {program.highest_channel} {round(program.pulse_width * 1e9)}",
    ]
    # These reach only the tests that the sweep already holds, so they come last.
    sweep = [
        f"SWP 1 {FIRST_TEST} - {FIRST_TEST + len(program.firings) - 1}",
        f"GANS 1 {round(options.gain * 4)}",
        f"GATS 1 {start} {end}",
        "DLYS 1 0",
        f"FRQS 1 {FILTERS[options.filter]} 1",
        "AWFS 1 1",
        f"AMPS 1 13 {options.averages.bit_length() - 1}" if options.averages > 1 else "AMPS 1 13",
        "ENAS 1",
    ]
    return ["ECON 0 1 0 0", *general, *_packed(_laws(program.firings)), *sweep]


def conventional_lines(pulse_width: float, options: ConventionalOptions) -> list[str]:
    """The lines that load one conventional test into a freshly reset instrument."""
    test, channel, (start, end) = CONVENTIONAL_TEST, options.transmit_channel, options.window_samples
    averaging = f" {options.averages.bit_length() - 1}" if options.averages > 1 else ""
    return [
        "ECON 0 1 0 0",
        f"DOF {SAMPLE_FORMAT}",
        f"PRF {round(options.repetition_rate)}",
        f"NUM {test}",
        f"PSV {channel} {round(options.voltage)}",
        f"PDW {channel} {DAMPINGS.index(options.damping)} {round(pulse_width * 1e9)}",
        f"TXN {test} {channel}",
        f"RXN {test} {options.receive_channel or channel}",
        f"GAN {test} {round(options.gain * 4)}",
        f"GAT {test} {start} {end}",
        f"DLY {test} 0",
        f"FRQ {test} {options.filter} 1",
        f"AWF {test} 1",
        f"AMP {test} 3{averaging}",
        f"ENA {test}",
    ]


def _laws(firings: Sequence[Firing]) -> Iterator[str]:
    receive_laws: dict[tuple[int, ...], int] = {}
    for law, firing in enumerate(firings, 1):
        yield f"TXF {law} 0 -1"
        for element, delay in zip(firing.transmit.elements, firing.transmit.delays, strict=True):
            yield f"TXF {law} {element + 1} {round(delay * 1e9)}"
        receive_law = receive_laws.setdefault(tuple(firing.receivers), law)
        if receive_law == law:
            yield f"RXF {law} 0 -1 0"
            yield from (f"RXF {law} {element + 1} 0 0" for element in firing.receivers)
        yield f"TXN {FIRST_TEST + law - 1} {law}"
        yield f"RXN {FIRST_TEST + law - 1} {receive_law}"


def _packed(commands: Iterable[str]) -> Iterator[str]:
    """As many commands on each line as fit."""
    line = ""
    for command in commands:
        if len(line) + len(command) >= _LONGEST_LINE:
            yield line
            line = ""
        line = f"{line} {command}" if line else command
    yield line
