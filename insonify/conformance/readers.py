"""Checks a file reader on files that are not its own, and on its example, whole and cut off."""

import io
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from insonify.conformance.results import Check
from insonify.conformance.trial import UNMODIFIED, BreachError, Rows, require_finite
from insonify.plugins.registry import registry
from insonify_daq.errors import FileError, locate
from insonify_daq.formats.reader import Reader
from insonify_daq.model import Frame

_CUTS = (0.02, 0.3, 0.6, 0.95)


def check_reader(reader: Reader) -> Iterator[Check]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        path = Path(name, "file")
        rows = Rows(f"reader {reader.name}", "foreign files")
        for kind, content in _foreign_files(path).items():
            yield _check_foreign(rows, reader, kind, _written(path, content))
        rows = Rows(rows.subject, "its example")
        yield from rows.guarded(_check_example(rows, reader, path.with_name("example")))


def _written(path: Path, content: bytes) -> Path:
    path.write_bytes(content)
    return path


def _foreign_files(scratch: Path) -> dict[str, bytes]:
    import h5py
    from scipy.io import savemat

    unrelated = {"unrelated": np.arange(12.0).reshape(3, 4)}
    with h5py.File(scratch, "w") as file:
        file.update(unrelated)
    archive, matlab = io.BytesIO(), io.BytesIO()
    np.savez(archive, unrelated=unrelated["unrelated"])
    savemat(matlab, unrelated)
    return {
        "an empty file": b"",
        "one byte": b"\x89",
        "zeros": bytes(4096),
        "random bytes": np.random.default_rng(0).bytes(4096),
        "prose": "Gel ordered on Tuesday, 250 µl.\n".encode() * 9,
        "an HDF5 file": scratch.read_bytes(),
        "a cut-off HDF5 file": scratch.read_bytes()[:600],
        "a NumPy archive": archive.getvalue(),
        "a MATLAB file": matlab.getvalue(),
    }


def _check_foreign(rows: Rows, reader: Reader, kind: str, path: Path) -> Check:
    try:
        claimed = reader.recognises(path)
    except Exception as error:
        return rows.verdict(kind, f"recognises must return False, but failed in {locate(error)}")
    fault = "it claims a file that is not of its format: look for a signature in the content"
    return rows.verdict(kind, fault if claimed else None)


def _check_example(rows: Rows, reader: Reader, path: Path) -> Iterator[Check]:
    if reader.example is None:
        yield rows.note("opens", "not checked: give the Reader an `example`, which writes a small file")
        return
    reader.example(path)
    content = path.read_bytes()
    if not reader.recognises(path):
        raise BreachError("recognised", "it does not recognise its own example: go by content, not by name")
    rivals = [
        name for name, other in registry().readers.items() if name != reader.name and _claims(other, path)
    ]
    yield rows.verdict("recognised", None, f"also by {', '.join(rivals)}" if rivals else "")
    frames, _ = _read(reader, path)
    for frame in frames:
        require_finite(frame.samples, "its example")
    yield rows.verdict("opens", None if frames else "the recording holds no frames")
    yield rows.verdict("repeatable", None if _read(reader, path)[0] == frames else "a second reading differs")
    yield rows.verdict(UNMODIFIED, None if path.read_bytes() == content else "reading changed the file")
    for cut in _CUTS:
        copy = _written(path.with_name(f"cut-{cut}"), content[: int(cut * len(content))])
        yield _check_cut(rows, reader, f"cut off at {cut:.0%}", copy, frames)


def _claims(reader: Reader, path: Path) -> bool:
    try:
        return reader.recognises(path)
    except Exception:  # another reader's fault is not this one's
        return False


def _read(reader: Reader, path: Path) -> tuple[list[Frame], tuple[str, ...]]:
    with reader.read(path) as recording:
        # Copied, since they may be mapped from the file.
        return [frame.with_signal(frame.volts()) for frame in recording.acquired], recording.notes


def _check_cut(rows: Rows, reader: Reader, name: str, path: Path, whole: list[Frame]) -> Check:
    try:
        if not reader.recognises(path):
            return rows.verdict(name, None, "not recognised")
        frames, notes = _read(reader, path)
    except FileError:
        return rows.verdict(name, None, "refused")
    except Exception as error:
        return rows.verdict(name, f"it must raise FileError, but failed in {locate(error)}")
    if frames == whole[: len(frames)] and (notes or len(frames) == len(whole)):
        return rows.verdict(name, None, f"{len(frames)} of {len(whole)} frames are saved")
    return rows.verdict(
        name, "it reads a cut-off file as if it were whole: check the length, and raise FileError"
    )
