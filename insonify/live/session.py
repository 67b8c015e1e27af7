"""Puts a live run together: a source of frames in this process, and the service that watches it."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from insonify.live.emulator_process import EmulatorProcess
from insonify.live.resuming import check_same_scan
from insonify.live.service_process import ServiceProcess
from insonify.live.terminal import Terminal
from insonify.page.address import split_address
from insonify.setup import Setup
from insonify_daq.errors import InputError, InsonifyError
from insonify_daq.model import Outcome, Recording, Run
from insonify_daq.scan.interrupts import Interrupts, StopRequested
from insonify_daq.scan.loop import Scan
from insonify_daq.scan.replay import Replay
from insonify_daq.store import READER, Recorder, journal_of
from insonify_daq.stream import Publisher
from insonify_reconstruct.methods.recipe import Choice, Recipe
from insonify_reconstruct.model import Image
from insonify_reconstruct.model.image import with_origin

log = logging.getLogger("insonify")

_LONGEST_PREPARATION = 120.0
_DRAIN = 10.0


@dataclass(frozen=True)
class Outlet:
    """Where a run's frames go."""

    headless: bool = False
    listen: str | None = None
    """The stream's endpoint, if it is to be a known one."""
    keys: Path | None = None
    page: str = ""
    """Where the page listens, if not on the usual port of loopback."""
    hold: bool = False
    """Whether to wait for the page's Start button."""

    def __post_init__(self) -> None:
        split_address(self.page)
        if self.headless and (self.page or self.hold):
            raise InputError("--headless opens no page, so it cannot go with --page or --wait.")

    @property
    def page_address(self) -> str | None:
        return None if self.headless else self.page


@dataclass(frozen=True)
class Ending:
    outcome: Outcome
    image: Image | None = None
    image_error: str = ""
    recording: Path | None = None
    as_set_up: bool = False
    """Whether the image was made as the setup says. On the page, the operator may have changed that."""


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
                ServiceProcess(source, changes, outlet.keys, outlet.page_address, self.terminal.show)
            )
            self.stack = stack.pop_all()

    def play(self, source: Scan | Replay, run: Run) -> Outcome:
        self.terminal.status, self.terminal.planned = lambda: source.operator.status, run.planned_frames
        noun = self.terminal.noun = "position" if run.path else "frame"
        with suppress(StopRequested), self.interrupts.allowed():
            self.service.wait_until(lambda report: report.ready, _LONGEST_PREPARATION)
        outcome = source.run()
        ended, report = time.monotonic(), self.service.report
        self.publisher.stop(outcome)
        began, first = source.operator.since or (ended, outcome.frames)
        if outcome.frames > first and ended > began:
            rate = (outcome.frames - first) / (ended - began)
            images = f", {report.mean_rate:.1f} images/s" if report.mean_rate >= 0.05 else ""
            log.info(f"{outcome.frames} {noun}s: {rate:.1f} {noun}s/s{images}")
        return outcome

    @contextmanager
    def ending(self, outcome: Outcome, recording: Path | None = None) -> Iterator[Ending]:
        """Waits for the last image and for other consumers, unless the operator interrupts again.

        After the caller has saved what it wants, a page that is open stays up until it is closed.
        """
        interrupted, self.interrupts.requested = self.interrupts.requested, False
        with suppress(StopRequested), self.interrupts.allowed():
            if outcome.frames:
                self.service.wait_until(lambda report: report.settled)
            self.publisher.drain(_DRAIN)
        self.terminal.close()
        image, report = last_image(self.service, recording), self.service.report
        yield Ending(outcome, image, report.error, recording, report.as_set_up and report.settled)
        if self.service.report.watched and not interrupted:
            log.info("The page stays up until you close it or press Ctrl-C.")
            with suppress(StopRequested), self.interrupts.allowed():
                self.service.wait_until(lambda report: not report.watched)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stack.close()


def last_image(service: ServiceProcess, source: Path | None = None) -> Image | None:
    image, report = service.image(), service.report
    return image and with_origin(image, source, report.frame, report.simulated)


@contextmanager
def scan(
    setup: Setup,
    out: Path,
    outlet: Outlet,
    *,
    simulate: bool,
    frames: int | None = None,
    resume: bool = False,
    method: Choice | None = None,
) -> Iterator[Ending]:
    """Run a setup, recording to `out`. With `simulate`, emulators take the instruments' places.

    `resume` continues whatever `out` holds: nothing yet, part of the scan, or all of it.
    `method` changes the live image. The recording keeps the setup as it was written.
    """
    schedule, frames = setup.tables.scan, setup.frames(frames, outlet.headless)
    planned = frames and frames * schedule.positions
    with ExitStack() as stack:
        recorder = None
        if resume and (out.exists() or journal_of(out).exists()):
            if not journal_of(out).exists():
                with READER.read(out) as finished:
                    check_same_scan(finished.run, setup, simulate)
                    if finished.outcome and finished.outcome.status == "complete":
                        log.info(f"{out} is already complete.")
                        yield Ending(finished.outcome, recording=out)
                        return
            recorder = stack.enter_context(
                Recorder.resume(out, size_limit=None if planned else schedule.size_limit)
            )
            check_same_scan(recorder.run, setup, simulate)
            planned = recorder.run.planned_frames
            if planned is None and outlet.headless:
                raise InputError(f"{out} is a scan without an end, so it cannot be resumed with --headless.")
        else:
            Recorder.check_free(out)
        emulators = stack.enter_context(EmulatorProcess(setup)) if simulate else None
        session = stack.enter_context(
            _Session(outlet, Recipe(method=method or Choice(), medium=setup.tables.medium))
        )
        try:
            with session.interrupts.allowed():
                session.service.wait_until_started()
                rig = setup.rig(emulators.addresses() if emulators else None)
                stack.callback(rig.shut_down)
                geometry, path = (
                    rig.start(recorder.run, recorder.frame_from(recorder.next_index - 1))
                    if recorder
                    else rig.start()
                )
                instruments = tuple(map(rig.record, rig.instruments))
        except StopRequested:
            yield Ending(Outcome("stopped", 0))
            return
        if recorder is None:
            run = Run(geometry, planned, path, simulate, setup.text, instruments, time.time())
            recorder = stack.enter_context(
                Recorder(out, run, size_limit=None if planned else schedule.size_limit)
            )
        else:
            now = "; ".join(f"{each.name} is {each.identity or 'unverified'}" for each in instruments)
            recorder.log(f"Resumed after {recorder.frames} recorded: {now}")
            log.info(f"Resuming after {recorder.frames} recorded")
        session.publisher.start(recorder.run, recorder.frame_from, recorder.next_index)
        if outlet.hold:
            log.info("Waiting for the page's Start button")
        elif planned is None:
            log.info("Scanning until you press Ctrl-C")
        outcome = session.play(
            Scan(rig, recorder, session.publisher, session.interrupts, hold=outlet.hold), recorder.run
        )
        try:
            recording = recorder.finish(outcome)
        except InsonifyError as error:
            message = f"{outcome.message} {error}".strip()
            outcome, recording = replace(outcome, status="failed", message=message), None
        with session.ending(outcome, recording) as ending:
            yield ending


@contextmanager
def replay(
    recording: Recording, outlet: Outlet, changes: Recipe, frame_rate: float | None, loop: bool
) -> Iterator[Ending]:
    with _Session(outlet, changes) as session:
        session.service.wait_until_started()
        source = Replay(
            recording,
            session.publisher,
            session.interrupts,
            frame_rate=frame_rate,
            loop=loop,
            stay=not outlet.headless,
        )
        with session.ending(session.play(source, source.run_played), recording.path) as ending:
            yield ending


def serve(source: str, changes: Recipe, outlet: Outlet) -> Ending:
    """Follow another process's stream: until its run ends if `headless`, and otherwise until interrupted."""
    with (
        Interrupts() as interrupts,
        Terminal() as terminal,
        ServiceProcess(source, changes, outlet.keys, outlet.page_address, terminal.show) as service,
    ):
        with suppress(StopRequested), interrupts.allowed():
            service.wait_until_started()
            service.wait_until(lambda report: outlet.headless and (report.settled or report.refused))
        outcome = Outcome("complete" if service.report.settled else "stopped", service.report.acquired)
        if service.report.refused:
            outcome = Outcome("failed", outcome.frames, service.report.error)
        return Ending(outcome, last_image(service), service.report.error)
