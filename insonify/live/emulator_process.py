"""Runs a setup's emulators in a process of their own, as real instruments would be."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Self

from msgspec import Struct

from insonify import api
from insonify.plugins.registry import registry
from insonify.setup import Setup, parse_setup
from insonify_daq.errors import InputError, InsonifyError, InstrumentError, suggest
from insonify_daq.model import Recording, Sampling
from insonify_daq.processes import Child, PeerGoneError, connect_to_parent
from insonify_sim import Bench, Drive, Emulator, FaultPlan
from insonify_sim.cabling import PulserOutput


class _Start(Struct):
    text: str
    where: str
    folder: str


class _Started(Struct):
    addresses: dict[str, str]
    error: str = ""


@contextmanager
def emulating(setup: Setup) -> Iterator[tuple[Bench, dict[str, str]]]:
    """Runs the emulators in this process. Gives their bench, and each one's address by its name in the setup."""
    kind, options = setup.sample()
    emulators, conditions = _emulators(setup), setup.tables.simulator

    def open_file(file: str, layout: str | None) -> Recording:
        return api.open(setup.folder / file, None if layout is None else setup.folder / layout)

    bench = Bench(setup.tables.probe, kind.build(options, open_file), conditions)
    _warm_up(bench, setup)
    with ExitStack() as stack:
        addresses = {}
        for name, emulator in emulators.items():
            faults = FaultPlan(tuple(fault for fault in conditions.faults if fault.instrument == name))
            running = emulator.start(bench, setup.connections[name].options.model_dump(), faults)
            addresses[name] = stack.enter_context(closing(running)).address
        yield bench, addresses


def _warm_up(bench: Bench, setup: Setup) -> None:
    """One echo now, so that compiling the sample's kernels does not count against a scope's timeout."""
    if bench.probe.kind in ("single", "pitch-catch"):
        geometry, idle = setup.rig().estimate().geometry, bench.cabling.output
        bench.cabling.output = PulserOutput(Drive((1.0,), 0.25 / bench.probe.center_frequency))
        bench.signal(Sampling(geometry.sampling_frequency, geometry.sample_count, geometry.start_time))
        bench.cabling.output = idle


def _emulators(setup: Setup) -> dict[str, Emulator]:
    emulators = {}
    for name, connection in setup.connections.items():
        if connection.driver.name not in registry().emulators:
            raise InputError(f"{name}: the driver {connection.driver.name} has no emulator.")
        emulators[name] = registry().emulators[connection.driver.name]
    for fault in setup.tables.simulator.faults:
        where, name = f"{setup.where}, [simulator]", fault.instrument
        if name not in emulators:
            raise InputError(f"{where}: there is no instrument {name!r}. {suggest(name, emulators)}")
        if fault.kind not in emulators[name].faults:
            able = ", ".join(emulators[name].faults) or "none"
            raise InputError(f"{where}: {name} cannot inject {fault.kind}. Its faults are: {able}.")
    return emulators


class EmulatorProcess:
    def __init__(self, setup: Setup) -> None:
        setup.sample()  # a mistake in it is reported at once
        self._child = Child(f"{__name__}:main", _Started)
        self._child.send(_Start(setup.text, setup.where, str(setup.folder)))

    def addresses(self) -> dict[str, str]:
        """Waits until the emulators listen."""
        try:
            started, _ = self._child.wait()
        except PeerGoneError:
            raise InstrumentError("The emulators ended as they started. See the error above.") from None
        if started.error:
            raise InputError(started.error)
        return started.addresses

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._child.stop(2.0)


def main() -> None:
    channel = connect_to_parent(_Start)
    # It says when it is compiling. Anything else about the setup, the scan has said already.
    logging.basicConfig(format="Simulator: %(message)s")
    log = logging.getLogger("insonify")
    log.setLevel(logging.INFO)
    log.addFilter(lambda record: record.module == "compute")
    start, _ = channel.wait()
    try:
        with emulating(parse_setup(start.text, start.where, Path(start.folder))) as (_, addresses):
            channel.send(_Started(addresses))
            channel.wait()  # until the parent goes
    except InsonifyError as error:
        channel.send(_Started({}, str(error)))
