"""What a part is asked to do, and its count of all that went wrong."""

import itertools
import random
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import TypeVar

from harness import Figure

Card = TypeVar("Card")


@dataclass(frozen=True)
class Order:
    runs: int
    minutes: float
    chance: random.Random
    folder: Path

    def deal(self, deck: Sequence[Card], seconds: float) -> Iterator[Card]:
        """The whole deck in random order, again and again for `seconds`, so that no case is left to luck."""
        deadline = time.monotonic() + seconds
        rounds = (card for _ in itertools.count() for card in self.chance.sample(deck, len(deck)))
        return itertools.takewhile(lambda _: time.monotonic() < deadline, rounds)


class Harm(Enum):
    LOST = "reported frames that were lost"
    ALTERED = "reported frames that were altered"
    DOUBLED = "frames recorded or delivered twice"
    UNREADABLE = "files that did not open"
    INCOMPLETE = "scans that were not whole in the end"
    MISPLACED = "frames with an echo or a position out of place"
    DISORDERLY = "runs that hung, crashed or ended wrongly"
    LEFT_BEHIND = "runs that left a process behind"
    PULSER_ON = "times that a pulser stayed on"


class Tally:
    def __init__(self) -> None:
        self.case = ""
        """What is being tried, to name beside any harm."""
        self.frames = self.scans = 0
        """Reported frames that were looked for, and scans that were checked as a whole."""
        self.worst_echo = 0.0
        self._harms: Counter[Harm] = Counter()

    def count(self, harm: Harm, number: int, evidence: object = "") -> None:
        if number:
            self._harms[harm] += number
            print(f"{self.case}: {harm.value}: {number:d}. {evidence}", file=sys.stderr, flush=True)

    def figures(self, *, without: Sequence[Harm] = ()) -> list[Figure]:
        details = {
            Harm.LOST: f"of {self.frames}",
            Harm.INCOMPLETE: f"of {self.scans}",
            Harm.MISPLACED: f"the worst echo is {self.worst_echo * 1e9:.1f} ns off",
        }
        return [
            Figure("reported frames that were looked for", self.frames, least=1),
            *(
                Figure(harm.value, self._harms[harm], most=0, detail=details.get(harm, ""))
                for harm in Harm
                if harm not in without
            ),
        ]


def listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in sorted(counts.items()))
