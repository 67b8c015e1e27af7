"""What Keysight's SCPI instruments share: the address, the link and the identity check."""

from pydantic import Field

from insonify_daq.instruments.links import connected
from insonify_daq.instruments.links.addresses import VisaAddress, required
from insonify_daq.instruments.links.visa import VisaLink
from insonify_daq.instruments.scpi import Scpi
from insonify_daq.options import Options, Time

PORT = 5025


class KeysightOptions(Options):
    address: VisaAddress | None = None
    """A VISA resource name, or "host" or "host:port" for a raw socket (port 5025 if left out)."""
    timeout: Time = Field(5.0, gt=0, le=3600)
    """How long to wait for a reply, beyond the time that the work itself takes."""


class KeysightInstrument:
    """The connection of an `Instrument` whose model matches the pattern `models`."""

    def __init__(self, options: KeysightOptions, device: str, models: str, expected: str) -> None:
        self._address, self._timeout = options.address, options.timeout
        self._device, self._models, self._expected = device, models, expected
        self._link: VisaLink | None = None
        self._open_scpi: Scpi | None = None
        self._identity = ""

    def connect(self) -> None:
        self._open(self._timeout)

    def make_safe(self) -> str | None:
        return None

    def close(self) -> None:
        link, self._link, self._open_scpi = self._link, None, None
        if link is not None:
            link.close()

    @property
    def _scpi(self) -> Scpi:
        return connected(self._open_scpi, self._device)

    def _open(self, timeout: float) -> None:
        self.close()
        self._link = VisaLink(self._device, required(self._address, self._device), PORT, timeout)
        try:
            scpi = Scpi(self._link, self._device, timeout)
            # Not *OPC?, which may wait for an instrument that was left armed.
            self._identity = scpi.identify(self._models, self._expected, done="SYST:ERR?")
            scpi.write("*CLS")
        except BaseException:
            self.close()
            raise
        self._open_scpi = scpi

    def _read_back(self, queries: dict[str, str]) -> dict[str, str]:
        """The replies, under names in the style of a setup's keys."""
        return {name.lower().replace(" ", "_"): self._scpi.query(query) for name, query in queries.items()}
