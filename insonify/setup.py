"""A setup: one TOML file that describes the instruments, the probe, the scan and how to reconstruct it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import ConfigDict, Field, model_validator

from insonify.plugins.registry import registry
from insonify_daq.errors import InputError, suggest
from insonify_daq.options import Options, parse_options
from insonify_daq.scan.probe import Probe, Sequence
from insonify_daq.scan.rig import Connection, Rig
from insonify_daq.scan.schedule import Schedule
from insonify_daq.text import parse_toml, read_text
from insonify_reconstruct.measure.bone import BONE
from insonify_reconstruct.measure.contract import Measurement
from insonify_reconstruct.measure.motion import MOTION
from insonify_reconstruct.measure.quality.lines import LINES
from insonify_reconstruct.measure.quality.points import POINTS
from insonify_reconstruct.measure.quality.scoring import SCORES
from insonify_reconstruct.measure.speed import AUTOFOCUS
from insonify_reconstruct.measure.wall import WALL
from insonify_reconstruct.methods.plan import resolve_processing
from insonify_reconstruct.methods.recipe import Choice, MediumOptions, Recipe
from insonify_reconstruct.model import Layered
from insonify_sim import Conditions, SampleKind

MEASUREMENTS = {
    measurement.name: measurement for measurement in [BONE, POINTS, SCORES, LINES, WALL, AUTOFOCUS, MOTION]
}
HEADLESS_FRAMES = 60
Named = TypeVar("Named")


class InstrumentTable(Options):
    """An instrument, under a name of your choice. Its other keys are its driver's options."""

    model_config = ConfigDict(extra="allow")

    driver: str


class SampleTable(Options):
    """The simulated object. Only the simulator reads it. Its other keys are that kind's options."""

    model_config = ConfigDict(extra="allow")

    kind: str


class Tables(Recipe):
    """The tables of a setup file."""

    instruments: dict[str, InstrumentTable] = Field(min_length=1)
    probe: Probe
    sequence: Sequence = Sequence()
    scan: Schedule = Schedule()
    beside: Choice = Choice()
    measure: Choice = Choice()
    sample: SampleTable | None = None
    simulator: Conditions = Conditions()

    @model_validator(mode="after")
    def _check_medium(self) -> Self:
        if self.medium == MediumOptions():
            raise InputError('the sound speed is missing. Add a table [medium] with speed = "1540 m/s".')
        return self


@dataclass(frozen=True)
class Setup:
    """A setup whose every table has been checked, the plugins' own options included."""

    text: str
    where: str
    folder: Path
    tables: Tables
    connections: Mapping[str, Connection]

    def rig(self, addresses: Mapping[str, str] | None = None) -> Rig:
        """The instruments, not yet connected. `addresses` replaces those in the file."""
        connections = dict(self.connections)
        for name, address in (addresses or {}).items():
            if address:
                options = connections[name].options.model_copy(update={"address": address})
                connections[name] = Connection(connections[name].driver, options)
        tables, medium = self.tables, self.tables.medium.build()
        parts = connections, tables.probe, tables.sequence, tables.scan
        if isinstance(medium, Layered):
            return Rig(*parts, medium.speed_at(0), (medium.speeds, medium.interfaces))
        return Rig(*parts, float(medium.speed[0].mean()) if medium else 0.0)

    def frames(self, wanted: int | None, headless: bool) -> int | None:
        """How many frames to take, given the flags. None means until stopped."""
        schedule = self.tables.scan
        return wanted or schedule.frames or (1 if schedule.axes else HEADLESS_FRAMES if headless else None)

    def sample(self) -> tuple[SampleKind, Options]:
        table = self.tables.sample
        if table is None:
            kinds = ", ".join(sorted(registry().samples))
            raise InputError(f"{self.where} has no [sample] to simulate. Add one, of kind {kinds}.")
        kind = _look_up(registry().samples, table.kind, f"{self.where}, [sample]: there is no kind")
        return kind, parse_options(kind.options, table.model_extra, f"{self.where}, [sample]")


def resolve_measurement(table: Choice, where: str) -> tuple[Measurement, Options] | None:
    if table == Choice():
        return None
    measurement = _look_up(MEASUREMENTS, table.name or "", f"{where}: there is no measurement named")
    return measurement, parse_options(measurement.options, table.options, where)


def load_setup(path: Path) -> Setup:
    return parse_setup(read_text(path), str(path), path.parent)


def parse_setup(text: str, where: str, folder: Path) -> Setup:
    """Check a setup's text. Files that it names are looked for from `folder`."""
    values: dict[str, Any] = parse_toml(text, where)
    tables = parse_options(Tables, values, where)
    tables = tables.model_copy(update={"medium": tables.medium.located(folder)})
    connections = {}
    for name, table in tables.instruments.items():
        place = f"{where}, [instruments.{name}]"
        driver = _look_up(registry().drivers, table.driver, f"{place}: there is no driver")
        connections[name] = Connection(driver, parse_options(driver.options, table.model_extra, place))
    setup = Setup(text, where, folder.resolve(), tables, connections)
    resolve_measurement(tables.measure, f"{where}, [measure]")
    try:
        resolve_processing(registry().catalogue, tables)
        for place, choice in (("[method]", tables.method), ("[beside]", tables.beside)):
            if choice != Choice():
                method = registry().catalogue.method(choice.name or "")
                parse_options(method.options, choice.options, place)
        setup.rig()
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return setup


def _look_up(known: Mapping[str, Named], name: str, problem: str) -> Named:
    if name not in known:
        raise InputError(f"{problem} {name!r}. {suggest(name, known)}")
    return known[name]
