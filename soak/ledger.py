"""Remembers every frame that a scan reported as recorded, and holds its file to that."""

import hashlib
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import insonify
from benches import timing_errors
from insonify import Frame
from insonify_daq.store import journal_of
from insonify_daq.stream import Subscriber
from tally import Harm, Tally

ECHO_WITHIN = 30e-9
POSITION_WITHIN = 5e-6


def _fingerprint(frame: Frame) -> tuple[bytes, str]:
    """Of the samples, and of what gives them their meaning."""
    samples = hashlib.sha256(np.ascontiguousarray(frame.samples)).digest()
    numbers = (frame.scale, frame.offset, frame.timestamp, frame.pose.x, frame.pose.azimuth, frame.times[0])
    return samples, repr([float(number) for number in numbers])


class Ledger:
    """One recording's account, over all the runs that write it. `positions` are the x of its frames."""

    def __init__(self, path: Path, positions: Sequence[float], tally: Tally) -> None:
        self.path, self.positions, self._tally = path, positions, tally
        self.reported = 0
        """How many frames the terminal or the stream has counted."""
        self._seen: dict[int, set[tuple[bytes, str]]] = defaultdict(set)
        self._looked_for = 0

    @contextmanager
    def following(self, endpoint: str) -> Iterator[None]:
        """Notes each frame that reaches a consumer on the complete contract."""
        leaving = threading.Event()

        def follow(consumer: Subscriber) -> None:
            last = -1
            while (item := consumer.receive(0.05)) is not None or not leaving.is_set():
                if isinstance(item, Frame):
                    self._tally.count(Harm.DOUBLED, item.index <= last, f"Frame {item.index} came again.")
                    last = item.index
                    self._seen[last].add(_fingerprint(item))
                    self.reported = max(self.reported, last + 1)

        with Subscriber(endpoint) as consumer:
            thread = threading.Thread(target=follow, args=(consumer,), daemon=True)
            thread.start()
            try:
                yield
            finally:
                leaving.set()
                thread.join()

    @property
    def delivered(self) -> int:
        return len(self._seen)

    def audit(self) -> bool:
        """Checks the file as it is now, and says whether its scan is over. What it holds counts as reported."""
        tally, held, complete = self._tally, [], False
        if self.path.exists() or journal_of(self.path).exists():
            try:
                with insonify.open(self.path) as recording:
                    held = [(frame.index, _fingerprint(frame)) for frame in recording.acquired]
                    complete = recording.outcome is not None and recording.outcome.status == "complete"
            except Exception as error:
                tally.count(Harm.UNREADABLE, 1, error)
        kept = dict(held)
        lost = sorted(set(range(self.reported)) - kept.keys())
        tally.count(Harm.LOST, len(lost), lost[:10])
        altered = [index for index, mark in held if self._seen[index] - {mark}]
        tally.count(Harm.ALTERED, len(altered), altered[:10])
        # Every acquisition has its own noise, so equal samples are one acquisition.
        distinct = min(len(kept), len({samples for samples, _ in kept.values()}))
        tally.count(Harm.DOUBLED, len(held) - distinct)
        for index, mark in held:
            self._seen[index] = {mark}
        self.reported = max(self.reported, max(kept, default=-1) + 1)
        tally.frames += self.reported - self._looked_for
        self._looked_for = self.reported
        return complete and not journal_of(self.path).exists()

    def settle(self, status: str = "complete", every: int = 1) -> None:
        """Checks that one file holds the whole scan, with the echoes of `every` so many frames on time."""
        tally = self._tally
        tally.scans += 1
        try:
            with insonify.open(self.path) as recording:
                indices, misplaced = [], []
                for frame, x in zip(recording.acquired, self.positions, strict=True):
                    indices.append(frame.index)
                    error = timing_errors(frame).max() if frame.index % every == 0 else 0.0
                    tally.worst_echo = max(tally.worst_echo, error)
                    if not (error < ECHO_WITHIN and abs(frame.pose.x - x) < POSITION_WITHIN):
                        misplaced.append((frame.index, error, frame.pose.x - x))
                ended = recording.outcome is not None and recording.outcome.status == status
        except (insonify.InsonifyError, ValueError) as error:
            tally.count(Harm.INCOMPLETE, 1, error)
            return
        beside = [end for end in (".journal", ".partial") if Path(f"{self.path}{end}").exists()]
        whole = ended and indices == list(range(len(self.positions))) and not beside
        tally.count(Harm.INCOMPLETE, not whole, f"{recording.outcome}, beside {beside}")
        tally.count(Harm.MISPLACED, len(misplaced), misplaced[:3])
