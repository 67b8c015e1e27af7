"""Turns a source's messages into what a consumer's contract promises. No sockets here."""

from collections import deque
from collections.abc import Callable
from typing import get_args

from insonify_daq import encoding
from insonify_daq.errors import InputError, suggest
from insonify_daq.model import Frame, Outcome, Run
from insonify_daq.stream.messages import Contract, FrameMessage, Gap, GapMessage, Start, Status, Stop

Item = Run | Frame | Gap | Status | Outcome


class Inbox:
    """A consumer's place in a run, and the items that it has yet to be given.

    A message that is not next is a repeat after a reconnection, or will be sent again, and is passed over.
    """

    def __init__(self, contract: Contract | Callable[[Run], Contract]) -> None:
        self._choose = contract if callable(contract) else lambda _: contract
        self.contract: Contract = "complete" if callable(contract) else _checked(contract)
        self.items: deque[Item] = deque()
        self.run: Run | None = None
        self.status: Status | None = None
        self.stream = ""
        self.next = 0
        self.done = False
        self.skipped = 0

    def take_start(self, start: Start, run: Run) -> None:
        same = self.run is not None and self.run.id == run.id
        if not (same and start.resumed and not self.done and self.next <= start.first):
            self.contract = _checked(self._choose(run))
            self.run, self.done, self.status = run, False, None
            self.next = start.first if self.contract == "latest" else 0
            self.items.append(run)
        self.stream = start.stream

    def take_status(self, status: Status | None) -> bool:
        if status is None or status == self.status:
            return False
        self.status = status
        self.items.append(status)
        return True

    def take(self, message: FrameMessage | GapMessage | Stop, samples: memoryview) -> int:
        """Returns how many items the message brought."""
        if self.run is None or message.stream != self.stream or self.done:
            return 0
        if isinstance(message, FrameMessage):
            headers, run = [message.frame, *message.more], self.run
            size, rest = divmod(len(samples), len(headers))
            if rest:
                raise InputError(f"{len(samples)} bytes are not the samples of {len(headers)} equal frames.")
            return sum(
                self._take_frame(header, samples[number * size : (number + 1) * size], run)
                for number, header in enumerate(headers)
            )
        if isinstance(message, GapMessage):
            return self._take_gap(message.first, message.first + message.count)
        self.done = message.next <= self.next
        if self.done:
            self.items.append(message.outcome)
        return self.done

    def _take_frame(self, header: encoding.FrameMap, samples: encoding.Buffer, run: Run) -> bool:
        latest = self.contract == "latest"
        if header.index < self.next or (header.index > self.next and not latest):
            return False
        frame = encoding.frame_from_map(header, samples, run.geometry)
        if latest:
            self.skipped += frame.index - self.next + self._drop_held_frame()
        self.items.append(frame)
        self.next = frame.index + 1
        return True

    def _take_gap(self, first: int, end: int) -> bool:
        if not first <= self.next < end:
            return False
        self.skipped += end - self.next
        if self.contract == "complete":
            self.items.append(Gap(self.next, end - self.next))
        self.next = end
        return True

    def _drop_held_frame(self) -> int:
        for place in reversed(range(len(self.items))):
            if isinstance(self.items[place], Run):
                break
            if isinstance(self.items[place], Frame):
                del self.items[place]
                return 1
        return 0


def _checked(contract: Contract) -> Contract:
    if contract not in get_args(Contract):
        raise InputError(f"{contract!r} is no contract. {suggest(str(contract), get_args(Contract))}")
    return contract
