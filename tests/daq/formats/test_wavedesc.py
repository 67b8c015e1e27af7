import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from insonify_daq.errors import FileError
from insonify_daq.formats.scopes.wavedesc import decode_descriptor, decode_waveform

RAMP = np.arange(-128, 128)


def made(order="<", width=2, segments=1, text=b"", changes=()):
    samples = RAMP.astype(f"{order}i{width}").tobytes()
    times = [value for k in range(segments) for value in (k * 1e-3, -k * 1e-9)] if segments > 1 else []
    block = bytearray(346)
    fields = [
        (0, "16s16shh", b"WAVEDESC", b"LECROY_2_3", width - 1, order == "<"),
        (36, "7i", 346, len(text), 0, 8 * len(times), 0, 0, len(samples)),
        (116, "i", len(RAMP)),
        (144, "i", segments),
        (156, "2f", 0.5, 1.0),
        (176, "fd", 1e-8, -5e-8),
    ]
    for position, form, *values in [*fields, *changes]:
        struct.pack_into(order + form, block, position, *values)
    block += text + struct.pack(f"{order}{len(times)}d", *times) + samples
    return b"C1:WF ALL,#9%09d" % len(block) + block + b"\n"


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("width", [1, 2])
def test_a_sequence_is_read_in_each_width_and_byte_order(order, width):
    waveform = decode_waveform(made(order, width, segments=4, text=b"a note"))
    assert waveform.codes.dtype == np.int16
    np.testing.assert_array_equal(waveform.volts(), RAMP.reshape(4, -1) / 2 - 1)
    np.testing.assert_allclose(waveform.start_times, [0, -1e-9, -2e-9, -3e-9])
    np.testing.assert_allclose(waveform.trigger_times, [0, 1e-3, 2e-3, 3e-3])
    assert waveform.descriptor.interval == 1e-8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ((116, "i", 2**31 - 1), "do not make"),
        ((40, "i", -4), "impossible"),
        ((40, "i", 2**30), "holds none"),
        ((144, "i", 3), "3 segments"),
        ((176, "f", float("nan")), "not a number"),
        ((316, "h", 2), "record type 2"),
        ((16, "16s", b"OTHER"), "template 'OTHER'"),
    ],
)
def test_impossible_descriptors_are_refused(change, message):
    with pytest.raises(FileError, match=message):
        decode_waveform(made(changes=[change]))


@given(st.integers(0, 420), st.binary(min_size=1, max_size=4), st.integers(0, 1000))
def test_damage_gives_a_waveform_or_a_file_error(position, junk, length):
    data = bytearray(made(segments=2))
    data[position : position + len(junk)] = junk
    try:
        waveform = decode_waveform(bytes(data[:length]))
    except FileError:
        return
    assert waveform.codes.size == len(RAMP)


@pytest.mark.parametrize(
    ("name", "shape", "interval"),
    [("pulse", (1, 502), 1e-9), ("pulse_sequence", (20, 502), 1e-9), ("issue_1", (1, 100002), 1e-7)],
)
def test_real_files_agree_with_lecroyscope(data, name, shape, interval):
    content = (data / "scope" / "lecroy" / f"{name}.trc").read_bytes()
    waveform, theirs = decode_waveform(content), pytest.importorskip("lecroyscope").Trace(content)
    assert (waveform.codes.shape, waveform.descriptor.interval) == (shape, interval)
    np.testing.assert_allclose(waveform.volts(), np.reshape(theirs.voltage, shape), atol=1e-6)
    assert waveform.start_times[0] == pytest.approx(theirs.time[0], abs=1e-15)


def test_real_files_give_their_known_values(data):
    pulse, sequence, long = (
        decode_waveform((data / "scope" / "lecroy" / f"{name}.trc").read_bytes())
        for name in ("pulse", "pulse_sequence", "issue_1")
    )
    assert pulse.start_times[0] == pytest.approx(-120.745e-9, abs=1e-12)
    assert (pulse.volts().min(), pulse.volts().max()) == pytest.approx((-1.33591, 2.50394), abs=1e-5)
    assert (sequence.volts().min(), sequence.volts().max()) == pytest.approx((-1.4319, 2.56794), abs=1e-5)
    assert sequence.start_times[:2] == pytest.approx([-364.579e-9, -364.329e-9], abs=1e-12)
    assert long.volts()[0, 0] == pytest.approx(0.329983, abs=1e-6)


def test_a_file_with_only_a_descriptor_says_so(data):
    content = (data / "scope" / "lecroy" / "header.trc").read_bytes()
    assert decode_descriptor(content).segments * decode_descriptor(content).points == 400400
    with pytest.raises(FileError, match="announces 400400 points and holds none"):
        decode_waveform(content)
