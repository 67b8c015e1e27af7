from contextlib import suppress
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from insonify_daq import encoding, limits
from insonify_daq.errors import InputError
from insonify_daq.model import Frame, Pose
from runs import plain_frame, plain_run, rich_frame, rich_run

LEAST = {
    "elements": {"position": [[0, 0, 0]]},
    "pulses": [{"center_frequency": 5_000_000}],
    "transmits": [{"elements": [0]}],
    "trace_transmit": [0],
    "trace_receiver": [0],
    "sampling_frequency": 50e6,
    "sample_count": 8,
}


def test_every_field_of_a_run_and_its_frames_comes_back():
    run = rich_run()
    assert encoding.decode_run(encoding.encode_run(run)) == run
    assert encoding.decode_geometry(encoding.encode_geometry(run.geometry)) == run.geometry
    for frame in rich_frame(run, 0), rich_frame(run, 1):
        assert encoding.decode_frame(*encoding.encode_frame(frame), run.geometry) == frame


@pytest.mark.parametrize("name", encoding.SAMPLE_TYPES)
def test_samples_keep_their_type_and_are_not_copied(name):
    geometry = replace(plain_run().geometry, demodulation_frequency=1e6 * name.startswith("complex"))
    frame = Frame(np.arange(8).astype(name)[None], geometry)
    decoded = encoding.decode_frame(*encoding.encode_frame(frame), geometry)
    assert decoded == frame
    assert decoded.samples.dtype == name
    assert np.shares_memory(decoded.samples, frame.samples)


def test_strided_samples_and_numpy_scalars_are_sent_as_plain_values():
    samples = np.arange(20, dtype=">i2").reshape(5, 4).T
    frame = Frame(
        samples, rich_run().geometry, index=np.int64(3), pose=Pose(np.float32(0.5)), clipped=np.True_
    )
    header, payload = encoding.encode_frame(frame)
    assert bytes(payload[:4]) == b"\x00\x00\x04\x00"
    assert msgpack.unpackb(header)["pose"]["x"] == 0.5
    assert encoding.decode_frame(header, payload, frame.geometry) == frame


def test_samples_at_an_odd_address_are_aligned():
    frame = plain_frame(plain_run(), 0)
    header, payload = encoding.encode_frame(frame)
    decoded = encoding.decode_frame(header, memoryview(b"x" + bytes(payload))[1:], frame.geometry)
    assert decoded == frame
    assert decoded.samples.flags.aligned


def test_optional_keys_have_defaults_and_unknown_ones_are_ignored():
    assert encoding.decode_geometry(msgpack.packb(LEAST | {"colour": "red"})) == plain_run().geometry


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sample_count": 2**40}, "limit"),
        ({"sample_count": "8"}, "sample_count"),
        ({"pulses": []}, "missing pulse"),
        ({"pulses": [{"center_frequency": -1}]}, "centre frequency"),
        ({"trace_receiver": [1]}, "names element 1"),
        ({"trace_transmit": [0, 0]}, "differ in length"),
        ({"trace_transmit": [2**40]}, "must be numbers"),
        ({"elements": {"position": []}}, "shape"),
        ({"transmits": [{"elements": [0], "delays": [0, 1]}]}, "delays"),
    ],
)
def test_a_wrong_geometry_is_refused_with_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        encoding.decode_geometry(msgpack.packb(LEAST | change))


@pytest.mark.parametrize(
    ("change", "size", "message"),
    [({"dtype": "object"}, 64, "no sample type"), ({}, 15, "16 bytes, not 15"), ({"index": -1}, 16, "index")],
)
def test_a_wrong_frame_is_refused_with_the_cause(change, size, message):
    header = msgpack.packb({"index": 0, "dtype": "int16"} | change)
    with pytest.raises(InputError, match=message):
        encoding.decode_frame(header, bytes(size), plain_run().geometry)


def test_a_header_past_the_limit_is_neither_written_nor_read(monkeypatch):
    data = encoding.encode_run(rich_run())
    monkeypatch.setattr(limits, "HEADER_BYTES", len(data) - 1)
    with pytest.raises(InputError, match="limit"):
        encoding.decode_run(data)
    with pytest.raises(InputError, match="limit"):
        encoding.encode_run(rich_run())


@given(st.randoms(use_true_random=True))
def test_mangled_bytes_raise_only_our_own_error(random):
    data = bytearray(encoding.encode_run(rich_run()))
    with pytest.raises(InputError):
        encoding.decode_run(data[: random.randrange(len(data))])
    data[random.randrange(len(data))] = random.randrange(256)
    with suppress(InputError), np.errstate(all="ignore"):
        encoding.decode_run(data)
