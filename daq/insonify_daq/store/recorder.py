"""Records a scan so that neither a crash nor a full disk loses what was kept."""

import errno
import os
import shutil
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from insonify_daq import encoding
from insonify_daq.errors import FileError, InputError, InsonifyError
from insonify_daq.model import Event, Frame, LazyFrames, Outcome, Run
from insonify_daq.store import durable
from insonify_daq.store.contents import Contents, open_hdf5
from insonify_daq.store.journal import Journal, Kind, journal_of, record_bytes
from insonify_daq.store.journal_writer import JournalWriter, create_journal
from insonify_daq.store.recent import RecentFrames


class Recorder:
    """Writes frames to the journal of `path`, and turns that into the HDF5 file `path` at the end.

    The samples of an appended frame must not change afterwards. Any thread may call `log` and `frame_from`.
    """

    def __init__(self, path: Path, run: Run, *, size_limit: float | None = None) -> None:
        self.check_free(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            create_journal(journal_of(path), run, Kind.RUN)
            self._open(path, size_limit, new_journal=True)
        except OSError as error:
            raise FileError(f"{path} cannot be written: {_cause(error)}. Choose another --out.") from error
        self.run = run

    @staticmethod
    def check_free(path: Path) -> None:
        """Refuse a path where something is recorded already."""
        if os.path.lexists(journal_of(path)):
            raise FileError(
                f"{journal_of(path)} holds a scan that is running or was cut short. "
                "Continue it with --resume, or choose another --out."
            )
        if os.path.lexists(path):
            resume = ""
            with suppress(FileError):
                finished = open_hdf5(path)
                finished.close()
                resume = (
                    "" if finished.outcome.status == "complete" else ", or continue its scan with --resume"
                )
            raise FileError(f"{path} exists, and is never overwritten. Choose another --out{resume}.")

    @classmethod
    def resume(cls, path: Path, *, size_limit: float | None = None) -> Self:
        """Continue a scan that was killed, stopped or failed. No recorded byte changes before `append`."""
        recorder = cls.__new__(cls)
        new_journal = not journal_of(path).exists()
        try:
            if new_journal:
                create_journal(journal_of(path), _unfinished_run(path), Kind.CONTINUED_RUN)
            recorder._open(path, size_limit, new_journal=new_journal)
        except OSError as error:
            raise FileError(f"{path} cannot be resumed: {_cause(error)}.") from error
        return recorder

    def _open(self, path: Path, size_limit: float | None, *, new_journal: bool) -> None:
        with ExitStack() as undo:
            self._writer = JournalWriter(journal_of(path))
            undo.callback(self._writer.close, remove=new_journal)
            self._journal = journal = Journal(journal_of(path))
            undo.callback(journal.close)
            finished = open_hdf5(path) if path.exists() else None
            self._contents = contents = Contents(finished, journal)
            undo.callback(contents.close)
            if finished is not None and finished.run.id != journal.run.id:
                raise FileError(f"{path} and its journal belong to different scans. Move {path.name} away.")
            if finished is None and journal.continued:
                raise FileError(f"{journal.path} continues {path.name}, which is missing. Put it back.")
            self._earlier_bytes = 0 if finished is None else path.stat().st_size
            self._model = contents.frame(0) if len(contents) else None
            undo.pop_all()
        self._writer.end = journal.end
        self.path = path
        self.run = contents.run
        self.keeping = True
        """Whether `append` keeps frames."""
        self.full = False
        """Whether the size limit has been reached."""
        self.next_index = contents.index(len(contents) - 1) + 1 if len(contents) else 0
        """One past the last frame appended, kept or not. After `resume`, one past the last recorded."""
        self._size_limit = size_limit
        self._new_journal = new_journal
        self._geometry = self.run.geometry
        self._recent = RecentFrames()
        self._waiting_events: list[Event] = []
        self._begun = self._ended = self._closed = False
        self._writing = threading.Lock()
        self._reading = threading.Lock()
        if journal.damaged_bytes:
            self.log(
                f"{journal.damaged_bytes} damaged bytes of the journal were left out, with their frames."
            )

    @property
    def frames(self) -> int:
        """How many frames are kept."""
        return len(self._contents)

    @property
    def size(self) -> int:
        """Bytes recorded."""
        return self._earlier_bytes + self._writer.end

    @property
    def room(self) -> float:
        """Bytes left under the size limit or on the disk, whichever is less."""
        try:
            free = 0 if self.full else shutil.disk_usage(self.path.parent).free
        except OSError:
            free = 0
        return float(free if self._size_limit is None else max(min(free, self._size_limit - self.size), 0))

    def append(self, frame: Frame) -> bool:
        """Keep a frame, unless `keeping` is off or the recording is `full`. Once kept, it survives a kill."""
        with self._writing:
            if self._ended:
                raise FileError(f"The recording {self.path} has ended, and takes no more frames.")
            self._check(frame)
            kept = self.keeping and not self.full and self._keep(frame)
            self.next_index = frame.index + 1
            return kept

    def log(self, message: str) -> None:
        """Keep a message beside the data. It never fails: one that cannot be written yet waits."""
        with self._writing:
            self._waiting_events.append(Event(time.time(), _storable(message)))
            if self._begun and not self._ended:
                with suppress(OSError):
                    self._write_events()

    def frame_from(self, index: int) -> Frame | None:
        """The first recorded frame whose index is `index` or more."""
        frame = self._recent.frame_from(index)
        if frame is not None and frame.index == index:
            return frame
        with self._reading:
            if self._closed:
                raise FileError(f"The recording {self.path} is closed.")
            number = self._contents.number_from(index)
            # A frame appended during the search could have a lower index than was asked for.
            if number < len(self._contents) and self._contents.index(number) >= index:
                return self._contents.frame(number)
            return None

    def finish(self, outcome: Outcome) -> Path | None:
        """Write the HDF5 file, and only then remove the journal. With no frames, no file is left.

        After a failure it may be called again.
        """
        outcome = replace(outcome, message=_storable(outcome.message))
        with self._writing:
            if self._closed:
                raise FileError(f"The recording {self.path} is closed.")
            if self._contents.journal is None:
                return self.path
            self._ended = True
            if not self.frames:
                self._journal.close()
                self._writer.close(remove=not self._journal.damaged_bytes)
                return None
            with suppress(OSError):  # The HDF5 file gets all this too, so only its failure matters.
                self._write_events()
                self._writer.write(Kind.OUTCOME, encoding.pack(outcome))
                self._writer.sync()
            try:
                self._convert(outcome)
            except (OSError, RuntimeError, InsonifyError) as error:
                raise FileError(
                    f"{self.path} could not be written: {_cause(error)}. Its {self.frames} frames stay in "
                    f"the journal {self._writer.path}, which every command opens. Mend the cause, and "
                    "--resume writes the file."
                ) from error
            self._writer.close(remove=True)
            self._earlier_bytes, self._writer.end = self.path.stat().st_size, 0
            return self.path

    def close(self) -> None:
        """Let go of the files. Without `finish`, the journal stays, ready to be resumed."""
        with self._writing, self._reading:
            self._ended = self._closed = True
            self._contents.close()
            self._writer.close(remove=self._new_journal and not len(self._journal))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check(self, frame: Frame) -> None:
        if frame.index < self.next_index:
            raise InputError(
                f"Frame indices must rise: {self.next_index} or more is next, not {frame.index}."
            )
        if frame.geometry is not self._geometry:
            if frame.geometry != self._geometry:
                raise InputError(f"Frame {frame.index} does not have the geometry of its run.")
            self._geometry = frame.geometry
        model = self._model
        if model is not None and (frame.samples.dtype != model.samples.dtype or frame.unit != model.unit):
            raise InputError(
                f"The recording holds {model.samples.dtype} samples in {model.unit!r}, but frame "
                f"{frame.index} has {frame.samples.dtype} in {frame.unit!r}. Record it in another file."
            )

    def _keep(self, frame: Frame) -> bool:
        header, payload = encoding.encode_frame(frame)
        if self._size_limit is not None and self.size + record_bytes(header, payload) > self._size_limit:
            self.full = True
            return False
        self._begun = True
        try:
            if self._waiting_events:
                self._write_events()
            self._journal.add(frame.index, self._writer.write(Kind.FRAME, header, payload, frame.index))
        except OSError as error:
            raise FileError(
                f"Frame {frame.index} could not be recorded: {_cause(error)}. The {self.frames} before it "
                f"are kept in {self._writer.path}. Mend the cause, and continue with --resume."
            ) from error
        self._recent.add(frame)
        if self._model is None:
            self._model = frame
        return True

    def _write_events(self) -> None:
        while self._waiting_events:
            self._writer.write(Kind.EVENT, encoding.pack(self._waiting_events[0]))
            self._journal.events.append(self._waiting_events.pop(0))

    def _convert(self, outcome: Outcome) -> None:
        from insonify_daq.store.hdf5_writer import write_hdf5

        contents = self._contents
        temporary = self.path.with_name(self.path.name + ".partial")
        try:
            temporary.unlink(missing_ok=True)
            needed = 0 if self._model is None else len(contents) * self._model.samples.nbytes
            if needed > shutil.disk_usage(self.path.parent).free:
                raise OSError(errno.ENOSPC, f"it needs {needed / 1e6:.1f} MB, and the disk is too full")
            events = contents.events + self._waiting_events
            write_hdf5(temporary, self.run, LazyFrames(len(contents), contents.frame), events, outcome)
            open_hdf5(temporary).close()  # The journal is only given up for a file that opens.
            with self._reading:
                if contents.finished is None:
                    durable.install(temporary, self.path)
                else:
                    contents.finished.close()  # Windows cannot replace an open file.
                    try:
                        durable.install(temporary, self.path, replace=True)
                    except OSError:
                        self._contents = Contents(open_hdf5(self.path), self._journal)
                        raise
                self._contents = Contents(open_hdf5(self.path), None)
                self._journal.close()
        finally:
            with suppress(OSError):
                temporary.unlink()


def _unfinished_run(path: Path) -> Run:
    if not path.exists():
        raise FileError(f"There is nothing to resume at {path}. Check --out, or start without --resume.")
    finished = open_hdf5(path)
    finished.close()
    if finished.outcome.status == "complete":
        raise FileError(
            f"The scan in {path} is complete, so there is nothing to resume. Choose another --out."
        )
    return finished.run


def _storable(text: str) -> str:
    """Text without the lone surrogates that undecodable file names and replies leave in messages."""
    return text.encode(errors="backslashreplace").decode()


def _cause(error: Exception) -> str:
    return (isinstance(error, OSError) and error.strerror) or str(error).rstrip(".")
