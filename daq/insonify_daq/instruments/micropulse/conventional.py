"""The driver of a MicroPulse's conventional channels: one transmitter and one receiver."""

from collections.abc import Sequence

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.micropulse.commands import CONVENTIONAL_TEST, conventional_lines
from insonify_daq.instruments.micropulse.conversation import Conversation
from insonify_daq.instruments.micropulse.messages import Identity
from insonify_daq.instruments.micropulse.options import ConventionalOptions
from insonify_daq.instruments.micropulse.receiver import as_traces, receive_ascan
from insonify_daq.instruments.pulsers.drive import driven
from insonify_daq.instruments.roles import Report, Roles, Traces
from insonify_daq.model import Pulse


class ConventionalMicroPulse:
    """An `Instrument` that plays the `Pulser` and the `Digitiser`. One command fires and records."""

    def __init__(self, options: ConventionalOptions) -> None:
        self.roles = Roles(pulser=self, digitiser=self)
        self.repetition_rate = 1 / options.interval
        self.averages = options.averages
        self.expected_sampling = options.sampling
        self._options = options
        self._conversation = Conversation(options)
        self._loaded_width: float | None = None
        self._acquired: Traces | None = None

    def connect(self) -> None:
        self._loaded_width = self._acquired = None
        self._conversation.connect(self._check_model)

    def excitations(self, probe: Pulse) -> Sequence[Pulse]:
        return [driven(probe, [self._options.voltage], 1 / self._options.width_for(probe.center_frequency))]

    def set_up(self, probe: Pulse) -> None:
        width = self._options.width_for(probe.center_frequency)
        self._loaded_width = None
        self._conversation.load(conventional_lines(width, self._options))
        self._loaded_width = width

    def switch_on(self) -> None:
        """It fires only on command, so there is nothing to start."""

    def select(self, excitation: int) -> None:
        """It has one excitation."""

    def trigger(self, shots: int) -> None:
        """Fire the test, which holds the number of shots. Only its A-scan shows that they are over."""
        if self._loaded_width is None:
            raise InstrumentError("The MicroPulse has no test loaded. Connect it and set it up first.")
        options, sampling = self._options, self._options.sampling
        self._acquired = None
        with self._conversation.exchange() as link:
            self._conversation.send_marked(link, f"CAL {CONVENTIONAL_TEST}")
            timeout = options.timeout + options.averages * options.interval
            samples = receive_ascan(link, CONVENTIONAL_TEST, sampling.count, timeout)
            self._conversation.read_marker(link)
        self._acquired = as_traces(samples, sampling)

    def set_up_digitiser(self, repetition_rate: float) -> None:
        """The receiver's settings are part of the test that `set_up` loads."""

    def arm(self) -> None:
        self._acquired = None

    def read(self) -> Traces:
        traces, self._acquired = self._acquired, None
        if traces is None:
            raise PassingFaultError("The MicroPulse has not fired since it was armed. Trigger it first.")
        return traces

    def report(self) -> Report:
        return self._conversation.report(self._loaded_width)

    def make_safe(self) -> None:
        self._conversation.make_safe()

    def close(self) -> None:
        self._conversation.close()

    def _check_model(self, identity: Identity) -> None:
        options, model = self._options, identity.model
        if identity.conventional_channels == 0:
            raise InstrumentError(f"This {model} has no conventional channels. Check the address.")
        highest = max(options.transmit_channel, options.receive_channel or 0)
        if highest > identity.conventional_channels:
            raise InputError(
                f"This {model} has {identity.conventional_channels} conventional channels, so there is no "
                f"channel {highest}. Check transmit_channel and receive_channel."
            )
        if model in ("LTPA", "MPLT") and options.voltage > 200:
            raise InputError(f"The {model} pulses at 200 V at most. Lower the voltage.")
        if model == "LT2" and options.repetition_rate > 20e3:
            raise InputError("The LT2 fires at 20 kHz at most. Lower the repetition_rate.")
