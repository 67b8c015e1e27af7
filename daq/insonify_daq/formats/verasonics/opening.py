"""From a workspace to a recording. Time zero is the start of the transmit, when TX.Delay is 0."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq import limits
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats import foreign
from insonify_daq.formats.arrays import open_container
from insonify_daq.formats.verasonics.buffer import Buffer
from insonify_daq.formats.verasonics.options import VerasonicsOptions
from insonify_daq.formats.verasonics.probe import Probe
from insonify_daq.formats.verasonics.sampling import to_iq
from insonify_daq.formats.verasonics.sequence import Acquisition, EventSequence
from insonify_daq.formats.verasonics.workspace import Workspace
from insonify_daq.model import Firing, Frame, Geometry, LazyFrames, Recording, Run


def recognises(path: Path) -> bool:
    """By the variables' names alone, since looking into a compressed one means unpacking it."""
    try:
        with open_container(path) as file:
            names = set(file.children()) if file.kind.startswith("MAT") else set()
    except FileError:
        return False
    return "RcvData" in names or ("Trans" in names and bool(names & {"Receive", "Resource", "TX"}))


def open_workspace(path: Path, options: VerasonicsOptions) -> Recording:
    with ExitStack() as resources, foreign.opening(path) as file:
        others = [resources.enter_context(open_container(options.workspace))] if options.workspace else []
        resources.callback(file.close)
        workspace = Workspace([file, *others], options)
        buffer = Buffer(file, workspace)
        probe = Probe(workspace, buffer.columns)
        sequence = EventSequence(workspace, probe, buffer)
        order = buffer.order(sequence.frames)
        pattern = sequence.acquisitions(order[0])
        geometry = _geometry(workspace, probe, pattern)

        def load(index: int) -> Frame:
            try:
                acquisitions = sequence.acquisitions(order[index])
            except InputError as error:
                raise FileError(f"{path} is inconsistent. {error}") from None
            if acquisitions != pattern:
                raise workspace.fault(
                    f"frame {order[index]} of the buffer was not acquired like frame {order[0]}. "
                    f"Open it alone, with --read buffer_frame={order[index]}."
                )
            return Frame(
                _traces(buffer.read(order[index]), pattern, geometry, options), geometry, index=index
            )

        run = Run(geometry, planned_frames=len(order), simulated=workspace.simulated, software="")
        frames = LazyFrames(len(order), load)
        return Recording(
            path, "verasonics", run, frames, notes=workspace.notes, close=resources.pop_all().close
        )


def _geometry(workspace: Workspace, probe: Probe, pattern: list[Acquisition]) -> Geometry:
    heard = [acquisition for acquisition in pattern if acquisition.elements]
    if not heard:
        raise workspace.fault("Receive.Apod is zero for every element, so nothing was recorded.")
    sampling, lengths = heard[0].sampling, {len(acquisition.rows) for acquisition in heard}
    if len(lengths) > 1:
        workspace.note("The acquisitions differ in length, and the shorter ones end in zeros")
    traces = sum(len(acquisition.elements) for acquisition in heard)
    limits.check_frame_size(traces, max(lengths), 4)
    return Geometry.from_firings(
        probe.elements,
        [Firing(acquisition.transmit, acquisition.elements) for acquisition in heard],
        sampling_frequency=sampling.frequency,
        sample_count=max(lengths) // sampling.rows_per_sample,
        start_time=sampling.start_time,
        demodulation_frequency=sampling.demodulation_frequency,
        sound_speeds=(workspace.speed,),
    )


def _traces(
    stored: NDArray[Any], pattern: list[Acquisition], geometry: Geometry, options: VerasonicsOptions
) -> NDArray[Any]:
    shape = geometry.trace_count, geometry.sample_count
    samples, first = np.zeros(shape, np.complex64 if geometry.is_iq else stored.dtype), 0
    for acquisition in pattern:
        part = stored[list(acquisition.columns), acquisition.rows.start : acquisition.rows.stop]
        if geometry.is_iq:
            part = to_iq(part, acquisition.sampling, options)
        samples[first : first + len(part), : part.shape[1]] = part
        first += len(part)
    return samples
