"""A long live scan, with spells of unruly consumers, while the memory of each process is watched."""

import signal
import threading
import time
from collections import Counter

import numpy as np
import psutil

import insonify
from command import ScanCommand
from consumers import misbehave
from harness import Figure
from ledger import Ledger
from setups import still_array
from tally import Harm, Order, Tally, listed

_RATE = 20
_SPELL = 5.0
_WARM_UP = 60.0
"""The scan keeps its last 32 MiB of frames, which takes half of this to fill."""
_GROWTH_MEGABYTES = 5
_ROLES = ("scan", "emulator", "service", "worker")


def measure(order: Order) -> list[Figure]:
    """Live scanning beside stalled, vanishing and garbage-sending consumers"""
    tally, setup, seconds = Tally(), order.folder / "setup.toml", 60 * order.minutes
    tally.case = "live"
    setup.write_text(still_array(_RATE).text)
    ledger = Ledger(order.folder / "scan.h5", [], tally)
    deeds, spells, memory = Counter[str](), [], list[list[float]]()
    with ScanCommand(setup, ledger, "--sim", "--page", "127.0.0.1:0") as scan:
        if not scan.until(lambda: "images/s" in scan.said, step=0.2):
            raise RuntimeError(f"No image came: {scan.last_words}")
        members, ending, began = scan.members(), threading.Event(), time.monotonic()
        watcher = threading.Thread(
            target=_watch, args=([members[r] for r in _ROLES], memory, ending), daemon=True
        )
        watcher.start()
        while time.monotonic() < began + seconds and scan.process.poll() is None:
            calm = time.time()
            time.sleep(_SPELL)
            unruly = time.time()
            if scan.process.poll() is None:
                deeds += misbehave(scan.endpoint, _SPELL, order.chance)
                spells.append((calm, unruly, time.time()))
        lasted = time.monotonic() - began
        ending.set()
        watcher.join()
        imaging = "images/s" in scan.said[-1000:] and scan.members() == members
        if scan.process.poll() is None:
            scan.process.send_signal(signal.SIGINT)
        code, left = scan.end()
        orderly = code == 0 and imaging and "Traceback" not in scan.said
        tally.count(Harm.DISORDERLY, not orderly, f"{code}: {scan.last_words}")
        tally.count(Harm.LEFT_BEHIND, left)
    delivered = ledger.delivered
    ledger.audit()
    with insonify.open(ledger.path) as recording:
        times = np.array([frame.timestamp for frame in recording.acquired])
        acquired = recording.outcome.frames if recording.outcome else len(times)
    ledger.positions = [0.0] * acquired
    ledger.settle("stopped", every=10)
    calm, unruly = np.diff(np.searchsorted(times, spells)).sum(axis=0) / np.diff(spells).sum(axis=0)
    return [
        Figure("minutes of scanning", lasted / 60, least=order.minutes),
        Figure("kinds of unruly consumer", len(deeds), least=3, detail=listed(deeds)),
        Figure(
            "frame rate beside them, over that without",
            unruly / calm,
            least=0.9,
            detail=f"{unruly:.1f} and {calm:.1f} frames/s",
        ),
        Figure("frames that a sound consumer missed", acquired - delivered, most=0),
        *_growth(np.array(memory), min(_WARM_UP, 0.75 * seconds)),
        *tally.figures(without=[Harm.PULSER_ON]),
    ]


def _watch(processes: list[psutil.Process], memory: list[list[float]], ending: threading.Event) -> None:
    began = time.monotonic()
    while not ending.wait(0.5):
        memory.append([time.monotonic() - began, *(each.memory_info().rss / 1e6 for each in processes)])


def _growth(memory: np.ndarray, warm_up: float) -> list[Figure]:
    """After the warm-up, the median resident size in the last third of the time, less that in the first."""
    first, _, last = (
        np.median(third[:, 1:], axis=0) for third in np.array_split(memory[memory[:, 0] > warm_up], 3)
    )
    return [
        Figure(f"growth of the {role}'s memory, MB", b - a, most=_GROWTH_MEGABYTES, detail=f"to {b:.0f} MB")
        for role, a, b in zip(_ROLES, first, last, strict=True)
    ]
