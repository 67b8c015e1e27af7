"""Scans with random instrument faults, in this process, resumed until they are whole."""

import logging
from collections import Counter
from contextlib import ExitStack
from unittest.mock import patch

from benches import roles_of
from harness import Figure
from insonify import InsonifyError
from insonify.live import emulator_process
from insonify.plugins.registry import registry
from insonify.setup import Setup, parse_setup
from insonify_daq.model import Run
from insonify_daq.scan.interrupts import Interrupts
from insonify_daq.scan.loop import Scan
from insonify_daq.store import Recorder, journal_of
from insonify_daq.stream import Command, Publisher, Status
from insonify_sim import Bench, FaultPlan
from ledger import Ledger
from setups import line_scan, pulser_is_on
from tally import Harm, Order, Tally, listed

_POSITIONS = 8
_RETRIES = 2
_MOST_STARTS = 12
_SECONDS_A_RUN = 30


def measure(order: Order) -> list[Figure]:
    """Random instrument faults"""
    logging.getLogger("insonify").addHandler(logging.NullHandler())
    deck = [(name, kind) for name, emulator in registry().emulators.items() for kind in emulator.faults]
    tally, injected, runs, starts = Tally(), Counter[tuple[str, str]](), 0, 0
    for number, (driver, kind) in enumerate(order.deal(deck, 120 + _SECONDS_A_RUN * order.runs)):
        job = line_scan(
            *_around(driver, order), count=_POSITIONS, scan=f"retries = {_RETRIES}", timeout='"1.5 s"'
        )
        setup = parse_setup(job.text, "setup.toml", order.folder)
        faults = {name: FaultPlan() for name in setup.connections}
        others = [pair for pair in deck if pair[0] in faults]
        # The first may outlast the retries, and so end the scan. Another may come on top.
        planned = [(driver, kind, order.chance.choice([1, 1, 2, _RETRIES + 1]))]
        planned += [(*order.chance.choice(others), 1)] * order.chance.randint(0, 1)
        plan = [(name, kind, order.chance.randrange(_POSITIONS - 1), times) for name, kind, times in planned]
        for name, *fault in plan:
            faults[name].add(*fault)
        tally.case = f"{'+'.join(faults)} with {plan}"
        ledger = Ledger(order.folder / f"scan-{number}.h5", job.positions, tally)
        with (
            patch.object(emulator_process, "FaultPlan", side_effect=faults.values()),
            emulator_process.emulating(setup) as (bench, addresses),
        ):
            starts += _scan_to_the_end(_Trial(setup, bench, addresses, ledger, tally), order)
        happened = +Counter({(n, k): count for n in faults for k, count in faults[n].injected.items()})
        injected += happened
        runs += bool(happened)
        if runs == order.runs:
            break
    kinds = Counter(kind for _, kind in injected.elements())
    return [
        Figure(
            "runs with a fault",
            runs,
            least=order.runs,
            detail=f"{listed(kinds)}; {starts - tally.scans} resumes",
        ),
        Figure(
            "pairs of an emulator and a fault",
            len(injected),
            least=min(order.runs // 2, len(deck)),
            detail=f"of {len(deck)}",
        ),
        *tally.figures(without=[Harm.LEFT_BEHIND]),
    ]


def _around(driver: str, order: Order) -> list[str]:
    """A driver, and a random choice of others that makes a bench of it."""
    roles = {name: roles_of(name) for name in registry().emulators}
    drivers = [driver]
    if not roles[driver].axes:
        drivers.append(order.chance.choice([name for name in roles if "x" in roles[name].axes]))
    for role, other in (("pulser", "digitiser"), ("digitiser", "pulser")):
        if not (roles[driver].array or getattr(roles[driver], role)):
            alone = [name for name in roles if getattr(roles[name], role) and not getattr(roles[name], other)]
            drivers.append(order.chance.choice(alone))
    return drivers


def _scan_to_the_end(trial: "_Trial", order: Order) -> int:
    """Returns how many starts that took."""
    endings = []
    for _ in range(_MOST_STARTS):
        endings.append(trial.scan(pause_at=order.chance.randrange(2 * _POSITIONS)))
        if trial.ledger.audit():
            break
    else:
        trial.tally.case += f", ending {endings[:2]} and at last {endings[-1]!r}"
    trial.ledger.settle()
    return len(endings)


class _Trial:
    def __init__(
        self, setup: Setup, bench: Bench, addresses: dict[str, str], ledger: Ledger, tally: Tally
    ) -> None:
        self._setup, self._bench, self._addresses = setup, bench, addresses
        self.ledger, self.tally = ledger, tally

    def scan(self, pause_at: int) -> str:
        """What `insonify scan --resume` does, less the imaging. Returns the error with which it ends, if any."""
        try:
            message = self._scan(pause_at)
        except InsonifyError as error:
            message = str(error)
        except Exception as error:
            message = repr(error)
            self.tally.count(Harm.DISORDERLY, 1, message)
        self._check_pulser(f"After: {message}")
        return message

    def _scan(self, pause_at: int) -> str:
        out, rig = self.ledger.path, self._setup.rig(self._addresses)
        with ExitStack() as stack:
            stack.callback(rig.shut_down)
            if out.exists() or journal_of(out).exists():
                recorder = stack.enter_context(Recorder.resume(out))
                rig.start(recorder.run, recorder.frame_from(recorder.next_index - 1))
            else:
                geometry, path = rig.start()
                recorder = stack.enter_context(Recorder(out, Run(geometry, len(path), path)))
            publisher = stack.enter_context(Publisher())
            stack.enter_context(self.ledger.following(publisher.endpoint))
            publisher.start(recorder.run, recorder.frame_from, recorder.next_index)
            scan = Scan(rig, recorder, publisher, Interrupts())
            set_status, wait = publisher.set_status, scan.operator.wait_until_running
            pauses = [pause_at]

            def pause_once(status: Status) -> None:
                set_status(status)
                self.ledger.reported = max(self.ledger.reported, status.recorded)
                if pauses == [status.recorded]:
                    pauses.clear()
                    publisher.commands.put(Command("pause"))

            def look_and_go_on() -> None:
                self._check_pulser("While paused.")
                publisher.commands.put(Command("resume"))
                wait()

            publisher.set_status, scan.operator.wait_until_running = pause_once, look_and_go_on
            outcome = scan.run()
            self._check_pulser(f"At the end of the scan: {outcome.message}")
            publisher.stop(outcome)
            publisher.drain(10)
            recorder.finish(outcome)
            return outcome.message

    def _check_pulser(self, when: str) -> None:
        switched = "hand-set" not in self._setup.connections
        self.tally.count(Harm.PULSER_ON, switched and pulser_is_on(self._bench), when)
