"""The instruments of a setup, working together to give frames."""

import logging
import time
from collections.abc import Callable, Mapping
from collections.abc import Sequence as Several
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from insonify_daq import limits
from insonify_daq.errors import InputError, InstrumentError, PassingFaultError
from insonify_daq.instruments.roles import Driver
from insonify_daq.model import Firing, Frame, Geometry, InstrumentRecord, Pose, Run, Sampling
from insonify_daq.options import Options
from insonify_daq.scan.blame import Named
from insonify_daq.scan.motion import Motion, Wait
from insonify_daq.scan.probe import Probe, Sequence
from insonify_daq.scan.schedule import Schedule
from insonify_daq.scan.sources import ArraySource, ChannelSource, Source, fits

log = logging.getLogger("insonify")
Result = TypeVar("Result")

_SIGNAL_ROLES = ("array", "pulser", "digitiser", "switch")


@dataclass(frozen=True)
class Connection:
    """An instrument as a setup describes it."""

    driver: Driver
    options: Options


@dataclass(frozen=True)
class Estimate:
    """One sweep of a scan, or one frame of a still probe, as the setup alone predicts it."""

    geometry: Geometry
    path: tuple[Pose, ...]
    seconds: float
    """Moving, settling and firing. Acceleration and transfers come on top."""


class Rig:
    """Making a rig checks that the instruments and the whole path fit together, and touches nothing.

    `wait` and `tell` are how it passes time and reports a retried fault.
    """

    def __init__(
        self,
        connections: Mapping[str, Connection],
        probe: Probe,
        sequence: Sequence,
        schedule: Schedule,
        speed_at_probe: float,
        layers: tuple[tuple[float, ...], tuple[float, ...]] = ((), ()),
    ) -> None:
        self.schedule = schedule
        self.wait: Wait = time.sleep
        self.tell: Callable[[str], None] = log.warning
        self._connections, self._probe, self._layers = connections, probe, layers
        self.instruments = {}
        for name, connection in connections.items():
            with Named(name, connection):
                self.instruments[name] = Named(name, connection.driver.create(connection.options))
        self._source = self._find_source(sequence, speed_at_probe)
        self._signal_path = {named.name for named in map(self._find, _SIGNAL_ROLES) if named}
        axes = {axis for instrument in self.instruments.values() for axis in instrument.role.roles.axes}
        found = {
            axis: self._find(f"{axis} axis", lambda roles, axis=axis: roles.axes.get(axis)) for axis in axes
        }
        self.motion = Motion({axis: named for axis, named in found.items() if named})
        self.motion.check(schedule.axes)
        self._touched: set[str] = set()
        self._resting: set[str] = set()
        self._geometry = self._build_geometry(*self._source.expected()[:2])

    def _find(self, role: str, pick: Callable[..., Any] | None = None) -> Named[Any] | None:
        pick = pick or (lambda roles: getattr(roles, role))
        found = [
            Named(name, own) for name, each in self.instruments.items() if (own := pick(each.role.roles))
        ]
        if len(found) > 1:
            raise InputError(f"{found[0].name} and {found[1].name} are both the {role}. Remove one.")
        return found[0] if found else None

    def _find_source(self, sequence: Sequence, speed: float) -> Source:
        array, pulser, digitiser, switch = map(self._find, _SIGNAL_ROLES)
        if array and not (pulser or digitiser or switch):
            return ArraySource(array, sequence.build_firings(self._probe, speed))
        if array or not (pulser and digitiser):
            raise InputError(
                "A scan needs either an array controller, or a pulser and a digitiser. Check [instruments]."
            )
        if sequence != Sequence():
            raise InputError("[sequence] is for array controllers. Remove it.")
        return ChannelSource(self._probe, pulser, digitiser, switch)

    def _build_geometry(self, firings: Several[Firing], sampling: Sampling) -> Geometry:
        limits.check_frame_size(sum(len(firing.receivers) for firing in firings), sampling.count, 2)
        return Geometry.from_firings(
            self._probe.build_elements(),
            firings,
            sampling_frequency=sampling.frequency,
            sample_count=sampling.count,
            start_time=sampling.start_time,
            sound_speeds=self._layers[0],
            interfaces=self._layers[1],
        )

    def estimate(self) -> Estimate:
        path, each = self.schedule.path(), self._source.expected()[2]
        return Estimate(self._geometry, path, each * len(path) + self.motion.seconds(path) if path else each)

    def start(
        self, resumed: Run | None = None, last: Frame | None = None
    ) -> tuple[Geometry, tuple[Pose, ...]]:
        """Connect, check the path against the controllers, home if asked, and set up.

        Returns the frames' geometry and the path. Those of a resumed run, whose `last` frame is given, are kept.
        """
        for name in self.instruments:
            self._connect(name)
        self.motion.check(self.schedule.axes, ask_controllers=True)
        self.motion.reference(self.wait, only_if_lost=resumed is not None)
        if last is not None:
            self.motion.check_not_zeroed(last.pose)
        firings, sampling = self._retrying("Setting up", self._source.set_up, needs_set_up=False)
        self._geometry = self._build_geometry(firings, sampling)
        if resumed is None:
            return self._geometry, self.schedule.path(vars(self.motion.pose()))
        if not fits(sampling, resumed.geometry) or self._geometry.transmits != resumed.geometry.transmits:
            raise InstrumentError(
                "The instruments now sample or fire differently from the recording. Start anew."
            )
        self._geometry = resumed.geometry
        return resumed.geometry, resumed.path

    def _connect(self, name: str) -> None:
        with self.instruments[name] as instrument:
            instrument.close()
            instrument.connect()
        self._touched.add(name)

    def record(self, name: str) -> InstrumentRecord:
        with self.instruments[name] as instrument:
            report = instrument.report()
        driver = self._connections[name].driver.name
        return InstrumentRecord(name, driver, report.identity, report.settings, report.unverified)

    def acquire(self, index: int, pose: Pose | None) -> Frame:
        """Move to `pose`, if there is one, and take a frame there."""

        def attempt() -> Frame:
            if pose is not None:
                self.motion.go(pose, self.schedule.axes, self.wait)
            reached, triggered = self.motion.pose(), time.time()
            return replace(
                self._source.acquire(self._geometry), index=index, timestamp=triggered, pose=reached
            )

        return self._retrying(f"{'Position' if pose else 'Frame'} {index}", attempt)

    def _retrying(self, what: str, attempt: Callable[[], Result], *, needs_set_up: bool = True) -> Result:
        suspects, self._resting = self._resting, set()
        failures = 0
        while True:
            try:
                if suspects:
                    self._recover(suspects, needs_set_up)
                return attempt()
            except PassingFaultError as fault:
                failures += 1
                if failures > self.schedule.retries:
                    raise InstrumentError(f"{fault} {what} failed {failures} times in a row.") from fault
                suspects.add(fault._instrument)
                self.tell(f"{fault} {what} is being tried again.")
                self.wait(0.1 * 2 ** min(failures - 1, 6))

    def _recover(self, suspects: set[str], needs_set_up: bool) -> None:
        """A silent scope may mean a pulser that has reset, so the whole signal path is set up again.

        A stage is left alone unless it was at fault, because opening a port resets some controllers.
        """
        stages = {axis.name for axis in self.motion.axes.values()}
        for name in sorted(suspects & stages):
            self._connect(name)
            self.motion.check_references(name, self.wait)
        if suspects - (stages - self._signal_path):
            for name in self.instruments:
                if name not in stages:
                    self._connect(name)
            if needs_set_up:
                self._source.set_up()

    def rest(self) -> str:
        """Switch the pulser off until the next `acquire`. Returns what the operator must do by hand, if anything.

        An array controller needs no rest, because it fires only when it is asked for a frame.
        """
        pulser = self._find("pulser")
        if pulser is None or self._resting:
            return ""
        self._resting = {pulser.name}
        return self._make_safe(pulser.name)

    def _make_safe(self, name: str) -> str:
        try:
            instruction = self.instruments[name].role.make_safe()
        except Exception as error:  # one failure must not leave the others running
            return f"{name} could not be made safe, so check it by hand: {error}"
        return f"{name}: {instruction}" if instruction else ""

    def shut_down(self) -> None:
        """Make every instrument safe and let go of it, warning of what the operator must see to by hand."""
        # Motion is stopped first, since it can do the most harm in the time that the rest takes.
        for name in sorted(
            self._touched, key=lambda name: (not self.instruments[name].role.roles.axes, name)
        ):
            if instruction := self._make_safe(name):
                log.warning(instruction)
        for instrument in self.instruments.values():
            instrument.role.close()
        self._touched.clear()
