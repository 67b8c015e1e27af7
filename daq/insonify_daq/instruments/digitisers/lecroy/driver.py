"""The conversation with an X-Stream scope. It takes the nearest legal value in silence, so all is read back."""

import re
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from insonify_daq.errors import FileError, InstrumentError, PassingFaultError
from insonify_daq.formats.scopes.wavedesc import Descriptor, decode_descriptor, decode_waveform
from insonify_daq.instruments.digitisers.lecroy.options import LeCroyOptions
from insonify_daq.instruments.links import Link, connected
from insonify_daq.instruments.links.addresses import required
from insonify_daq.instruments.links.vicp import PORT, VicpLink
from insonify_daq.instruments.links.visa import VisaLink, resource_name
from insonify_daq.instruments.roles import Report, Roles, Traces
from insonify_daq.instruments.scpi import Scpi
from insonify_daq.model import Sampling
from insonify_daq.options import format_value
from insonify_daq.units import format_quantity

_DEVICE = "LeCroy oscilloscope"
_ACQUIRED, _ARMED = 1, 8192  # bits of INR, which reading clears
_COUPLINGS = {"dc": "D1M", "ac": "A1M", "dc-50": "D50"}
_LONGEST_PAUSE = 0.02
_Decoded = TypeVar("_Decoded")


class LeCroy:
    """An `Instrument` that plays the `Digitiser`."""

    def __init__(self, options: LeCroyOptions) -> None:
        self.roles = Roles(digitiser=self)
        self.averages = options.averages
        self.expected_sampling = options.expected_sampling
        self._options = options
        self._channel = f"C{options.channel}"
        self._trigger = "EX" if abs(options.trigger_level) <= 0.5 else "EX10"
        self._open: Scpi | None = None
        self._identity = ""
        self._settings: dict[str, str] = {}
        self._sampling: Sampling | None = None
        self._patience = options.timeout
        self._events = 0
        self._armed = False
        self._previous = b""

    def connect(self) -> None:
        self.close()
        self._settings, self._sampling = {}, None
        self._open = scope = Scpi(self._make_link(), _DEVICE, self._options.timeout)
        try:
            if str(self._options.address).upper().startswith("VICP"):
                scope.query("*IDN?")  # pyvicp sleeps for 100 s in a clear, unless it has had a reply
            identity = scope.synchronise().removeprefix("*IDN ")
            if "LECROY" not in identity.split(",")[0].upper():
                raise InstrumentError(f"{identity!r} answered, which is no {_DEVICE}. Check the address.")
            self._identity = identity
            scope.complete("CHDR OFF")
        except BaseException:
            self.close()
            raise

    def report(self) -> Report:
        unverified = {}
        if self._sampling is not None:
            unverified = {"bandwidth_limit": "off", "trigger_source": self._trigger}
        return Report(self._identity, dict(self._settings), unverified)

    def make_safe(self) -> None:
        """A scope neither fires nor moves."""

    def close(self) -> None:
        scope, self._open, self._armed = self._open, None, False
        if scope is not None:
            scope.link.close()

    def set_up_digitiser(self, repetition_rate: float) -> None:
        options, scope, channel, trigger = self._options, self._scope, self._channel, self._trigger
        self._sampling, self._armed = None, False
        # A model without sequences may take SEQ for an error, so the error register is emptied after it.
        scope.query_number("STOP;SEQ OFF;CMR?")
        if scope.query_number(f"{channel}:TRA ON;CMR?"):
            raise InstrumentError(f"The {_DEVICE} has no channel {options.channel}. Use another channel.")
        self._command(f"CFMT DEF9,WORD,BIN;CORD LO;WFSU SP,0,NP,0,FP,0,SN,0;BWL {channel},OFF")
        scope.set_keyword(f"{channel}:CPL", _COUPLINGS[options.coupling], "coupling")
        division = scope.set_number(f"{channel}:VDIV", options.range / 8, "division (range / 8)", "V")
        scope.set_number(f"{channel}:OFST", 0, "offset", "V", division / 100)
        self._command(f"TRSE EDGE,SR,{trigger},HT,OFF")
        level = scope.set_number(f"{trigger}:TRLV", options.trigger_level, "trigger level", "V", 0.02)
        scope.set_keyword(f"{trigger}:TRSL", "POS" if options.trigger_slope == "rising" else "NEG", "slope")
        scope.set_number("TDIV", options.time_base, "time a division", "s")
        # A WaveSurfer that is asked for 500000 samples records 250000, and might answer with either.
        memory = scope.set_number("MSIZ", options.memory, "memory", "", 250_000 * (options.memory == 500_000))
        self._command("F1:TRA OFF")
        sampling = self._place_window()
        if options.averages > 1:
            self._command(f"F1:DEF EQN,'AVG({channel})',AVGTYPE,SUMMED,SWEEPS,{options.averages};F1:TRA ON")
        shot = 1 / repetition_rate if repetition_rate > 0 else 0.0
        self._patience = options.timeout + options.averages * (shot + 10 * options.time_base + options.centre)
        self._sampling = sampling
        self._settings = {
            "channel": str(options.channel),
            "range": format_quantity(8 * division, "V"),
            "coupling": options.coupling,
            "trigger_level": format_quantity(level, "V"),
            "trigger_slope": options.trigger_slope,
            "time_base": format_quantity(options.time_base, "s"),
            "memory": f"{memory:.0f}",
            "sampling_frequency": format_quantity(sampling.frequency, "Hz"),
        }

    def arm(self) -> None:
        if self._sampling is None:
            raise InstrumentError(f"The {_DEVICE} has not been set up. Connect it and set it up first.")
        self._armed = False
        self._start("ARM" if self.averages == 1 else "CLSW;TRMD NORM")
        if not self._wait(lambda: self._events & (_ARMED | _ACQUIRED), self._options.timeout):
            raise PassingFaultError(f"The {_DEVICE} did not arm. Check that no other program uses it.")
        if self._options.arm_delay:
            time.sleep(self._options.arm_delay)
        self._armed = True

    def read(self) -> Traces:
        armed, self._armed = self._armed, False
        if not armed or (sampling := self._sampling) is None:
            raise InstrumentError(f"The {_DEVICE} is not armed. Arm it before each reading.")
        if not self._wait(lambda: self._events & _ACQUIRED, self._patience):
            raise PassingFaultError(
                f"The {_DEVICE} saw no trigger within {format_quantity(self._patience, 's')}. Check that the "
                "pulser is on, its cable to the external trigger input, and trigger_level."
            )
        if self.averages > 1:
            self._wait_for_average()
        block = self._scope.query_block(
            "STOP;F1:WF? ALL" if self.averages > 1 else f"{self._channel}:WF? ALL"
        )
        waveform = _decoded(decode_waveform, block)
        record, previous, self._previous = waveform.descriptor, self._previous, block
        # The block holds the trigger's time stamp, so no two shots give the same one.
        if block == previous:
            raise PassingFaultError(f"The {_DEVICE} sent the previous waveform again. Check its trigger.")
        first = self._first_sample(record)
        changed = self._options.sampling(record.interval) != sampling or record.segments > 1 or record.thinned
        if first is None or changed or (self.averages > 1 and record.sweeps != self.averages):
            raise PassingFaultError(
                f"The {_DEVICE}'s record no longer has the window, sampling or averages that were set. "
                "Check that nobody turns its knobs."
            )
        samples = waveform.codes[:, first : first + sampling.count]
        clipped = samples.min() <= record.grid[0] or samples.max() >= record.grid[1]
        sampling = replace(sampling, start_time=record.start_time + first * record.interval)
        return Traces(samples, record.gain, 0.0 - record.offset, "V", bool(clipped), sampling)

    @property
    def _scope(self) -> Scpi:
        return connected(self._open, _DEVICE)

    def _make_link(self) -> Link:
        address, timeout = required(self._options.address, _DEVICE), self._options.timeout
        if resource_name(address, PORT) == address:
            return VisaLink(_DEVICE, address, PORT, timeout)
        return VicpLink(_DEVICE, address, timeout)

    def _command(self, message: str) -> None:
        if code := self._scope.query_number(f"{message};CMR?"):
            raise InstrumentError(
                f"The {_DEVICE} refused {message} (command error {code:.0f}). Check that it is an X-Stream model."
            )

    def _place_window(self) -> Sampling:
        """Delay the record until a forced sweep covers the window.

        Manuals disagree on whether the delay is that of the screen's centre or its left edge, so both are tried.
        """
        options = self._options
        for delay in (options.centre, max(options.window[0], 0.0)):
            self._command(f"TRDL {0.0 - delay:.9E}")
            self._start("ARM;FRTR")
            if not self._wait(lambda: self._events & _ACQUIRED, options.timeout, "FRTR;INR?"):
                raise PassingFaultError(f"The {_DEVICE} made no sweep when forced. Raise its timeout.")
            record = _decoded(decode_descriptor, self._scope.query_block(f"{self._channel}:WF? DESC"))
            if self._first_sample(record) is not None:
                return options.sampling(record.interval)
        covered = (record.start_time, record.start_time + record.points * record.interval)
        raise InstrumentError(
            f"The {_DEVICE} records {format_value(covered, 's', interval=True)}, which does not cover the window "
            f"{format_value(options.window, 's', interval=True)} with two samples or more. "
            "Change the window or the memory."
        )

    def _first_sample(self, record: Descriptor) -> int | None:
        """The sample nearest to the window's start, if the record covers the window."""
        sampling = self._options.sampling(record.interval)
        first = round((sampling.start_time - record.start_time) / record.interval)
        low, high = max(record.valid[0], 0), min(record.valid[1] + 1, record.points)
        return first if sampling.count >= 2 and low <= first <= high - sampling.count else None

    def _start(self, command: str) -> None:
        """Stop, forget earlier events, and start afresh. ARM would force a sweep from a scope that is armed."""
        self._events = int(self._scope.query_numbers(f"STOP;*OPC?;INR?;{command};INR?", 3)[2])

    def _wait(self, happened: Callable[[], int], timeout: float, query: str = "INR?") -> bool:
        """Polls, because WAIT would leave the scope deaf to us while no trigger comes."""
        start = time.monotonic()
        while not happened():
            if not _pause(start, timeout):
                return False
            self._events |= int(self._scope.query_number(query))
        return True

    def _wait_for_average(self) -> None:
        start, query = time.monotonic(), "F1:INSP? 'SWEEPS_PER_ACQ'"
        done, progressed = 0, start
        while True:
            reply = self._scope.query(query)
            if (match := re.search(r"SWEEPS_PER_ACQ\s*:\s*(\d{1,9})", reply)) is None:
                raise self._scope.out_of_step(query, reply)
            if int(match[1]) >= self.averages:
                return
            if int(match[1]) > done:
                done, progressed = int(match[1]), time.monotonic()
            # A scope that is slower than the pulser is waited for as long as its count keeps rising.
            if not _pause(start, max(self._patience, progressed - start + self._options.timeout)):
                raise PassingFaultError(
                    f"The {_DEVICE} averaged only {done} of {self.averages} shots. Check the trigger cable, "
                    "and lower a commanded pulser's repetition rate so that the scope catches every shot."
                )


def _pause(start: float, timeout: float) -> bool:
    """Whether there is time left. Polls follow at once at first, and then add a twentieth to the wait."""
    elapsed = time.monotonic() - start
    if 0.004 < elapsed < timeout:
        time.sleep(min(elapsed / 20, _LONGEST_PAUSE))
    return elapsed < timeout


def _decoded(decode: Callable[[bytes], _Decoded], block: bytes) -> _Decoded:
    try:
        return decode(block)
    except FileError as error:
        raise PassingFaultError(str(error)) from None
