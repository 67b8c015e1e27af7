"""Runs a setup's emulators in a process of their own, as real instruments would be."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Self

from msgspec import Struct

from insonify.plugins.registry import registry
from insonify.setup import Setup, parse_setup
from insonify_daq.errors import InputError, InsonifyError, InstrumentError
from insonify_daq.processes import Child, PeerGoneError, connect_to_parent
from insonify_sim import Bench, Faults


class _Start(Struct):
    text: str
    where: str
    folder: str


class _Started(Struct):
    addresses: dict[str, str]
    error: str = ""


@contextmanager
def emulating(setup: Setup) -> Iterator[dict[str, str]]:
    """Runs the emulators in this process. Gives each instrument's address, by its name in the setup."""
    kind, options = setup.sample()
    bench = Bench(setup.tables.probe, kind.build(options))
    with ExitStack() as stack:
        addresses = {}
        for name, connection in setup.connections.items():
            emulator = registry().emulators.get(connection.driver.name)
            if emulator is None:
                raise InputError(f"{name}: the driver {connection.driver.name} has no emulator.")
            running = stack.enter_context(
                closing(emulator.start(bench, connection.options.model_dump(), Faults()))
            )
            addresses[name] = running.address
        yield addresses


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
    start, _ = channel.wait()
    try:
        with emulating(parse_setup(start.text, start.where, Path(start.folder))) as addresses:
            channel.send(_Started(addresses))
            channel.wait()  # until the parent goes
    except InsonifyError as error:
        channel.send(_Started({}, str(error)))
