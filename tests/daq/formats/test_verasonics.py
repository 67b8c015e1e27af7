"""Workspaces are written here by the format's own rules, with echoes in closed form."""

import json

import numpy as np
import pytest

import insonify
from commands import refusal, succeeds
from echoes import around, gaussian_burst, peak
from insonify_daq.errors import FileError
from insonify_daq.formats.verasonics import READER

SPEED, FREQUENCY, PITCH = 1500.0, 5e6, 0.25e-3
WAVELENGTH = SPEED / FREQUENCY
PULSE = insonify.Pulse(FREQUENCY, 0.3)
PEAK, LENS, START_DEPTH = 1.7, 0.6e-3, 20.3
ROWS_PER_PERIOD = {"NS200BW": 4, "BS100BW": 2, "BS50BW": 1}
CONTAINERS = ["mat7", "mat73"]


def target(moment):
    return np.array([1.1e-3 + 0.4e-3 * moment, 0, 10e-3 + 0.7e-3 * moment])


def line(count):
    return np.stack([(np.arange(count) - (count - 1) / 2) * PITCH, *np.zeros((4, count))], axis=1)


def arc(count, radius=20e-3):
    table = line(count)
    angle = table[:, 0] / radius
    table[:, 0], table[:, 2], table[:, 3] = radius * np.sin(angle), radius * (np.cos(angle) - 1), angle
    return table


def plane(degrees):
    return lambda xyz: (xyz[:, 0] * np.sin(np.radians(degrees)), np.ones(len(xyz)))


def focused(x, z):
    return lambda xyz: (-np.sign(z) * np.linalg.norm(xyz - (x, 0, z), axis=1), np.ones(len(xyz)))


def single(element):
    return lambda xyz: (np.zeros(len(xyz)), 1.0 * (np.arange(len(xyz)) == element))


def echo(xyz, tx, point, times, pulse=PULSE):
    """The analytic echo on each element, as (time, element)."""
    travel = np.linalg.norm(xyz - point, axis=1) / SPEED
    on = tx["Apod"] != 0
    arrivals = (tx["Delay"] / FREQUENCY + travel)[on] + PEAK / FREQUENCY + 2 * LENS / SPEED
    return gaussian_burst(times[:, None, None] - travel[:, None] - arrivals, pulse) @ tx["Apod"][on]


def times_of(mode, rows):
    row = np.arange(rows)
    periods = row / 4 if mode == "NS200BW" else row // 2 * 2 / ROWS_PER_PERIOD[mode] + row % 2 / 4
    return (2 * START_DEPTH + periods) / FREQUENCY


def workspace(table=None, waves=None, moments=(0,), mode="NS200BW", units="mm", last=None, pulse=PULSE):
    """TX is fired backwards, the connector is shuffled, and the buffer has spare rows and columns."""
    table = line(12) if table is None else table
    waves = waves or (plane(-7), plane(12))
    count, xyz, rows = len(table), table[:, :3], 64 * ROWS_PER_PERIOD[mode]
    size = 1e-3 if units == "mm" else WAVELENGTH
    connector = np.random.default_rng(1).permutation(count + 3)[:count]
    laws = [wave(xyz) for wave in waves]
    tx = [{"waveform": 1.0, "Apod": on, "Delay": (path - path.min()) / WAVELENGTH} for path, on in laws]
    data = np.full((rows * len(tx) + 9, count + 3, len(moments)), 77, np.int16)
    receives, events = [], [{"tx": 1.0, "rcv": 0.0}]
    for frame, moment in enumerate(moments):
        for place, number in enumerate(reversed(range(len(tx)))):
            heard = echo(xyz, tx[number], target(moment), times_of(mode, rows), pulse).real
            data[place * rows : (place + 1) * rows, connector, frame] = np.round(300 * heard)
            receives.append(
                {
                    "bufnum": 1.0,
                    "framenum": frame + 1.0,
                    "mode": 0.0,
                    "Apod": np.ones(count),
                    "startSample": place * rows + 1.0,
                    "endSample": (place + 1.0) * rows,
                    "startDepth": START_DEPTH,
                    "sampleMode": mode,
                    "demodFrequency": 5.0,
                    "decimSampleRate": 20.0,
                    "quadDecim": 4 / ROWS_PER_PERIOD[mode],
                    "samplesPerWave": float(ROWS_PER_PERIOD[mode]),
                }
            )
            events.append({"tx": number + 1.0, "rcv": float(len(receives))})
        events.append({"tx": 0.0, "rcv": 0.0})
    return {
        "RcvData": [data[:, :, 0] if len(moments) == 1 else data],
        "Trans": {
            "frequency": 5.0,
            "units": units,
            "type": float(table[:, 3].any()),
            "numelements": count,
            "ElementPos": table / [size, size, size, 1, 1],
            "elementWidth": 0.2e-3 / size,
            "spacingMm": PITCH * 1e3,
            "lensCorrection": LENS / size,
            "ConnectorES": connector + 1.0,
        },
        "Resource": {
            "Parameters": {"speedOfSound": SPEED},
            "RcvBuffer": {"numFrames": float(len(moments)), **({"lastFrame": float(last)} if last else {})},
        },
        "TW": {"type": "parametric", "Parameters": np.array([5, 0.67, 2, 1]), "peak": PEAK},
        "TX": tx,
        "Receive": receives,
        "Event": events,
    }


@pytest.fixture
def write(save):
    def write(content, kind="mat7"):
        def struct(entries):
            return entries[0] if len(entries) == 1 else tuple(entries)

        return save(
            kind, {k: struct(v) if k in ("TX", "Receive", "Event") else v for k, v in content.items()}
        )

    return write


@pytest.fixture
def read(write):
    """The frames and the notes of a workspace."""

    def read(content, kind="mat7", **options):
        with insonify.open(write(content, kind), **options) as recording:
            return list(recording), " ".join(recording.notes)

    return read


def miss(frame, moment=0):
    x, _, z = target(moment)
    image = insonify.prepare("das", frame, grid=around(x + 0.2e-3, z - 0.3e-3, 1e-3, 50e-6))(frame)
    return np.hypot(*(peak(image) - (x, z)))


def each(entries, **fields):
    for entry in entries:
        entry.update(fields)
        for name in [name for name, value in fields.items() if value is None]:
            del entry[name]


@pytest.mark.parametrize(("kind", "units"), [("mat7", "wavelengths"), ("mat73", "mm")])
def test_a_moving_target_is_followed_through_a_wrapped_buffer_and_a_shuffled_connector(read, kind, units):
    frames, notes = read(workspace(line(32), moments=(2, 0, 1), last=1, units=units), kind)
    assert max(miss(frame, moment) for moment, frame in enumerate(frames)) < 30e-6
    assert (len(frames), frames[0].samples.dtype) == (3, np.int16)
    assert "oldest frame, 2" in notes
    assert "connector=none" in notes


@pytest.mark.parametrize("many", [False, True])
def test_both_containers_and_both_units_read_alike_with_one_entry_or_many(read, many):
    scene = {"waves": [plane(3), plane(9)][: 1 + many], "moments": range(1 + many)}
    content = workspace(**scene)
    if not many:
        content["Event"] = content["Event"][1:2]
    old, new = (read(content, kind)[0] for kind in CONTAINERS)
    assert old == new
    twin = read(workspace(**scene, units="wavelengths"))[0][0].geometry
    for geometry in (old[0].geometry, twin):
        np.testing.assert_allclose(geometry.elements.position, line(12)[:, :3], atol=1e-12)
        np.testing.assert_allclose(geometry.elements.size[:, 0], 0.2e-3)
        assert geometry.transmits[0].pulse.peak_delay == pytest.approx(PEAK / FREQUENCY + 2 * LENS / SPEED)


@pytest.mark.parametrize(
    ("table", "waves"),
    [
        (line(32), [focused(1e-3, 25e-3)]),
        (line(32), [focused(-1e-3, -6e-3)]),
        (line(32), [single(element) for element in (2, 13, 29)]),
        (arc(32), [focused(0, -20e-3)]),
    ],
    ids=["focused", "diverging", "single elements", "curved"],
)
def test_each_kind_of_transmit_puts_the_target_where_it_is(read, table, waves):
    (frame,), _ = read(workspace(table, waves))
    assert miss(frame) < 50e-6
    np.testing.assert_allclose(frame.geometry.elements.direction[:, 0], np.sin(table[:, 3]), atol=1e-12)


@pytest.mark.parametrize("count", [1, 60, 96])
def test_any_number_of_elements_keeps_its_samples(read, count):
    content = workspace(line(count), [single(0)])
    (frame,), _ = read(content, "mat73")
    truth = echo(line(count)[:, :3], content["TX"][0], target(0), frame.times)
    np.testing.assert_allclose(frame.samples, 300 * truth.real.T, atol=0.51)


@pytest.mark.parametrize("mode", ["BS100BW", "BS50BW"])
def test_baseband_pairs_become_the_iq_of_the_echo(read, mode):
    pulse = insonify.Pulse(FREQUENCY, 0.15)  # narrow, so that one pair in two periods holds its band
    content = workspace(line(12), [single(3)], mode=mode, pulse=pulse)
    (frame,), notes = read(content)
    truth = echo(line(12)[:, :3], content["TX"][0], target(0), frame.times, pulse).T
    carrier = np.exp(2j * np.pi * FREQUENCY * frame.times)
    np.testing.assert_allclose(frame.samples * carrier, 300 * truth, atol=2)
    assert "conjugate=true" in notes
    assert "phase_zero=time-zero" in notes
    (raw,), _ = read(content, phase_zero="time-zero", conjugate=True)
    np.testing.assert_allclose(raw.samples.conj(), frame.samples * carrier[0], atol=1e-2)


def test_an_unknown_sample_mode_or_a_disputed_rate_is_asked_for(read):
    content = workspace()
    expected, _ = read(content)
    each(content["Receive"], sampleMode="BS67BW")
    with pytest.raises(FileError, match=r"'BS67BW'.*sample_mode=rf"):
        read(content)
    each(content["Receive"], samplesPerWave=3.0)
    with pytest.raises(FileError, match=r"20 MHz.*15 MHz.*sampling_frequency="):
        read(content, sample_mode="rf")
    assert read(content, sample_mode="rf", sampling_frequency="20 MHz")[0] == expected


@pytest.mark.parametrize("mode", ["NS200BW", "BS50BW"])
def test_the_rate_is_found_without_quad_decim(read, mode):
    content = workspace(mode=mode)
    expected, _ = read(content)
    assert read(content, sampling_frequency=expected[0].geometry.sampling_frequency)[0] == expected
    for field in ("quadDecim", "samplesPerWave"):
        each(content["Receive"], **{field: None})
        frames, notes = read(content)
        assert frames == expected
        assert "no quadDecim" in notes


def test_the_disputed_lens_and_wavelength_can_be_chosen(read):
    content = workspace()
    content["TW"]["Parameters"][0] = 4

    def timing(**options):
        (frame,), notes = read(content, **options)
        return (frame.geometry.transmits[0].pulse.peak_delay, frame.geometry.start_time), notes

    usual, notes = timing()
    assert usual == pytest.approx((PEAK / 5e6 + 2 * LENS / SPEED, 2 * START_DEPTH / 5e6))
    assert "lens_unit=wavelengths" in notes
    assert "wavelength_from=transmit" in notes
    other, notes = timing(lens_unit="wavelengths", wavelength_from="transmit")
    assert other == pytest.approx(((PEAK + 2 * 0.6) / 4e6, 2 * START_DEPTH / 4e6))
    assert "lens_unit" not in notes
    assert timing(delay="0.25 us")[0][0] == 0.25e-6


def test_columns_that_were_already_reordered_and_connectors_that_disagree(read):
    content = workspace()
    expected, _ = read(content)
    trans = content["Trans"]
    trans["Connector"], trans["ConnectorES"] = trans["ConnectorES"], np.arange(1.0, 13)
    with pytest.raises(FileError, match="connector=ConnectorES or"):
        read(content)
    assert read(content, connector="Connector")[0] == expected
    del trans["ConnectorES"]
    content["RcvData"] = content["RcvData"][0][:, trans["Connector"].astype(int) - 1]
    frames, notes = read(content)
    assert frames == expected == read(content, connector="none")[0]
    assert "taken to be in element order" in notes


def test_a_multiplexed_probe_is_read_by_its_table_or_by_its_first_element(read):
    content = workspace(waves=[single(5)])
    (whole,), _ = read(content)
    active = np.arange(3, 11)
    content["RcvData"] = [np.zeros((256, 8), np.int16)]
    content["RcvData"][0][:, active % 8] = whole.samples[active].T
    content["Trans"]["ConnectorES"] = np.arange(12) % 8 + 1.0
    each(content["TX"], aperture=4.0, Apod=content["TX"][0]["Apod"][active], Delay=np.zeros(8))
    each(content["Receive"], aperture=4.0, Apod=np.ones(8))
    with pytest.raises(FileError, match="multiplexer=first-element"):
        read(content)
    (by_run,), _ = read(content, multiplexer="first-element")
    content["Trans"]["HVMux"] = {"ApertureES": np.zeros((12, 5))}
    content["Trans"]["HVMux"]["ApertureES"][active, 3] = active % 8 + 1
    assert read(content, "mat73")[0] == [by_run]
    assert by_run.geometry.transmits == whole.geometry.transmits
    np.testing.assert_array_equal(by_run.geometry.trace_receiver, active)
    np.testing.assert_array_equal(by_run.samples, whole.samples[active])


def accumulating(waves):
    content = workspace(waves=waves)
    content["Receive"][1].update(mode=1.0, startSample=1.0, endSample=256.0)
    return content


def test_accumulating_receives_make_one_acquisition_of_all_their_transmits(read):
    (frame,), notes = read(accumulating([single(2), single(7)]))
    assert [list(transmit.elements) for transmit in frame.geometry.transmits] == [[2, 7]]
    assert "Accumulating" in notes
    inverted = accumulating([plane(5), plane(5)])
    inverted["TW"] = (inverted["TW"], {**inverted["TW"], "Parameters": np.array([5, 0.67, 2, -1])})
    inverted["TX"][0]["waveform"] = 2.0
    each(inverted["Receive"], demodFrequency=10.0)
    (frame,), notes = read(inverted)
    assert frame.geometry.transmits[0].pulse.center_frequency == 10e6
    assert "opposite sign" in notes
    mixed = accumulating([plane(-7), plane(12)])
    with pytest.raises(FileError, match="accumulated=first"):
        read(mixed)
    assert read(mixed, accumulated="first")[0][0].geometry.transmits == (
        read(workspace())[0][0].geometry.transmits[0],
    )


def test_silent_channels_passive_events_and_other_sample_rates(read):
    content = workspace(waves=[plane(0), plane(4), plane(8)])
    content["Receive"][0]["Apod"][:5] = 0
    content["Event"][2]["tx"] = 0.0
    content["Receive"][2].update(sampleMode="BS100BW", quadDecim=2.0, samplesPerWave=2.0)
    (frame,), notes = read(content)
    assert list(frame.geometry.trace_receiver) == [*range(5, 12), *range(12)]
    assert [len(transmit.elements) for transmit in frame.geometry.transmits] == [12, 0]
    assert "1 (between 3 and 3)" in notes
    assert read(content, acquisitions="3")[0][0].geometry.is_iq


def test_a_buffer_that_is_not_full_has_no_empty_frames(read):
    content = workspace(moments=(0, 1, 2), last=2)
    stored, _ = read(content, last_frame=0)
    content["RcvData"][0][:, :, 2] = 0
    frames, notes = read(content)
    assert frames == stored[:2]
    assert "not yet full" in notes


def test_a_second_buffer_and_a_frame_unlike_the_others_are_opened_by_name(read):
    content = workspace(moments=(0, 1))
    (_, second), _ = read(content)
    content["Event"][4]["tx"] = 1.0
    with pytest.raises(FileError, match="buffer_frame=2"):
        read(content)
    np.testing.assert_array_equal(read(content, buffer_frame=2)[0][0].samples, second.samples)
    content["RcvData"] = [content["RcvData"][0][:, :, frame] for frame in (0, 1)]
    content["Resource"]["RcvBuffer"] = ({"numFrames": 1.0}, {"numFrames": 1.0})
    each(content["Receive"][2:], bufnum=2.0, framenum=1.0)
    assert "buffer 1 is read" in read(content)[1]
    np.testing.assert_array_equal(read(content, "mat73", buffer=2)[0][0].samples, second.samples)


@pytest.mark.parametrize("kind", CONTAINERS)
def test_half_a_workspace_says_what_is_missing_and_opens_with_the_other_half(write, read, kind):
    content = workspace()
    expected, _ = read(content)
    samples = write({"RcvData": content.pop("RcvData")}, kind)
    structs = write(content, kind)
    assert "lacks Trans, Resource, TW, TX, Receive, Event. After VSX" in refusal("info", samples)
    assert "lacks RcvData (the samples). After VSX has run, save" in refusal("info", structs)
    with insonify.open(samples, workspace=structs) as recording:
        assert list(recording) == expected
    assert (
        json.loads(succeeds("info", samples, "--read", f"workspace={structs}", "--json").out)["traces"] == 24
    )


def test_without_events_the_order_is_only_taken_when_asked_for(read):
    content = workspace()
    expected, _ = read(content)
    del content["Event"]
    content["TX"].reverse()
    with pytest.raises(FileError, match=r"lacks Event.*pairing=order"):
        read(content)
    assert read(content, pairing="order")[0] == expected


@pytest.mark.parametrize(
    ("struct", "fields", "message"),
    [
        ("Receive", {"endSample": 1e9}, r"Receive\(1\).endSample is 1e\+09"),
        ("Receive", {"startSample": None}, "startSample is missing.*After VSX"),
        ("Receive", {"startSample": 2.0}, "echoes are mixed"),
        ("Event", {"tx": 9.0}, r"Event\(2\).tx is 9"),
        ("TX", {"Delay": np.zeros(5)}, "5 values for 12 elements"),
        ("Trans", {"units": "wavelengths"}, "spacingMm fits positions in mm"),
        ("Trans", {"type": 4.0}, "row-column"),
        ("Trans", {"ConnectorES": np.ones(12)}, "share a column"),
        ("Trans", {"ConnectorES": np.arange(12.0)}, "ConnectorES names element 0"),
        ("Trans", {"ConnectorES": np.arange(9.0, 21)}, "needs column 20"),
    ],
)
def test_an_inconsistent_workspace_is_refused_by_name(read, struct, fields, message):
    content = workspace()
    each([content[struct]] if struct == "Trans" else content[struct], **fields)
    with pytest.raises(FileError, match=message):
        read(content)


def test_cut_and_altered_bytes_give_a_file_error_or_frames(write):
    path, random, refused = write(workspace(line(2), mode="BS50BW"), "mat6"), np.random.default_rng(0), 0
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    for trial in range(100):
        altered = whole[: random.integers(129, len(whole)) if trial < 10 else None].copy()
        altered[random.integers(128, len(altered), 2)] = random.integers(0, 256, 2)
        path.write_bytes(altered)
        try:
            with READER.read(path) as recording:
                assert np.isfinite(recording[0].samples).all()
        except FileError:
            refused += 1
    assert 10 <= refused < 100


@pytest.mark.parametrize("kind", CONTAINERS)
def test_one_frame_of_a_long_buffer_costs_the_memory_of_about_one(write, peak_memory, kind):
    content = workspace(waves=[single(0)], moments=range(24), last=5)
    each(content["Receive"], endSample=2.0**15)
    content["RcvData"] = [np.ones((2**15, 15, 24), np.int16)]
    path = write(content, kind)

    def one_frame():
        with READER.read(path) as recording:
            assert recording[7].samples.shape == (12, 2**15)

    assert peak_memory(one_frame) < 4 * 2**15 * 15 * 2
