"""The msgpack form of geometries, runs and frames, shared by the journal, the stream and worker processes.

Everything is plain maps and lists, so any language can write it. Unknown keys are ignored, which lets a
later version add some. docs/stream.md lists the keys.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from insonify_daq import limits
from insonify_daq.errors import InputError, suggest
from insonify_daq.model import Elements, Frame, Geometry, InstrumentRecord, Pose, Pulse, Run, Transmit

T = TypeVar("T")
Buffer = bytes | bytearray | memoryview
Count = Annotated[int, Meta(ge=0, le=2**62)]

SAMPLE_TYPES: Mapping[str, np.dtype[Any]] = {
    name: np.dtype(name).newbyteorder("<")
    for name in (
        *("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"),
        *("float16", "float32", "float64", "complex64", "complex128"),
    )
}
# NumPy works out `dtype.name` anew each time, which costs more than the rest of a small frame's header.
_TYPE_NAMES = {np.dtype(name): name for name in SAMPLE_TYPES}
_ORIGIN = Pose()


class ElementsMap(Struct):
    position: list[tuple[float, float, float]]
    direction: list[tuple[float, float, float]] | None = None
    size: list[tuple[float, float]] | None = None


class TransmitMap(Struct):
    elements: list[int]
    pulse: Count = 0
    delays: list[float] | float = 0.0
    weights: list[float] | float = 1.0


class GeometryMap(Struct):
    elements: ElementsMap
    pulses: list[Pulse]
    transmits: list[TransmitMap]
    trace_transmit: list[int]
    trace_receiver: list[int]
    sampling_frequency: float
    sample_count: Count
    start_time: float = 0.0
    demodulation_frequency: float = 0.0
    sound_speeds: tuple[float, ...] = ()
    interfaces: tuple[float, ...] = ()


class RunMap(Struct):
    geometry: GeometryMap
    id: str = ""
    planned_frames: Count | None = None
    path: Annotated[tuple[Pose, ...], Meta(max_length=limits.SCAN_POSITIONS)] = ()
    simulated: bool = False
    setup: str = ""
    instruments: tuple[InstrumentRecord, ...] = ()
    started: float = 0.0
    software: str = ""


class FrameMap(Struct, omit_defaults=True):
    index: Count
    dtype: str
    scale: float = 1.0
    offset: float = 0.0
    unit: str = "count"
    timestamp: float = 0.0
    pose: Pose | None = None
    clipped: bool = False
    time_offsets: list[float] | None = None
    arrived: list[bool] | None = None


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"{type(value).__name__} has no msgpack form")


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_plain)
_GEOMETRY = msgspec.msgpack.Decoder(GeometryMap)
_RUN = msgspec.msgpack.Decoder(RunMap)
_FRAME = msgspec.msgpack.Decoder(FrameMap)


def pack(value: object) -> bytes:
    """The msgpack of a struct or dataclass, refused if `unpack` would refuse it for its size."""
    try:
        data = _ENCODER.encode(value)
    except (TypeError, OverflowError, UnicodeError) as error:
        raise InputError(f"A value cannot be stored or sent: {error}.") from None
    _check_header_size(len(data), "description")
    return data


def unpack(data: Buffer, decoder: "msgspec.msgpack.Decoder[T]", what: str) -> T:
    """Checked values from msgpack. `what` names them in the error."""
    _check_header_size(len(data), what)
    try:
        return decoder.decode(data)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"The {what} is not valid: {error}") from None


def _check_header_size(size: int, what: str) -> None:
    if size > limits.HEADER_BYTES:
        raise InputError(
            f"The {what} takes {math.ceil(size / 2**20)} MiB, and the limit is "
            f"{limits.HEADER_BYTES // 2**20} MiB. Use fewer traces or positions."
        )


def geometry_to_map(geometry: Geometry) -> GeometryMap:
    pulses: dict[Pulse, int] = {}
    transmits = [
        TransmitMap(
            transmit.elements.tolist(),
            pulses.setdefault(transmit.pulse, len(pulses)),
            transmit.delays.tolist(),
            transmit.weights.tolist(),
        )
        for transmit in geometry.transmits
    ]
    elements = geometry.elements
    return GeometryMap(
        ElementsMap(elements.position.tolist(), elements.direction.tolist(), elements.size.tolist()),
        list(pulses),
        transmits,
        geometry.trace_transmit.tolist(),
        geometry.trace_receiver.tolist(),
        geometry.sampling_frequency,
        geometry.sample_count,
        geometry.start_time,
        geometry.demodulation_frequency,
        geometry.sound_speeds,
        geometry.interfaces,
    )


def geometry_from_map(plain: GeometryMap) -> Geometry:
    limits.check_frame_size(len(plain.trace_transmit), plain.sample_count, 1)
    if any(transmit.pulse >= len(plain.pulses) for transmit in plain.transmits):
        raise InputError(f"A transmit names a missing pulse: there are {len(plain.pulses)}, numbered from 0.")
    if len(plain.trace_receiver) != len(plain.trace_transmit):
        raise InputError(
            "Every trace needs one transmit and one receiver, but the two lists differ in length."
        )
    fields = msgspec.structs.asdict(plain)
    del fields["pulses"]
    elements = plain.elements
    fields["elements"] = Elements(elements.position, elements.direction or (0, 0, 1), elements.size or (0, 0))
    fields["transmits"] = tuple(
        Transmit(transmit.elements, plain.pulses[transmit.pulse], transmit.delays, transmit.weights)
        for transmit in plain.transmits
    )
    return Geometry(**fields)


def run_to_map(run: Run) -> RunMap:
    if len(run.path) > limits.SCAN_POSITIONS:
        raise InputError(f"The path has {len(run.path)} positions, and the limit is {limits.SCAN_POSITIONS}.")
    fields = {name: getattr(run, name) for name in RunMap.__struct_fields__}
    fields["geometry"] = geometry_to_map(run.geometry)
    return RunMap(**fields)


def run_from_map(plain: RunMap) -> Run:
    fields = msgspec.structs.asdict(plain)
    fields["geometry"] = geometry_from_map(plain.geometry)
    if not plain.id:
        del fields["id"]
    return Run(**fields)


def frame_to_map(frame: Frame) -> tuple[FrameMap, memoryview]:
    """A frame's header, and its samples as little-endian bytes, copied only if they are not so already."""
    name = _TYPE_NAMES.get(frame.samples.dtype)
    if name is None:
        raise InputError(
            f"Samples of type {frame.samples.dtype} cannot be stored or sent. Convert them first."
        )
    traces, count = frame.samples.shape
    limits.check_frame_size(traces, count, frame.samples.itemsize)
    header = FrameMap(
        int(frame.index),
        name,
        frame.scale,
        frame.offset,
        frame.unit,
        frame.timestamp,
        None if frame.pose == _ORIGIN else frame.pose,
        bool(frame.clipped),
        None if frame.time_offsets is None else frame.time_offsets.tolist(),
        None if frame.arrived is None else frame.arrived.tolist(),
    )
    return header, np.ascontiguousarray(frame.samples, SAMPLE_TYPES[name]).data.cast("B")


def frame_from_map(header: FrameMap, payload: Buffer, geometry: Geometry) -> Frame:
    """The frame whose samples are a view of `payload`."""
    dtype = SAMPLE_TYPES.get(header.dtype)
    if dtype is None:
        raise InputError(
            f"{header.dtype[:40]!r} is no sample type. {suggest(header.dtype[:40], SAMPLE_TYPES)}"
        )
    traces, count = geometry.trace_count, geometry.sample_count
    limits.check_frame_size(traces, count, dtype.itemsize)
    size, needed = memoryview(payload).nbytes, traces * count * dtype.itemsize
    if size != needed:
        raise InputError(
            f"{traces} traces of {count} {header.dtype} samples take {needed} bytes, not {size}."
        )
    samples = np.frombuffer(payload, dtype).reshape(traces, count)
    return Frame(
        # ZeroMQ hands over small messages at any address, and compiled kernels assume alignment.
        samples if samples.flags.aligned else samples.copy(),
        geometry,
        scale=header.scale,
        offset=header.offset,
        unit=header.unit,
        index=header.index,
        timestamp=header.timestamp,
        pose=header.pose or _ORIGIN,
        clipped=header.clipped,
        time_offsets=None if header.time_offsets is None else np.array(header.time_offsets),
        arrived=None if header.arrived is None else np.array(header.arrived),
    )


def encode_geometry(geometry: Geometry) -> bytes:
    return pack(geometry_to_map(geometry))


def decode_geometry(data: Buffer) -> Geometry:
    return geometry_from_map(unpack(data, _GEOMETRY, "geometry"))


def encode_run(run: Run) -> bytes:
    return pack(run_to_map(run))


def decode_run(data: Buffer) -> Run:
    return run_from_map(unpack(data, _RUN, "description of the run"))


def encode_frame(frame: Frame) -> tuple[bytes, memoryview]:
    """A frame's header, and a view of its samples as bytes. The geometry travels apart, once."""
    header, payload = frame_to_map(frame)
    return pack(header), payload


def decode_frame(header: Buffer, payload: Buffer, geometry: Geometry) -> Frame:
    """The frame whose samples are a view of `payload`, which must not change afterwards."""
    return frame_from_map(unpack(header, _FRAME, "frame header"), payload, geometry)
