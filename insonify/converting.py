"""Writes a recording in another format, whole or not at all."""

import os
import uuid
from bisect import bisect_left
from dataclasses import replace
from pathlib import Path

from insonify.outputs import check_folder
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.builtin import WRITERS
from insonify_daq.formats.writer import Writer
from insonify_daq.model import Frame, LazyFrames, Outcome, Recording
from insonify_daq.store import journal_of
from insonify_daq.store.durable import install
from insonify_reconstruct.methods.progress import report_progress


def writer_for(path: Path) -> Writer:
    """Refuses, before any work is done, a path that cannot be written."""
    writers = {suffix: writer for writer in WRITERS for suffix in writer.suffixes}
    if (writer := writers.get(path.suffix.lower())) is None:
        raise InputError(f"Cannot tell which format to write to {path}. End it in {', '.join(writers)}.")
    check_folder(path)
    if os.path.lexists(path) or os.path.lexists(journal_of(path)):
        raise FileError(f"{path} exists, and a recording is never overwritten. Choose another name.")
    return writer


def write_recording(recording: Recording, path: Path) -> tuple[str, ...]:
    writer = writer_for(path)
    if not len(recording):
        raise FileError(f"{recording.path} holds no frames yet.")
    partial = path.with_name(f".{uuid.uuid4().hex[:8]}-partial{path.suffix}")
    try:
        losses = tuple(writer.write(_reporting(recording), partial))
        install(partial, path)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from None
    finally:
        partial.unlink(missing_ok=True)
    return losses


def part_of(recording: Recording, numbers: range) -> Recording:
    """These consecutive frames as a run of their own, numbered from 0. A gathered frame keeps its positions."""
    if numbers == range(len(recording)):
        return recording
    run, acquired = recording.run, recording.acquired
    first, end, path = numbers.start, numbers.stop, run.path
    if path:
        shift, stop = (number * run.positions_per_frame for number in (first, end))
        first, end = (bisect_left(acquired, index, key=lambda frame: frame.index) for index in (shift, stop))
        # A survey's path runs through all its stations, and must begin at the first that is kept.
        path = tuple(path[index % len(path)] for index in range(shift, min(stop, shift + len(path))))
    else:
        shift = acquired[first].index
    if first == end:
        raise FileError(f"No position of these frames is left in {recording.path}. Choose others.")

    def renumbered(number: int) -> Frame:
        frame = acquired[first + number]
        return replace(frame, index=frame.index - shift)

    count = acquired[end - 1].index - shift + 1
    return Recording(
        recording.path,
        recording.format,
        replace(run, planned_frames=count, path=path, id=uuid.uuid4().hex),
        LazyFrames(end - first, renumbered),
        outcome=Outcome("complete", count, f"Frames {numbers[0]} to {numbers[-1]} of {recording.path.name}"),
        events=recording.events,
        notes=recording.notes,
    )


def _reporting(recording: Recording) -> Recording:
    """The same recording, which reports progress as any writer reads it in order."""
    count, following = len(recording.acquired), 0

    def load(number: int) -> Frame:
        nonlocal following
        if number == following:
            following += 1
            report_progress(following / count)
        return recording.acquired[number]

    return Recording(
        recording.path,
        recording.format,
        recording.run,
        LazyFrames(count, load),
        outcome=recording.outcome,
        events=recording.events,
        notes=recording.notes,
    )
