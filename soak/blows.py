"""Strikes the real command at random moments: with `kill -9`, with a signal, or with a full disk.

Each run resumes what the last left, so resuming is struck too. The emulators outlive the runs.
"""

import itertools
import os
import resource
import signal
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from command import ScanCommand
from harness import Figure
from insonify.live.emulator_process import emulating
from insonify.setup import parse_setup
from insonify_daq.store import journal_of
from insonify_sim import Bench
from ledger import Ledger
from setups import SWITCHED_PULSERS, Job, line_scan, pulser_is_on, still_array
from tally import Harm, Order, Tally, listed

_FRAMES = 32
_LATEST_FRAME = 28
_SECONDS_A_RUN = 30
_STAGE = '{ axis = 1, limits = "-5mm:20mm", speed = "20mm/s", home = true, settle = "15 ms" }'


@dataclass(frozen=True)
class Blow:
    what: str
    """A process to kill, a signal's name, or "disk"."""
    when: str


def kills(order: Order) -> list[Figure]:
    """kill -9 of the scan, the service or a worker"""
    moments = ("start-up", "scanning", "writing")
    deck = [Blow(victim, when) for victim in ("scan", "service", "worker") for when in moments]
    deck += [Blow("scan", when) for when in ("scanning", "writing", "written")]
    jobs = [_line("acs-a1580"), still_array(40, _FRAMES)]
    return _Campaign(order).run(deck, jobs, order.runs)


def signals(order: Order) -> list[Figure]:
    """SIGINT, SIGTERM, and SIGHUP from a terminal that has closed"""
    moments = ("switching on", "scanning", "writing")
    deck = [Blow(name, when) for name in ("SIGINT", "SIGTERM", "SIGHUP") for when in moments]
    return _Campaign(order).run(deck, list(map(_line, SWITCHED_PULSERS)), min(order.runs, len(deck)))


def full_disks(order: Order) -> list[Figure]:
    """A full disk, made by a limit on the size of the scan's files"""
    # Under the limit, Python would leave cut-off bytecode for other processes to import.
    os.environ["PYTHONDONTWRITEBYTECODE"] = "1"
    deck = [Blow("disk", "scanning"), Blow("disk", "last frame")]
    return _Campaign(order).run(deck, [_line("acs-a1580")], min(order.runs, 4))


def _line(pulser: str) -> Job:
    return line_scan("newport-esp", pulser, count=_FRAMES, x=_STAGE)


@dataclass(frozen=True)
class _Station:
    """A setup file that names running emulators."""

    setup: Path
    bench: Bench
    positions: list[float]


class _Campaign:
    def __init__(self, order: Order) -> None:
        self._unattended: set[Path] = set()
        """Setups whose scan was killed, and whose pulser no later run has reached."""
        self._order, self._chance, self._tally = order, order.chance, Tally()
        self._start_up = 2.0
        """How long the latest run took to begin recording."""

    def run(self, deck: Sequence[Blow], jobs: Sequence[Job], runs: int) -> list[Figure]:
        whats, whens, unfinished = Counter[str](), Counter[str](), dict[Ledger, _Station]()
        with ExitStack() as stack:
            recordings = self._recordings([self._station(job, n, stack) for n, job in enumerate(jobs)])
            for blow in self._order.deal(deck, 120 + _SECONDS_A_RUN * runs):
                # A recording that has nearly all its frames waits for a blow at another moment.
                most = _LATEST_FRAME - 1 if blow.when == "scanning" else _FRAMES
                fitting = ((station, each) for each, station in unfinished.items() if each.reported <= most)
                station, ledger = next(itertools.chain(fitting, recordings))
                unfinished[ledger] = station
                self._tally.case = f"{ledger.path.name}, {blow.what} at {blow.when}"
                if found := self._scan(station, ledger, blow):
                    whats[blow.what] += 1
                    whens[found] += 1
                if ledger.audit():
                    ledger.settle()
                    del unfinished[ledger]
                if whats.total() == runs:
                    break
            for ledger, station in unfinished.items():
                self._tally.case = f"{ledger.path.name}, left in peace"
                self._scan(station, ledger, None)
                ledger.audit()
                ledger.settle()
        return [
            Figure(
                "runs that were struck", whats.total(), least=runs, detail=f"{listed(whats)}; {listed(whens)}"
            ),
            *self._tally.figures(),
        ]

    def _station(self, job: Job, number: int, stack: ExitStack) -> _Station:
        text, file = job.text, self._order.folder / f"setup-{number}.toml"
        bench, addresses = stack.enter_context(emulating(parse_setup(text, file.name, file.parent)))
        for name, address in addresses.items():
            text = text.replace(f'driver = "{name}"', f'driver = "{name}"\naddress = "{address}"')
        file.write_text(text)
        return _Station(file, bench, job.positions)

    def _recordings(self, stations: Sequence[_Station]) -> Iterator[tuple[_Station, Ledger]]:
        for number, station in enumerate(itertools.cycle(stations)):
            yield station, Ledger(self._order.folder / f"scan-{number}.h5", station.positions, self._tally)

    def _scan(self, station: _Station, ledger: Ledger, blow: Blow | None) -> str | None:
        """One run. Returns what the scan was doing when it was struck, or None if it escaped."""
        tally = self._tally
        with ScanCommand(station.setup, ledger, "--headless", "--resume") as scan:
            found = blow and self._strike(scan, station, ledger, blow)
            code, left = scan.end()
            what = blow.what if blow and found else "nothing"
            if what == "disk" and code == 0 and found == "writing":
                what, found = "nothing", None  # the file was whole before the limit came
            tally.count(Harm.DISORDERLY, not _orderly(scan, code, what, found), f"{code}: {scan.last_words}")
            tally.count(Harm.LEFT_BEHIND, left)
        if what == "scan":
            self._unattended.add(station.setup)
        elif code == 0:
            self._unattended.discard(station.setup)
        tally.count(Harm.PULSER_ON, station.setup not in self._unattended and pulser_is_on(station.bench))
        return found

    def _strike(self, scan: ScanCommand, station: _Station, ledger: Ledger, blow: Blow) -> str | None:
        journal, partial = journal_of(ledger.path), Path(f"{ledger.path}.partial")
        before, began, chance = ledger.reported, time.monotonic(), self._chance
        stale = _written_at(partial)  # an earlier kill may have left one

        def writing() -> bool:
            return _written_at(partial) not in (None, stale)

        def written() -> bool:
            return ledger.path.exists() and not journal.exists() and ledger.reported == _FRAMES

        role = blow.what if blow.what in ("service", "worker") else "scan"
        if not scan.until(lambda: role in scan.members(), step=0.05):
            return None
        victim = scan.members().get(role)
        if blow.when == "start-up":
            delay = chance.uniform(0, max(self._start_up - (time.monotonic() - began), 0.1))
            scan.until(lambda: ledger.reported > before, delay)
        elif blow.when == "switching on":
            scan.until(lambda: pulser_is_on(station.bench))
        else:
            scan.until(lambda: ledger.reported > before or writing() or written())
            self._start_up = time.monotonic() - began
            scan.members()
            goal = chance.randint(min(before + 1, _LATEST_FRAME), _LATEST_FRAME)
            moments = {
                "scanning": lambda: ledger.reported >= goal,
                "last frame": lambda: ledger.reported == _FRAMES,
                "writing": writing,
                "written": written,
            }
            scan.until(lambda: moments[blow.when]() or written(), step=0.001)
        time.sleep(chance.uniform(0, 0.02))

        scanning = "scanning" if ledger.reported > before else "start-up"
        found = (
            "written"
            if written()
            else "writing"
            if writing() or ledger.reported == _FRAMES > before
            else scanning
        )
        if victim is None or scan.process.poll() is not None:
            return None
        with suppress(psutil.NoSuchProcess, FileNotFoundError):
            if blow.what == "disk":
                limit = chance.randint(1, journal.stat().st_size // 2)
                if found == "scanning":
                    limit = journal.stat().st_size + chance.randint(0, 5000)  # within a record or two
                victim.rlimit(resource.RLIMIT_FSIZE, (limit, limit))
            else:
                if blow.what == "SIGHUP":
                    scan.hang_up()
                victim.send_signal(getattr(signal, blow.what, signal.SIGKILL))
            return found
        return None


def _written_at(path: Path) -> int | None:
    with suppress(FileNotFoundError):
        return path.stat().st_mtime_ns
    return None


def _orderly(scan: ScanCommand, code: int | None, what: str, found: str | None) -> bool:
    """Whether a run ended as it should after a blow."""
    if what == "scan":
        return code is not None
    if "Traceback" in scan.said:
        return False
    if what == "disk":
        return code == 1 and "File too large" in scan.said and "--resume" in scan.said
    if what == "service" and found == "start-up" and code == 1:
        return "Error: The reconstruction service has ended" in scan.said
    if what == "SIGHUP":
        return (
            code is not None and code >= 0
        )  # its last lines have nowhere to go, which may count as an error
    return code == 0
