"""What is recorded of a run: its HDF5 file, its journal, or both when a finished scan was resumed."""

from pathlib import Path
from typing import TYPE_CHECKING

from insonify_daq.errors import FileError
from insonify_daq.model import Event, Frame, Outcome
from insonify_daq.store.journal import Journal

if TYPE_CHECKING:
    from insonify_daq.store.hdf5 import Hdf5Recording


def open_hdf5(path: Path) -> "Hdf5Recording":
    from insonify_daq.store.hdf5 import Hdf5Recording

    return Hdf5Recording(path)


class Contents:
    """The frames of the HDF5 file, and then the later ones of the journal."""

    def __init__(self, finished: "Hdf5Recording | None", journal: Journal | None) -> None:
        self.finished = finished
        self.journal = journal
        self._parts = [part for part in (finished, journal) if part is not None]
        self.run = self._parts[0].run
        self._earlier = 0 if finished is None else len(finished)
        # A scan that dies between naming its HDF5 file and removing its journal leaves frames in both.
        self._repeated = 0
        if finished is not None and journal is not None:
            self._repeated = journal.number_from(finished.index(len(finished) - 1) + 1)

    def __len__(self) -> int:
        return self._earlier + (0 if self.journal is None else len(self.journal) - self._repeated)

    @property
    def events(self) -> list[Event]:
        earlier = [] if self.finished is None else self.finished.events
        known = {event.timestamp for event in earlier}
        later = [] if self.journal is None else self.journal.events
        return earlier + [event for event in later if event.timestamp not in known]

    @property
    def outcome(self) -> Outcome | None:
        if self.journal is not None and (self.journal.outcome or len(self) > self._earlier):
            return self.journal.outcome
        return self._parts[0].outcome

    def frame(self, number: int) -> Frame:
        part, place = self._locate(number)
        try:
            return part.frame(place)
        except OSError as error:
            raise FileError(f"{part.path} cannot be read: {error.strerror or error}.") from error

    def index(self, number: int) -> int:
        part, place = self._locate(number)
        return part.index(place)

    def number_from(self, index: int) -> int:
        """How many frames have an index below `index`."""
        earlier = 0 if self.finished is None else self.finished.number_from(index)
        return earlier + (
            0 if self.journal is None else max(self.journal.number_from(index) - self._repeated, 0)
        )

    def close(self) -> None:
        for part in self._parts:
            part.close()

    def _locate(self, number: int) -> "tuple[Hdf5Recording | Journal, int]":
        if number < self._earlier:
            return self._parts[0], number
        return self._parts[-1], number - self._earlier + self._repeated
