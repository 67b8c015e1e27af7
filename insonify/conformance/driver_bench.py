"""The bench on which a driver is tried: its emulator, whatever instruments it lacks, and one point in water."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from insonify import api
from insonify.plugins.registry import registry
from insonify_daq.errors import InputError
from insonify_daq.instruments.roles import Driver, Instrument, Roles
from insonify_daq.model import Frame, Sampling
from insonify_daq.model.values import Floats
from insonify_daq.options import Options, parse_options
from insonify_daq.scan.probe import Probe, Sequence
from insonify_daq.scan.rig import Connection, Rig
from insonify_daq.scan.schedule import Schedule
from insonify_daq.text import parse_toml
from insonify_reconstruct.signal.analytic import analytic_signal
from insonify_sim import Bench, Conditions, Drive, Emulator, FaultPlan
from insonify_sim.cabling import PulserOutput
from insonify_sim.conditions import FaultKind

WATER = 1480
TARGET = (2e-3, 0.0, 20e-3)
_LOCAL = re.compile(r"(\w+://|TCPIP\d*::)?(127\.0\.0\.1|localhost|\[::1\]):.*|/dev/(pts/|ttys)\d+")


@dataclass(frozen=True)
class Subject:
    """A driver and its emulator."""

    driver: Driver
    emulator: Emulator

    def has(self, option: str) -> bool:
        return option in self.driver.options.model_fields

    def options(self, **changes: Any) -> Options:
        """Those of the driver's example, with any of `changes` that it has."""
        where = f"the example of {self.driver.name}"
        own = {key: value for key, value in changes.items() if self.has(key)}
        return parse_options(self.driver.options, parse_toml(self.driver.example, where) | own, where)

    @property
    def roles(self) -> Roles:
        return self.driver.create(self.options()).roles


@dataclass(frozen=True)
class Trial:
    """A rig that is not yet started, and the truth behind it."""

    rig: Rig
    bench: Bench
    instrument: Instrument
    address: str


@contextmanager
def trial(
    subject: Subject,
    *,
    scan: Mapping[str, Any] | None = None,
    amplitude: float = 8,
    fault: FaultKind | None = None,
    **changes: Any,
) -> Iterator[Trial]:
    """`changes` replace options of every instrument. A fault comes after three good chances."""
    schedule = parse_options(Schedule, scan or {}, "the scan")
    kind = registry().samples["points"]
    point = {"x": f"{TARGET[0]} m", "z": f"{TARGET[2]} m", "amplitude": amplitude}
    sample = parse_options(kind.options, {"speed": f"{WATER} m/s", "points": [point]}, "the sample")
    probe = _probe(subject.roles)
    bench = Bench(probe, kind.build(sample, lambda file, _: api.open(file)), Conditions(delays=False))
    if not subject.roles.array:
        _warm_up(bench)
    with ExitStack() as stack:
        connections = {}
        for member in (subject, *_partners(subject.roles, moving=bool(schedule.axes))):
            options = member.options(**changes)
            faults = FaultPlan().add(fault, after=3) if fault and member is subject else FaultPlan()
            running = stack.enter_context(closing(member.emulator.start(bench, options.model_dump(), faults)))
            connections[member.driver.name] = _pointed(member, options, running.address)
        rig = Rig(connections, probe, Sequence(), schedule, WATER)
        rig.tell, rig.wait = lambda message: None, lambda seconds: None
        stack.callback(shut_down, rig)
        name = subject.driver.name
        yield Trial(rig, bench, rig.instruments[name].role, getattr(connections[name].options, "address", ""))


def _probe(roles: Roles) -> Probe:
    table: dict[str, Any] = {"kind": "single"}
    if roles.switch:
        count = roles.switch.receiver_count
        table = {"kind": "pitch-catch", "elements": count, "offset": "3 mm", "pitch": f"{12 / count} mm"}
    elif roles.array:
        table = {"kind": "linear", "elements": 3, "pitch": "1 mm"}
    if "pitch" in table:
        table["width"] = "0.1 mm"
    response = {"center_frequency": "2.5 MHz", "bandwidth": 0.8, "delay": "0.3 us"}
    return parse_options(Probe, table | response, "the probe")


def _partners(roles: Roles, moving: bool) -> list[Subject]:
    needed = {
        "hand-set": not (roles.array or roles.pulser),
        "lecroy-xstream": not (roles.array or roles.digitiser),
        "newport-esp": moving and not roles.axes,
    }
    return [Subject(registry().drivers[name], registry().emulators[name]) for name in needed if needed[name]]


def _warm_up(bench: Bench) -> None:
    """One echo now, so that compiling the sample's kernels does not count against a timeout."""
    bench.cabling.output = PulserOutput(Drive((1.0,), 1e-7))
    bench.signal(Sampling(50e6, 2000, 10e-6))
    bench.cabling.output = PulserOutput()


def _pointed(subject: Subject, options: Options, address: str) -> Connection:
    """The driver, with no address but its emulator's."""
    if not subject.has("address"):
        if address:
            raise InputError("Its emulator listens, but the driver has no `address` option to be told where.")
        return Connection(subject.driver, options)
    if not _LOCAL.fullmatch(address):
        raise InputError(f"Its emulator's address is {address!r}. It must listen on 127.0.0.1.")
    return Connection(subject.driver, options.model_copy(update={"address": address}))


def shut_down(rig: Rig) -> str:
    """Returns what the operator would have been told, in place of telling it."""
    told = []

    def keep(record: logging.LogRecord) -> bool:
        told.append(record.getMessage())
        return False

    log = logging.getLogger("insonify")
    log.addFilter(keep)
    try:
        rig.shut_down()
    finally:
        log.removeFilter(keep)
    return " ".join(told)


def lateness(frame: Frame) -> Floats:
    """For each trace, how much later the echo peaks than the frame's own geometry and pose say. NaN if flat."""
    geometry, signal = frame.geometry, frame.volts()
    envelope = np.abs(analytic_signal(signal - signal.mean(axis=1, keepdims=True)))
    above = np.maximum(envelope - envelope.max(axis=1, keepdims=True) / 2, 0).astype(np.float64)
    flight = np.linalg.norm(geometry.elements.placed(frame.pose).position - TARGET, axis=1) / WATER
    fired = [flight[t.elements[0]] + t.delays[0] + t.pulse.peak_delay for t in geometry.transmits]
    expected = np.array(fired)[geometry.trace_transmit] + flight[geometry.trace_receiver]
    with np.errstate(invalid="ignore"):
        return above @ frame.times / above.sum(axis=1) - expected
