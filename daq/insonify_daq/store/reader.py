"""Opens insonify's own recordings, whether their scan has ended, is running or was killed."""

from contextlib import suppress
from pathlib import Path

from insonify_daq.errors import FileError, InputError, InsonifyError
from insonify_daq.formats.reader import Reader
from insonify_daq.model import LazyFrames, Recording
from insonify_daq.options import Options
from insonify_daq.store.contents import Contents, open_hdf5
from insonify_daq.store.journal import SIGNATURE, Journal, journal_of

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _existing(path: Path) -> Path:
    """Until a scan ends, the name of its recording stands for its journal."""
    return journal_of(path) if not path.exists() and journal_of(path).exists() else path


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(SIGNATURE))


def _recognises(path: Path) -> bool:
    try:
        signature = _signature(_existing(path))
    except OSError:
        return False
    if not signature.startswith(_HDF5_SIGNATURE):
        return signature == SIGNATURE
    from insonify_daq.store.hdf5 import is_recording

    return is_recording(path)


def _contents(path: Path, notes: list[str]) -> Contents:
    if SIGNATURE.startswith(_signature(path)):
        journal = Journal(path)
        if path.suffix == ".journal" and path.with_suffix("").exists():
            with suppress(FileError):
                finished = open_hdf5(path.with_suffix(""))
                if finished.run.id == journal.run.id:
                    return Contents(finished, journal)
                finished.close()
        return Contents(None, journal)
    finished = open_hdf5(path)
    try:
        journal = Journal(journal_of(path))
    except FileNotFoundError:
        return Contents(finished, None)
    except (InsonifyError, OSError) as error:
        notes.append(f"The journal beside it was left out: {error}")
        return Contents(finished, None)
    if journal.run.id == finished.run.id:
        return Contents(finished, journal)
    journal.close()
    notes.append(f"{journal.path.name} belongs to another scan, and was left out.")
    return Contents(finished, None)


def _journal_notes(contents: Contents, journal: Journal) -> list[str]:
    name = journal.path.name
    if contents.outcome is None:
        notes = [
            f"{name} is the journal of a scan that is still running or was killed. --resume continues it."
        ]
    else:
        notes = [f"The scan has ended, but its journal {name} is still there. --resume finishes the file."]
    if journal.continued and contents.finished is None:
        notes.append(
            f"{name} continues an HDF5 recording that is not beside it, so earlier frames are missing."
        )
    if journal.damaged_bytes:
        notes.append(
            f"{journal.damaged_bytes} damaged bytes in {name} were left out, with any frames in them."
        )
    if journal.torn_bytes:
        notes.append(f"The last {journal.torn_bytes} bytes of {name} are no whole record, and were left out.")
    return notes


def _open(path: Path, _: Options) -> Recording:
    notes: list[str] = []
    try:
        try:
            contents = _contents(_existing(path), notes)
        except FileNotFoundError:
            contents = _contents(path, notes)  # The scan has just ended, and its journal has gone.
    except (OSError, InputError) as error:
        raise FileError(f"{path} cannot be read: {error}") from error
    if contents.journal is not None:
        notes += _journal_notes(contents, contents.journal)
    if len(contents) and (missing := contents.index(len(contents) - 1) + 1 - len(contents)):
        notes.append(
            f"The frame indices have gaps: {missing} of the frames acquired are not in the recording."
        )
    return Recording(
        path,
        "insonify",
        contents.run,
        LazyFrames(len(contents), contents.frame),
        outcome=contents.outcome,
        events=contents.events,
        notes=notes,
        close=contents.close,
    )


READER = Reader("insonify", "insonify's own recordings and their journals", _recognises, _open)
