"""The driver of a MicroPulse's array channels."""

from collections.abc import Sequence

from insonify_daq.errors import InputError, InstrumentError
from insonify_daq.instruments.micropulse.commands import Program, plan, setup_lines
from insonify_daq.instruments.micropulse.conversation import Conversation
from insonify_daq.instruments.micropulse.messages import Identity
from insonify_daq.instruments.micropulse.options import MicroPulseOptions
from insonify_daq.instruments.micropulse.receiver import FrameReceiver, as_traces
from insonify_daq.instruments.roles import Report, Roles, Traces
from insonify_daq.model import Firing, Sampling


class MicroPulse:
    """An `Instrument` that plays the `ArrayController`."""

    def __init__(self, options: MicroPulseOptions) -> None:
        self.roles = Roles(array=self)
        self.expected_sampling = options.sampling
        self.seconds_per_firing = options.averages * options.interval
        self._options = options
        self._conversation = Conversation(options)
        self._loaded: tuple[Program, FrameReceiver] | None = None

    def connect(self) -> None:
        self._loaded = None
        self._conversation.connect(self._check_model)

    def program(self, firings: Sequence[Firing]) -> tuple[Sequence[Firing], Sampling]:
        options, identity = self._options, self._conversation.identity
        program = plan(firings, options)
        if identity is not None and program.highest_channel > identity.array_channels:
            raise InputError(
                f"The probe needs {program.highest_channel} channels, but this {identity.model} has "
                f"{identity.array_channels}. Check the number of elements."
            )
        self._loaded = None
        self._conversation.load(setup_lines(program, options))
        self._loaded = program, FrameReceiver(program.firings, options.sampling.count)
        return program.firings, options.sampling

    def fire(self) -> Traces:
        if self._loaded is None:
            raise InstrumentError("The MicroPulse has no firings loaded. Connect and program it first.")
        options, (program, receiver) = self._options, self._loaded
        timeout = options.timeout + len(program.firings) * self.seconds_per_firing
        with self._conversation.exchange() as link:
            self._conversation.send_marked(link, "CALS 0")
            samples = receiver.receive(link, timeout)
            self._conversation.read_marker(link)
        return as_traces(samples)

    def report(self) -> Report:
        return self._conversation.report(self._loaded[0].pulse_width if self._loaded else None)

    def make_safe(self) -> None:
        self._conversation.make_safe()

    def close(self) -> None:
        self._conversation.close()

    def _check_model(self, identity: Identity) -> None:
        start, end = self._options.window_samples
        if identity.array_channels == 0:
            raise InstrumentError(f"This {identity.model} has no array channels. Check the address.")
        if identity.model == "MicroPulse 5" and end - start > 3000:
            raise InputError(
                f"The window holds {end - start} samples, and the MicroPulse 5 records at most 3000 from each "
                "element. Shorten the window or lower the sampling frequency."
            )
