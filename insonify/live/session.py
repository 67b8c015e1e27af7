"""Puts a live run together: a source of frames in this process, and the service that watches it."""

import logging
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from insonify.live.emulator_process import EmulatorProcess
from insonify.live.service_process import ServiceProcess
from insonify.live.terminal import Terminal
from insonify.setup import Setup
from insonify_daq.errors import InsonifyError
from insonify_daq.model import Outcome, Recording, Run
from insonify_daq.scan.interrupts import Interrupts, StopRequested
from insonify_daq.scan.loop import Scan
from insonify_daq.scan.replay import Replay
from insonify_daq.store import Recorder
from insonify_daq.stream import Publisher
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.model import Image

log = logging.getLogger("insonify")

HEADLESS_FRAMES = 60
_LONGEST_PREPARATION = 120.0
_DRAIN = 10.0


@dataclass(frozen=True)
class Outlet:
    """Where a run's frames go."""

    headless: bool = False
    listen: str | None = None
    """The stream's endpoint, if it is to be a known one."""
    keys: Path | None = None


@dataclass(frozen=True)
class Ending:
    outcome: Outcome
    image: Image | None = None
    image_error: str = ""
    recording: Path | None = None


class _Session:
    """The parts that a scan and a replay share. They start at once, and get ready while the source does."""

    def __init__(self, outlet: Outlet, changes: Recipe) -> None:
        with ExitStack() as stack:
            self.interrupts = stack.enter_context(Interrupts())
            self.publisher = stack.enter_context(
                Publisher(outlet.listen or "tcp://127.0.0.1:*", keys=outlet.keys)
            )
            if outlet.listen:
                log.info(f"Streaming on {self.publisher.endpoint}")
            self.terminal = stack.enter_context(Terminal())
            source = self.publisher.endpoint.replace("0.0.0.0", "127.0.0.1").replace("[::]", "[::1]")
            self.service = stack.enter_context(
                ServiceProcess(source, changes, outlet.keys, self.terminal.show)
            )
            self.stack = stack.pop_all()

    def play(self, source: Scan | Replay, planned: int | None) -> Outcome:
        self.terminal.status, self.terminal.planned = lambda: source.operator.status, planned
        with suppress(StopRequested), self.interrupts.allowed():
            self.service.wait_until(lambda report: report.ready, _LONGEST_PREPARATION)
        outcome = source.run()
        ended, report = time.monotonic(), self.service.report
        self.publisher.stop(outcome)
        began, first = source.operator.since or (ended, outcome.frames)
        if outcome.frames > first and ended > began:
            rate = (outcome.frames - first) / (ended - began)
            log.info(f"{outcome.frames} frames: {rate:.1f} frames/s, {report.mean_rate:.1f} images/s")
        return outcome

    def end(self, outcome: Outcome, recording: Path | None = None) -> Ending:
        """Waits for the last image and for other consumers, unless the operator interrupts again."""
        self.interrupts.requested = False
        with suppress(StopRequested), self.interrupts.allowed():
            if outcome.frames:
                self.service.wait_until(lambda report: report.settled)
            self.publisher.drain(_DRAIN)
        return Ending(outcome, last_image(self.service, recording), self.service.report.error, recording)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stack.close()


def last_image(service: ServiceProcess, source: Path | None = None) -> Image | None:
    image, report = service.image(), service.report
    return image and image.with_origin(source, report.frame, report.simulated)


def scan(setup: Setup, out: Path, outlet: Outlet, *, simulate: bool, frames: int | None = None) -> Ending:
    """Run a setup, recording to `out`. With `simulate`, emulators take the instruments' places."""
    schedule = setup.tables.scan
    planned = frames or schedule.frames or (HEADLESS_FRAMES if outlet.headless else None)
    Recorder.check_free(out)
    with ExitStack() as stack:
        emulators = stack.enter_context(EmulatorProcess(setup)) if simulate else None
        session = stack.enter_context(_Session(outlet, Recipe(medium=setup.tables.medium)))
        try:
            with session.interrupts.allowed():
                rig = setup.rig(emulators.addresses() if emulators else None)
                stack.callback(rig.shut_down)
                run = Run(rig.connect(), planned, (), simulate, setup.text, rig.records(), time.time())
        except StopRequested:
            return Ending(Outcome("stopped", 0))
        limit = schedule.size_limit if planned is None else None
        recorder = stack.enter_context(closing(Recorder(out, run, size_limit=limit)))
        session.publisher.start(run, recorder.frame_from)
        if planned is None:
            log.info("Scanning until you press Ctrl-C")
        outcome = session.play(Scan(rig, schedule, recorder, session.publisher, session.interrupts), planned)
        try:
            recording = recorder.finish(outcome)
        except InsonifyError as error:
            message = f"{outcome.message} {error}".strip()
            outcome, recording = replace(outcome, status="failed", message=message), None
        return session.end(outcome, recording)


def replay(
    recording: Recording, outlet: Outlet, changes: Recipe, frame_rate: float | None, loop: bool
) -> Ending:
    with _Session(outlet, changes) as session:
        source = Replay(recording, session.publisher, session.interrupts, frame_rate=frame_rate, loop=loop)
        return session.end(session.play(source, len(recording.acquired)), recording.path)


def serve(source: str, changes: Recipe, keys: Path | None, *, headless: bool) -> Ending:
    """Follow another process's stream: until its run ends if `headless`, and otherwise until interrupted."""
    with (
        Interrupts() as interrupts,
        Terminal() as terminal,
        ServiceProcess(source, changes, keys, terminal.show) as service,
    ):
        with suppress(StopRequested), interrupts.allowed():
            service.wait_until(lambda report: headless and report.settled)
        outcome = Outcome("complete" if service.report.settled else "stopped", service.report.acquired)
        return Ending(outcome, last_image(service), service.report.error)
