"""A folder with a file for each position of a scan, as one B-scan. Any reader's single traces will do."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from insonify_daq import limits
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.reader import Reader
from insonify_daq.formats.scopes import numbering
from insonify_daq.formats.scopes.capture import (
    NO_WIDTH,
    STEP_HINTS,
    OtherChannelError,
    ScopeOptions,
    estimate_frequency,
    plain_channel,
)
from insonify_daq.model import Elements, Frame, Geometry, Pose, Recording, Run, Transmit, gather
from insonify_daq.options import parse_options
from insonify_daq.units import format_quantity

_SCOPE_SUFFIXES = (".trc", ".isf", ".wfm")
_MOST_NOTES = 6


class FolderOptions(ScopeOptions):
    """Any other option goes to the reader of each file."""

    files: str = "*"
    """A pattern that chooses among the folder's files, such as `scan*.csv`."""
    gaps: numbering.Gaps = "refuse"
    """Where the numbering jumps, `keep` leaves positions empty, and `close` puts the files side by side."""


@dataclass(frozen=True)
class _Trace:
    frame: Frame
    run: Run
    notes: tuple[str, ...]

    @property
    def start(self) -> float:
        offsets = self.frame.time_offsets
        return self.frame.geometry.start_time + (0.0 if offsets is None else float(offsets[0]))

    @property
    def channel(self) -> str | None:
        return next((each.settings.get("channel") for each in self.run.instruments), None)


def open_folder(
    path: Path, given: Mapping[str, Any], reader_of: Callable[[Path], Reader | None], *, typed: bool
) -> Recording:
    """`given` holds the options of the folder and of its files' readers, with units if they were `typed`."""
    own = {name: value for name, value in given.items() if name in FolderOptions.model_fields}
    passed = {name: value for name, value in given.items() if name not in own}
    options = parse_options(FolderOptions, own, f"Reading the folder {path}", typed=typed)
    readers, skipped = _trace_files(path, options.files, reader_of)
    if options.step is None:
        raise InputError(
            f"{path} is a folder. If its {len(readers)} files are the positions of a B-scan, give their "
            "spacing, such as --step 1mm. Otherwise name one file."
        )
    files = _of_one_channel({file: numbering.channel_in_name(file) for file in readers}, options.channel)
    if options.channel is not None and not numbering.channel_in_name(files[0]):
        passed["channel"] = options.channel
    traces = _read_traces({file: readers[file] for file in files}, passed, typed)
    _of_one_channel({file: trace.channel for file, trace in traces.items()}, None)
    if len(traces) < 2:
        raise FileError(f"{path} has only one trace for the scan. A B-scan needs a file for each position.")
    order = numbering.in_order(list(traces), options.gaps)
    traces = {file: traces[file] for file in order.files}
    _check_alike(traces)
    notes = _describe(order, options)
    if skipped:
        notes.append(f"Skipped as no part of the scan: {_listed(skipped)}.")
    if others := [file for file in readers if file not in traces]:
        notes.append(f"Skipped as other channels: {_listed(others)}.")
    notes += _notes_of_files(traces)
    first = traces[order.files[0]]
    if options.center_frequency is None and issubclass(readers[order.files[0]].options, ScopeOptions):
        some = list(traces.values())[:: -(-len(traces) // 64)]
        signals = np.concatenate([replace(trace.frame, time_offsets=None).volts() for trace in some])
        frequency, note = estimate_frequency(signals, 1 / first.frame.geometry.sampling_frequency)
        options = options.model_copy(update={"center_frequency": frequency})
        notes.append(note)
    probe = _probe(first, options)
    if not probe.elements.size.any():
        notes.append(NO_WIDTH)
    frame = gather(
        [
            replace(
                trace.frame,
                geometry=probe,
                pose=Pose(x=options.x_at(place)),
                time_offsets=np.array([trace.start - first.start]),
            )
            for place, trace in zip(order.places, traces.values(), strict=True)
        ]
    )
    simulated = any(trace.run.simulated for trace in traces.values())
    run = Run(frame.geometry, 1, simulated=simulated, instruments=first.run.instruments, software="")
    formats = ", ".join(dict.fromkeys(readers[file].name for file in traces))
    return Recording(path, f"folder of {formats}", run, [replace(frame, index=0)], notes=notes)


def _trace_files(
    path: Path, pattern: str, reader_of: Callable[[Path], Reader | None]
) -> tuple[dict[Path, Reader], list[Path]]:
    """The files that are positions, and those that cannot be. One that may be a damaged position is an error."""
    try:
        entries = sorted(each for each in path.iterdir() if fnmatchcase(each.name.lower(), pattern.lower()))
    except OSError as error:
        raise FileError(f"Cannot list {path}: {error.strerror}. Check the path.") from None
    visible = [each for each in entries if not each.name.startswith((".", "~$")) and not each.is_dir()]
    found = {file: reader_of(file) for file in visible if numbering.is_numbered(file) and file.is_file()}
    readers = {file: reader for file, reader in found.items() if reader}
    kinds = {(numbering.wording(file), file.suffix.lower()) for file in readers}
    for file in (file for file in visible if file not in readers):
        words, suffix = numbering.wording(file), file.suffix.lower()
        if not numbering.is_numbered(file):
            # Programs that number only to avoid a clash leave the first file without a number.
            if any(kind == suffix and each.rstrip("#()_ ") == words.rstrip("_ ") for each, kind in kinds):
                raise FileError(
                    f"{file} has no number, so its position is unknown. Number it, or move it out."
                )
        elif (words, suffix) in kinds or suffix in _SCOPE_SUFFIXES:
            raise FileError(
                f"{file} is named like a position of the scan, but is empty, damaged or unreadable. Copy or "
                "save it again, or move it out and give --read gaps=keep."
            )
    if not readers:
        chosen = "" if pattern == "*" else f" that match {pattern!r}"
        raise FileError(
            f"{path} has no numbered files{chosen} in a format that insonify reads. Name one file, or a "
            "folder with files such as scan1.csv and scan2.csv and their spacing, such as --step 1mm."
        )
    return readers, [each for each in entries if each not in readers]


def _of_one_channel(channels: Mapping[Path, str | None], wanted: int | str | None) -> list[Path]:
    examples = {channel: file for file, channel in reversed(list(channels.items())) if channel}
    folder = next(iter(channels)).parent
    if wanted is not None and examples:
        if (wanted := plain_channel(str(wanted))) not in examples:
            raise InputError(f"{folder} has no channel {wanted}. Choose from: {', '.join(sorted(examples))}.")
        return [file for file, channel in channels.items() if channel in (wanted, None)]
    if len(examples) > 1:
        (one, file), (other, next_file) = sorted(examples.items())[:2]
        raise InputError(
            f"{folder} mixes channels: {file.name} is of channel {one}, and {next_file.name} of channel "
            f"{other}. Choose one, such as --read channel={one}."
        )
    return list(channels)


def _read_traces(readers: Mapping[Path, Reader], given: Mapping[str, Any], typed: bool) -> dict[Path, _Trace]:
    traces: dict[Path, _Trace] = {}
    refusal = None
    for file, reader in readers.items():
        # The frequency is estimated once, from all positions, so each file is spared its own estimate.
        spared = {"center_frequency": "1 MHz"} if issubclass(reader.options, ScopeOptions) else {}
        options = parse_options(reader.options, {**given, **spared}, f"Reading {file}", typed=typed)
        try:
            recording = reader.open(file, options)
        except OtherChannelError as error:
            refusal = error
            continue
        with recording:
            frame = recording[0] if len(recording) == 1 else None
            if frame is None or frame.geometry.trace_count != 1:
                count = len(recording.acquired) * recording.run.geometry.trace_count
                raise FileError(
                    f"{file} holds {count} traces, where each file of a folder must hold one. Open it alone. "
                    f"{numbering.CHOOSE}"
                )
            limits.check_frame_size(len(traces) + 1, frame.geometry.sample_count, 4)
            notes = tuple(note for note in recording.notes if note not in STEP_HINTS)
            traces[file] = _Trace(replace(frame, samples=frame.samples.copy()), recording.run, notes)
    if refusal and not traces:
        raise refusal
    return traces


def _check_alike(traces: Mapping[Path, _Trace]) -> None:
    """Triggers fall anywhere between two samples, so the traces may start up to a sample apart."""
    first, *others = traces
    model = traces[first].frame
    rate, count = model.geometry.sampling_frequency, model.geometry.sample_count
    for file in others:
        frame = traces[file].frame
        drift = abs(rate / frame.geometry.sampling_frequency - 1) * count
        if frame.geometry.sample_count != count or drift > 0.1:
            raise _disagreement(traces, first, file)
        if (frame.unit, frame.geometry.demodulation_frequency) != (
            model.unit,
            model.geometry.demodulation_frequency,
        ):
            raise FileError(f"{first} and {file} differ in their unit or demodulation. {numbering.CHOOSE}")
    earliest, latest = (end(traces, key=lambda file: traces[file].start) for end in (min, max))
    if (traces[latest].start - traces[earliest].start) * rate > 1.1:
        raise _disagreement(traces, earliest, latest)


def _disagreement(traces: Mapping[Path, _Trace], *files: Path) -> FileError:
    one, other = (
        f"{file.name} has {traces[file].frame.geometry.sample_count} samples at "
        f"{traces[file].frame.geometry.sampling_frequency / 1e6:.9g} MHz from {traces[file].start * 1e6:.9g} µs"
        for file in files
    )
    return FileError(
        f"In {files[0].parent}, the time axes disagree: {one}, but {other}. If one is cut off, copy it again. "
        "Otherwise save every position with the same time base."
    )


def _probe(first: _Trace, options: FolderOptions) -> Geometry:
    """The first file's geometry, with what the user says of the transducer."""
    geometry = first.frame.geometry
    transmit = geometry.transmits[geometry.trace_transmit[0]]
    pulse = replace(
        transmit.pulse,
        center_frequency=options.center_frequency or transmit.pulse.center_frequency,
        peak_delay=options.delay if "delay" in options.model_fields_set else transmit.pulse.peak_delay,
    )
    elements, receiver = geometry.elements, geometry.trace_receiver
    transmit = Transmit(transmit.elements, pulse, transmit.delays, transmit.weights)
    if options.width:
        elements = Elements(elements.position, elements.direction, (options.width, options.width))
    if options.offset:
        elements = Elements(np.outer((-0.5, 0.5), (options.offset, 0, 0)), size=elements.size[0])
        transmit, receiver = Transmit([0], pulse, transmit.delays[:1].sum()), np.ones(1, np.int32)
    return replace(
        geometry,
        elements=elements,
        transmits=(transmit,),
        trace_transmit=np.zeros(1, np.int32),
        trace_receiver=receiver,
        start_time=first.start,
    )


def _describe(order: numbering.Order, options: FolderOptions) -> list[str]:
    count, span, step = len(order.files), options.span(order.places[-1]), options.step or 0.0
    notes = [f"{count} files are placed {span} by their numbers: {_listed(order.files)}."]
    if empty := order.places[-1] + 1 - count:
        notes.append(f"Positions without a file, left empty: {empty}.")
    if order.rise and order.in_millimetres:
        if abs(order.rise * 1e-3 / abs(step) - 1) > 0.02:
            notes.append(
                f"The names are {order.rise:.4g} mm apart, but the step is {format_quantity(step, 'm')}. "
                "The step is used."
            )
    elif order.rise not in (None, 1):
        notes.append(f"The numbers rise by {order.rise:.4g}, which is taken as one step.")
    return notes


def _notes_of_files(traces: Mapping[Path, _Trace]) -> list[str]:
    """Each note once, with the files that it is about."""
    counts = Counter(note for trace in traces.values() for note in trace.notes)
    notes = []
    for note, count in counts.most_common(_MOST_NOTES):
        files = [file for file, trace in traces.items() if note in trace.notes]
        notes.append(f"{'Each file' if count == len(traces) else _listed(files)}: {note}")
    if len(counts) > _MOST_NOTES:
        notes.append(
            f"The files have {len(counts) - _MOST_NOTES} more notes. `insonify info FILE` shows them."
        )
    return notes


def _listed(files: Sequence[Path]) -> str:
    names = [file.name for file in files]
    return ", ".join(names if len(names) <= 6 else (*names[:3], f"{len(names) - 4} more", names[-1]))
