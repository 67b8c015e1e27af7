"""Writes a recording in another format, whole or not at all."""

import os
from pathlib import Path

from insonify.outputs import check_folder
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.builtin import WRITERS
from insonify_daq.formats.writer import Writer
from insonify_daq.model import Recording
from insonify_daq.store import journal_of
from insonify_daq.store.durable import install


def writer_for(path: Path) -> Writer:
    """Refuses, before any work is done, a path that cannot be written."""
    writers = {suffix: writer for writer in WRITERS for suffix in writer.suffixes}
    if (writer := writers.get(path.suffix.lower())) is None:
        raise InputError(f"Cannot tell which format to write to {path}. End it in {', '.join(writers)}.")
    check_folder(path)
    if os.path.lexists(path) or journal_of(path).exists():
        raise FileError(f"{path} exists, and a recording is never overwritten. Choose another name.")
    return writer


def write_recording(recording: Recording, path: Path) -> tuple[str, ...]:
    writer = writer_for(path)
    if not len(recording):
        raise FileError(f"{recording.path} holds no frames yet.")
    partial = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        losses = tuple(writer.write(recording, partial))
        install(partial, path)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None
    finally:
        partial.unlink(missing_ok=True)
    return losses
