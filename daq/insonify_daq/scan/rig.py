"""The instruments of a setup, working together to give frames."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from insonify_daq import limits
from insonify_daq.errors import InputError, InsonifyError
from insonify_daq.instruments.roles import Driver
from insonify_daq.model import Elements, Firing, Frame, Geometry, InstrumentRecord
from insonify_daq.options import Options

log = logging.getLogger("insonify")


@dataclass(frozen=True)
class Connection:
    """An instrument as a setup describes it."""

    driver: Driver
    options: Options


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Starts the message of any error with the instrument's name in the setup."""
    try:
        yield
    except InsonifyError as error:
        raise type(error)(f"{name}: {error}") from error


class Rig:
    """Making a rig checks that the instruments fit together, and touches none of them."""

    def __init__(
        self,
        connections: Mapping[str, Connection],
        elements: Elements,
        firings: Sequence[Firing],
        sound_speeds: tuple[float, ...] = (),
        interfaces: tuple[float, ...] = (),
    ) -> None:
        self._connections, self._elements, self._firings = connections, elements, firings
        self._medium = {"sound_speeds": sound_speeds, "interfaces": interfaces}
        self._instruments = {}
        for name, connection in connections.items():
            with blaming(name):
                self._instruments[name] = connection.driver.create(connection.options)
        arrays = [(name, found.roles.array) for name, found in self._instruments.items() if found.roles.array]
        if len(arrays) != 1:
            raise InputError(f"A scan needs one array controller, and the setup has {len(arrays)}.")
        self._array_name, self._array = arrays[0]
        self._touched: list[str] = []
        self._geometry: Geometry | None = None

    def connect(self) -> Geometry:
        """Connect and set up every instrument. Returns the geometry of the frames that they will give."""
        for name, instrument in self._instruments.items():
            with blaming(name):
                instrument.close()
                instrument.connect()
            if name not in self._touched:
                self._touched.append(name)
        with blaming(self._array_name):
            firings, sampling = self._array.program(self._firings)
        geometry = Geometry.from_firings(
            self._elements,
            firings,
            sampling_frequency=sampling.frequency,
            sample_count=sampling.count,
            start_time=sampling.start_time,
            **self._medium,
        )
        limits.check_frame_size(geometry.trace_count, geometry.sample_count, 2)
        self._geometry = self._geometry or geometry
        return self._geometry

    def records(self) -> tuple[InstrumentRecord, ...]:
        records = []
        for name, instrument in self._instruments.items():
            with blaming(name):
                report = instrument.report()
            driver = self._connections[name].driver.name
            records.append(
                InstrumentRecord(name, driver, report.identity, report.settings, report.unverified)
            )
        return tuple(records)

    def acquire(self, index: int) -> Frame:
        geometry, triggered = self._geometry or self.connect(), time.time()
        with blaming(self._array_name):
            traces = self._array.fire()
        return Frame(
            traces.samples, geometry, traces.scale, traces.offset, traces.unit, index, triggered,
            clipped=traces.clipped,
        )  # fmt: skip

    def shut_down(self) -> None:
        """Make every instrument safe and let go of it, warning of what the operator must see to by hand."""
        for name in self._touched:
            try:
                self._instruments[name].make_safe()
            except Exception as error:  # one failure must not leave the others running
                log.warning(f"{name} could not be made safe, so check it by hand: {error}")
        for instrument in self._instruments.values():
            instrument.close()
        self._touched.clear()
