"""Which transmit each part of a buffer's frame holds the echoes of, and which elements listened."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from insonify_daq.formats.verasonics import sampling, transmits
from insonify_daq.formats.verasonics.buffer import Buffer
from insonify_daq.formats.verasonics.probe import Probe
from insonify_daq.formats.verasonics.sampling import Sampling, read_sampling
from insonify_daq.formats.verasonics.workspace import Workspace
from insonify_daq.model import Transmit

_MOST = 2**31
_SAMPLING_KEYS = ("decimSampleRate", "quadDecim", "samplesPerWave", "demodFrequency", "startDepth")


@dataclass(frozen=True)
class Shot:
    """An event that receives: its entry of Receive, and its entry of TX, which is 0 if nothing fired."""

    receive: int
    tx: int


@dataclass(frozen=True)
class Acquisition:
    """A run of rows in a frame of the buffer. Elements and columns are numbered from 0."""

    rows: range
    sampling: Sampling
    transmit: Transmit
    elements: tuple[int, ...]
    columns: tuple[int, ...]


class EventSequence:
    """Only the entries of a frame that is asked for are read, since a long sequence has many thousands."""

    def __init__(self, workspace: Workspace, probe: Probe, buffer: Buffer) -> None:
        self._workspace, self._probe, self._buffer = workspace, probe, buffer
        receive, event = workspace.receive, workspace.event
        self._by_events = workspace.options.pairing == "events"
        entries = range(1, receive.count + 1)
        receive.load("bufnum framenum", entries)
        steps = list(entries)
        if self._by_events:
            steps = [event.whole("rcv", n, 0, receive.count, default=0) for n in range(1, event.count + 1)]
        self.frames: dict[int, list[tuple[int, int]]] = {}
        """For each frame of the buffer, its events and their entries of Receive."""
        for step, entry in enumerate(steps, 1):
            if entry and receive.whole("bufnum", entry, 1, _MOST, default=1) == buffer.number:
                frame = receive.whole("framenum", entry, 1, _MOST, default=1)
                self.frames.setdefault(frame, []).append((step, entry))

    def acquisitions(self, frame: int) -> list[Acquisition]:
        """Those that are wanted of a frame, in firing order."""
        workspace, shots = self._workspace, self._shots(frame)
        fields = f"mode startSample endSample aperture Apod {sampling.FIELDS}"
        workspace.receive.load(fields, [shot.receive for shot in shots])
        workspace.tx.load(transmits.FIELDS, [shot.tx for shot in shots])
        return [self._acquisition(rows, added) for rows, added in self._wanted(self._by_rows(shots))]

    def _shots(self, frame: int) -> list[Shot]:
        workspace, steps, count = self._workspace, self.frames[frame], self._workspace.tx.count
        if self._by_events:
            return [
                Shot(entry, workspace.event.whole("tx", step, 0, count, default=0)) for step, entry in steps
            ]
        if len(steps) % max(count, 1) or not count:
            raise workspace.fault(
                f"frame {frame} has {len(steps)} entries of Receive and there are {count} of TX, "
                "so their order cannot pair them. Save Event too."
            )
        return [Shot(entry, n % count + 1) for n, (_, entry) in enumerate(steps)]

    def _by_rows(self, shots: list[Shot]) -> list[tuple[range, list[Shot]]]:
        """The shots whose echoes each run of rows holds in the end."""
        workspace, receive = self._workspace, self._workspace.receive
        held: dict[range, list[Shot]] = {}
        for shot in shots:
            first = receive.whole("startSample", shot.receive, 1, self._buffer.rows)
            rows = range(first - 1, receive.whole("endSample", shot.receive, first + 1, self._buffer.rows))
            if receive.whole("mode", shot.receive, 0, 1, default=0) == 0 and rows in held:
                del held[rows]
                workspace.note("Some events overwrite the rows of earlier ones, which are left out")
            held.setdefault(rows, []).append(shot)
        for one, other in pairwise(sorted(held, key=lambda rows: rows.start)):
            if one.stop > other.start:
                raise receive.fault(
                    "startSample",
                    held[other][0].receive,
                    f"lies within the rows of Receive({held[one][0].receive}), so their echoes are mixed.",
                )
        return list(held.items())

    def _wanted(self, runs: list[tuple[range, list[Shot]]]) -> list[tuple[range, list[Shot]]]:
        workspace, receive, count = self._workspace, self._workspace.receive, len(runs)
        numbered = dict(enumerate(runs, 1))
        if chosen := workspace.options.acquisitions:
            first, last = int(chosen.split(":")[0]), int(chosen.split(":")[-1])
            if not first <= last <= count:
                raise workspace.fault(
                    f"a frame has {count} acquisitions. Give acquisitions within 1:{count}."
                )
            numbered = {number: numbered[number] for number in range(first, last + 1)}

        def settings(number: int) -> tuple[object, ...]:
            entry = numbered[number][1][0].receive
            return receive.text("sampleMode", entry), *(
                receive.number(key, entry, 0) for key in _SAMPLING_KEYS
            )

        leading = settings(min(numbered))
        if others := [number for number in numbered if settings(number) != leading]:
            workspace.note(
                f"Of a frame's {count} acquisitions, {len(others)} (between {others[0]} and {others[-1]}) have "
                "another sample mode, rate or start depth than the first, and are left out",
                "acquisitions=FIRST:LAST",
            )
        return [run for number, run in numbered.items() if settings(number) == leading]

    def _acquisition(self, rows: range, shots: list[Shot]) -> Acquisition:
        workspace, receive, entry = self._workspace, self._workspace.receive, shots[0].receive
        if len(shots) > 1:
            workspace.note(
                "Accumulating receives added their echoes; each sum is one acquisition, not divided"
            )
        listening: set[tuple[int, int]] = set()
        for shot in shots:
            elements, columns = self._probe.aperture(receive, shot.receive)
            on = np.ones(len(elements), bool)
            if receive.has("Apod", shot.receive):
                on = self._probe.per_element(receive, "Apod", shot.receive, elements) != 0
            listening |= set(zip(elements[on].tolist(), columns[on].tolist(), strict=True))
        pairs = sorted(listening)
        used = tuple(column for _, column in pairs)
        if max(used, default=0) >= self._buffer.columns:
            raise workspace.fault(
                f"Receive({entry}) needs column {max(used) + 1}, but {self._buffer.name} has "
                f"{self._buffer.columns}. Save all of its columns, or check --read connector."
            )
        if len(set(used)) < len(used):
            raise workspace.fault(
                f"several elements of Receive({entry}) share a column, so their echoes cannot be told apart. "
                "Check --read connector and --read multiplexer."
            )
        sampled = read_sampling(workspace, entry)
        if len(rows) % sampled.rows_per_sample:
            raise receive.fault(
                "endSample", entry, f"makes {len(rows)} rows, but baseband rows come in pairs."
            )
        tuned_to = sampled.demodulation_frequency or max(receive.number("demodFrequency", entry, 0) * 1e6, 0)
        transmit = transmits.read_transmit(workspace, self._probe, [shot.tx for shot in shots], tuned_to)
        return Acquisition(rows, sampled, transmit, tuple(element for element, _ in pairs), used)
