"""Keysight 34972A and 34970A switch units, to step a receiver array through one digitiser."""

from pydantic import Field, field_validator

from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.keysight import KeysightInstrument, KeysightOptions
from insonify_daq.instruments.roles import Driver, Report, Roles

_MULTIPLEXERS = {"34901A": 20, "34902A": 16, "34908A": 40}
_RF_MULTIPLEXERS = ("34905A", "34906A")
_RF_BANKS = ({11, 12, 13, 14}, {21, 22, 23, 24})


class SwitchOptions(KeysightOptions):
    """A Keysight 34972A or 34970A with multiplexer modules."""

    channels: tuple[int, ...] = Field(min_length=1, max_length=120)
    """The relay of each receiver in order: the slot's digit and two more, such as [101, 102, 103]."""

    @field_validator("channels")
    @classmethod
    def _check_channels(cls, channels: tuple[int, ...]) -> tuple[int, ...]:
        for channel in channels:
            if not (1 <= channel // 100 <= 3 and 1 <= channel % 100 <= 40):
                raise InputError(
                    f"{channel} is no channel. Write slot 1 to 3, then relay 01 to 40, as in 107."
                )
            if channels.count(channel) > 1:
                raise InputError(f"{channel} is listed twice. Give each receiver its own relay.")
        return channels


class SwitchUnit(KeysightInstrument):
    """An `Instrument` and a `Switch`."""

    def __init__(self, options: SwitchOptions) -> None:
        super().__init__(options, "switch unit", "3497[02]A", "a Keysight 34972A or 34970A")
        self.roles = Roles(switch=self)
        self.receiver_count = len(options.channels)
        self._channels = options.channels
        self._states = f":ROUT:CLOS? {_listed(options.channels)}"
        self._modules: dict[int, str] = {}
        self._closed: int | None = None

    def connect(self) -> None:
        self._closed = None
        super().connect()
        for slot in sorted({channel // 100 for channel in self._channels}):
            query = f"SYST:CTYP? {slot}00"
            if len(fields := (reply := self._scpi.query(query)).split(",")) != 4:
                raise self._scpi.out_of_step(query, reply)
            self._modules[slot] = fields[1].strip()
            self._check_module(slot)

    def connect_receiver(self, receiver: int) -> None:
        channel, closed, self._closed = self._channels[receiver], self._closed, None
        # A relay that is already closed is only checked, which spares its contacts.
        command = ("" if channel == closed else self._switching(channel)) + f":ROUT:DONE?;{self._states}"
        done, _, states = (reply := self._scpi.query(command)).partition(";")
        if done != "1" or len(flags := states.split(",")) != len(self._channels) or set(flags) - {"0", "1"}:
            raise self._scpi.out_of_step("ROUT:DONE?", reply)
        if (found := [c for c, flag in zip(self._channels, flags, strict=True) if flag == "1"]) != [channel]:
            if errors := self._scpi.errors():
                raise InstrumentError(
                    f"The switch unit refused to close relay {channel}: {errors[0]}. If the module is in the "
                    "unit's own scan list, empty that list or reset the unit."
                )
            raise PassingFaultError(
                f"Relay {channel} alone should be closed, but the switch unit reports {found or 'none'}. "
                "Check its power, and that no other program uses it."
            )
        self._closed = channel

    def report(self) -> Report:
        settings = {f"slot_{slot}": module for slot, module in self._modules.items()}
        wiring = {"channels": ", ".join(map(str, self._channels))}
        return Report(self._identity, settings | self._read_back({"closed": self._states}), wiring)

    def _switching(self, channel: int) -> str:
        if self._modules[channel // 100] in _RF_MULTIPLEXERS:
            return f":ROUT:CLOS (@{channel});"
        # The exclusive form opens only the relays of its own module.
        elsewhere = tuple(other for other in self._channels if other // 100 != channel // 100)
        return f":ROUT:OPEN {_listed(elsewhere)};" * bool(elsewhere) + f":ROUT:CLOS:EXCL (@{channel});"

    def _check_module(self, slot: int) -> None:
        module = self._modules[slot]
        if module in _RF_MULTIPLEXERS:
            if not any({channel - 100 * slot for channel in self._channels} <= bank for bank in _RF_BANKS):
                raise InstrumentError(
                    f"The {module} in slot {slot} cannot open a bank. Wire every receiver to one bank: "
                    f"{slot}11 to {slot}14, or {slot}21 to {slot}24."
                )
        elif module not in _MULTIPLEXERS:
            held = "is empty" if module == "0" else f"holds a {module[:20]!r}, which is no multiplexer"
            raise InstrumentError(f"Slot {slot} of the switch unit {held}. Check the channels.")
        elif (last := max(c for c in self._channels if c // 100 == slot)) % 100 > _MULTIPLEXERS[module]:
            raise InstrumentError(
                f"The {module} in slot {slot} has {_MULTIPLEXERS[module]} channels, so there is no {last}. "
                "Check the channels."
            )


def _listed(channels: tuple[int, ...]) -> str:
    return f"(@{','.join(map(str, channels))})"


DRIVER = Driver(
    "keysight-34972a",
    "Keysight 34972A or 34970A multiplexer",
    SwitchOptions,
    SwitchUnit,
    example="channels = [101, 102, 103, 104]\n",
)
