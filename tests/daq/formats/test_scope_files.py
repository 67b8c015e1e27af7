import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scope_files
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.scopes import isf, trc, wfm
from insonify_daq.formats.scopes.capture import Capture, ScopeOptions, as_recording

READERS = (trc.READER, isf.READER, wfm.READER)
CODES = np.arange(120, dtype=np.int16).reshape(3, 40)
WHOLE = {
    trc.READER: scope_files.trc(CODES, (0, 1e-9, 2e-9)),
    isf.READER: scope_files.isf(CODES),
    wfm.READER: scope_files.wfm(CODES),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("scope") / "saved"

    def read(content, reader=None, **options):
        path.write_bytes(content)
        (reader,) = [reader] if reader else [each for each in READERS if each.recognises(path)]
        return reader.read(path, **options)

    return read


def values(recording):
    return np.concatenate([frame.samples.astype(float) * frame.scale + frame.offset for frame in recording])


def starts(recording):
    offsets = [frame.time_offsets if frame.time_offsets is not None else [0] for frame in recording]
    return recording.run.geometry.start_time + np.concatenate(offsets)


@pytest.mark.parametrize(
    ("name", "shape", "interval", "start", "extremes"),
    [
        ("lecroy/pulse.trc", (1, 502), 1e-9, -120.745e-9, (-1.33591, 2.50394)),
        ("lecroy/pulse_sequence.trc", (20, 502), 1e-9, -364.579e-9, (-1.4319, 2.56794)),
        ("tektronix/example.isf", (1, 10000), 0.4e-9, -1.6012e-6, (-7.3, 17.1)),
    ],
)
def test_real_files_have_their_published_values(data, read, name, shape, interval, start, extremes):
    recording = read((data / "scope" / name).read_bytes())
    volts = values(recording)
    assert volts.shape == shape
    assert recording.run.geometry.sampling_frequency == pytest.approx(1 / interval)
    assert starts(recording)[0] == pytest.approx(start, abs=1e-12)
    assert (volts.min(), volts.max()) == pytest.approx(extremes, abs=1e-5)


def test_a_real_sequence_keeps_each_trigger(data):
    recording = trc.READER.read(data / "scope/lecroy/pulse_sequence.trc")
    assert starts(recording)[1] == pytest.approx(-364.329e-9, abs=1e-12)
    assert recording[1].timestamp - recording[0].timestamp == pytest.approx(7.458e-3, abs=1e-6)


def test_a_long_real_record_opens_and_a_lone_descriptor_does_not(data):
    recording = trc.READER.read(data / "scope/lecroy/issue_1.trc")
    assert values(recording).shape == (1, 100002)
    assert values(recording)[0, 0] == pytest.approx(0.329983, abs=1e-6)
    assert recording.run.geometry.sampling_frequency == pytest.approx(1e7)
    with pytest.raises(FileError, match=r"header\.trc.*announces 400400 points and holds none"):
        trc.READER.read(data / "scope/lecroy/header.trc")


def test_a_real_wfm_equals_the_csv_that_the_scope_made_of_it(data):
    times, volts = np.loadtxt(data / "scope/tektronix/analog_waveform.csv", delimiter=",", skiprows=14).T
    recording = wfm.READER.read(data / "scope/tektronix/analog_waveform.wfm")
    np.testing.assert_allclose(values(recording)[0], volts, atol=1e-9)
    np.testing.assert_allclose(recording[0].times, times, rtol=0, atol=1e-14)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("version", "kind"), [(1, "i2"), (1, "f4"), (2, "i2"), (2, "i4"), (3, "i1"), (3, "u1"), (3, "f8")]
)
def test_fast_frames_lose_their_extra_points_and_keep_their_triggers(read, version, kind, order):
    recording = read(scope_files.wfm(CODES.astype(kind), (0.5, 0.25, 0.75), 1e-6, 1e-8, version, order))
    np.testing.assert_allclose(values(recording), CODES * 2e-3 + 0.5)
    np.testing.assert_allclose(starts(recording), [1.005e-6, 1.0025e-6, 1.0075e-6])
    assert recording[2].timestamp == 10**9 + 2 / 1024


def test_a_summary_frame_is_no_position(read):
    recording = read(scope_files.wfm(CODES, summary=1), step=1e-3)
    assert recording[0].samples.shape == (2, 40)
    assert "summary" in recording.notes[0]


@given(
    st.sampled_from(["i1", "u1", "i2", "u2", "f4"]), st.sampled_from("<>"), st.booleans(), st.integers(2, 120)
)
def test_an_isf_is_read_in_each_encoding_and_spelling(read, kind, order, short, count):
    codes = np.arange(count).astype(kind)
    recording = read(scope_files.isf(codes, 2e-6, 1e-8, order, short), channel=3)
    np.testing.assert_allclose(values(recording)[0], (np.arange(count) - 10) * 2e-3 + 0.5)
    np.testing.assert_allclose(recording[0].times, 2e-6 + 1e-8 * np.arange(count))


@pytest.mark.parametrize(("order", "kind"), [("<", "i1"), (">", "i2")])
def test_a_sequence_is_frames_or_with_a_step_one_scan(read, order, kind):
    content = scope_files.trc(CODES.astype(kind), (1e-9, 4e-9, -2e-9), gain=0.5, offset=1, order=order)
    frames, scan = read(content), read(content, step="-2mm")
    assert (len(frames), len(scan)) == (3, 1)
    assert any("--step 1mm" in note for note in frames.notes)
    assert frames[1].timestamp == pytest.approx(86401.501, abs=1e-6)
    np.testing.assert_allclose(scan[0].geometry.elements.position[:, 0], [0, -2e-3, -4e-3])
    for recording in (frames, scan):
        np.testing.assert_allclose(values(recording), CODES / 2 - 1)
        np.testing.assert_allclose(starts(recording), [1e-9, 4e-9, -2e-9])


def test_padding_is_left_out_without_moving_the_rest(read):
    record = read(scope_files.trc(CODES[0], gain=1, changes=[(124, "2i", 3, 30)]))
    np.testing.assert_allclose(record[0].times, values(record)[0] * 1e-8)
    stopped = read(scope_files.trc(CODES, (0, 0, 0), changes=[(128, "i", 90)]))
    assert (record[0].samples.size, len(stopped)) == (28, 2)
    assert "marked as measured" in stopped.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (scope_files.trc(CODES[0], changes=[(244, "2s", b"Hz")]), "'Hz', so it is no trace in time"),
        (scope_files.trc(CODES[0], changes=[(136, "i", 4)]), "Points were left out"),
        (scope_files.trc(CODES, (0, 0, 1.0)), "start up to 1 s apart"),
        (scope_files.isf(CODES, PT_Fmt="ENV"), "pairs of extremes"),
        (scope_files.isf(CODES, ENCdg="ASCII"), "not binary"),
        (scope_files.isf(CODES, NR_Pt=10**12), "do not make 240 bytes"),
        (scope_files.isf(CODES, XINcr="fast"), "XINCR is 'fast'"),
        (scope_files.isf(np.array([1, np.nan], "f4")), "1 NaN"),
        (scope_files.wfm(CODES, storage=1), "pairs"),
        (scope_files.wfm(CODES, version=4), "version 4"),
        (WHOLE[wfm.READER][:72] + b"\xff" * 4 + WHOLE[wfm.READER][76:], "4294967296 frames"),
        *((content[:-20], "announces .* points and holds") for content in WHOLE.values()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_whole_trace_is_refused_by_name(read, content, message):
    with pytest.raises(FileError, match=f"saved.*{message}"):
        read(content)


@pytest.mark.parametrize("reader", READERS, ids=lambda reader: reader.name)
@given(st.data())
def test_damage_gives_finite_frames_or_a_file_error(read, reader, draws):
    content = bytearray(WHOLE[reader])
    position = draws.draw(st.integers(0, len(content) - 240))
    junk = draws.draw(st.binary(min_size=1, max_size=4))
    content[position : position + len(junk)] = junk
    length = draws.draw(st.just(len(content)) | st.integers(0, len(content)))
    try:
        frames = list(read(bytes(content[:length]), reader))
    except FileError:
        return
    assert all(np.isfinite(frame.volts()).all() for frame in frames)


@pytest.mark.parametrize("reader", [trc.READER, wfm.READER], ids=lambda reader: reader.name)
def test_one_segment_of_a_large_file_costs_little_memory(tmp_path, reader):
    codes = (np.arange(400)[:, None] + np.arange(10000) % 7).astype(np.int16)
    path = tmp_path / "large"
    path.write_bytes(scope_files.trc(codes, [0] * 400) if reader is trc.READER else scope_files.wfm(codes))
    reader.read(path)
    tracemalloc.start()
    try:
        frame = reader.read(path)[321]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(frame.samples[0], codes[321])
    assert peak < codes.nbytes / 8


def table(samples=CODES[None], channels=("CH2", "CH3", "Sync"), **options):
    capture = Capture(samples, 0.0, 1e-8, channels=channels)
    return as_recording(Path("table"), "test", capture, ScopeOptions(**options))


@pytest.mark.parametrize(("channel", "row"), [(None, 0), (2, 0), ("c3", 1), ("sync", 2)])
def test_a_channel_is_chosen_by_its_name_before_its_place(channel, row):
    np.testing.assert_array_equal(table(channel=channel)[0].samples[0], CODES[row])


def test_a_channel_that_was_not_saved_is_never_replaced_by_another():
    with pytest.raises(InputError, match=r"no channel 1\. Choose from: CH2, CH3, Sync"):
        table(channel=1)


@pytest.mark.parametrize("count", [2, 60, 96])
def test_columns_are_positions_given_a_step(count):
    samples = np.random.default_rng(0).normal(size=(1, count, 50))
    assert any("--step 1mm" in note for note in table(samples, ()).notes)
    geometry = table(samples, (), step=1e-3, offset=4e-3, delay=1e-6)[0].geometry
    x = geometry.elements.position[:, 0]
    np.testing.assert_allclose(x[geometry.trace_receiver], np.arange(count) * 1e-3 + 2e-3)
    assert x[geometry.transmits[-1].elements] == pytest.approx((count - 3) * 1e-3)
    assert geometry.transmits[0].pulse.peak_delay == 1e-6


def test_a_flat_line_opens_and_one_trace_takes_no_step():
    flat = np.full((1, 1, 30), 0.1)
    assert "flat" in table(flat, ()).notes[-1]
    with pytest.raises(InputError, match=r"one trace.*folder"):
        table(flat, (), step=1e-3)


def test_an_absurd_trigger_time_is_no_date(read):
    content = WHOLE[trc.READER].replace(np.float64(2e-3).tobytes(), np.float64(1e300).tobytes())
    assert [frame.timestamp for frame in read(content)] == [0, 0, 0]
