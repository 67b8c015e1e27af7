import itertools

import h5py
import numpy as np
import pytest

from insonify_daq.errors import FileError, InputError, InsonifyError

KINDS = ["mat7", "mat73", "h5", "npz"]
RF = np.random.default_rng(2).integers(-999, 999, (2, 3, 3, 7), np.int16)  # frame, transmit, receiver, time
RATE = 'sampling_frequency = "20 MHz"\nstart_time = "0 us"'
LINEAR = 'kind = "linear"\npitch = "1 mm"'
FULL = '[sequence]\nkind = "full-matrix"'
WATER = '[medium]\nspeed = "1500 m/s"'


def layout(axes="transmit receiver time", source="rf", samples=RATE, probe=LINEAR, rest=FULL):
    return (
        f'[samples]\nfrom = "{source}"\naxes = {axes.split()}\n{samples}\n'
        f'[probe]\ncenter_frequency = "5 MHz"\n{probe}\n{rest}\n'
    )


def waves(time_zero, angles='["-10 deg", "0 deg", "20 deg"]'):
    return f'[sequence]\nkind = "plane-waves"\nangles = {angles}\ntime_zero = "{time_zero}"\n{WATER}'


def pairs(geometry):
    traces = zip(geometry.trace_transmit, geometry.trace_receiver, strict=True)
    return [(geometry.transmits[transmit].elements[0], receiver) for transmit, receiver in traces]


@pytest.mark.parametrize("kind", KINDS)
def test_axes_may_be_stored_in_any_order(save, open_as, kind):
    names = np.array(["frame", "transmit", "receiver", "time"])
    orders = list(itertools.permutations(range(4)))
    path = save(kind, {f"rf{number}": RF.transpose(order) for number, order in enumerate(orders)})
    for number, order in enumerate(orders):
        recording = open_as(path, layout(" ".join(names[list(order)]), f"rf{number}"))
        np.testing.assert_array_equal([f.samples for f in recording], RF.reshape(2, 9, 7), strict=True)
    assert (recording[1].index, recording[1].unit) == (1, "count")
    assert pairs(recording[0].geometry) == list(itertools.product(range(3), repeat=2))


@pytest.mark.parametrize("kind", ["mat7", "mat73"])
@pytest.mark.parametrize("source", ["cells{frame}{transmit}", "s.runs({frame}).shots{transmit}"])
def test_cells_and_struct_arrays_are_axes(save, open_as, kind, source):
    cells = [[shot.T for shot in frame] for frame in RF]
    path = save(kind, {"cells": cells, "s": {"runs": tuple({"shots": frame} for frame in cells)}})
    recording = open_as(path, layout("time receiver", source))
    np.testing.assert_array_equal([f.samples for f in recording], RF.reshape(2, 9, 7), strict=True)


@pytest.mark.parametrize("kind", ["h5", "npz"])
def test_numbered_arrays_are_in_natural_order_and_share_a_type(save, open_as, kind):
    content = {
        f"frame_{f}/shot_{t + 9}": RF[i, t] + (0.5 if t else 0)
        for i, f in enumerate((2, 10))
        for t in range(3)
    }
    frame = open_as(save(kind, content), layout("receiver time", "frame_{frame}/shot_{transmit}"))[1]
    expected = (RF[1] + [[[0]], [[0.5]], [[0.5]]]).reshape(9, 7).astype(np.float32)
    np.testing.assert_array_equal(frame.samples, expected, strict=True)


@pytest.mark.parametrize("kind", ["mat7", "mat73"])
def test_matlab_may_drop_the_axis_of_a_single_frame(save, open_as, kind):
    recording = open_as(save(kind, {"rf": RF[0]}), layout("transmit receiver time frame"))
    np.testing.assert_array_equal([f.samples for f in recording], RF[:1].reshape(1, 9, 7))


@pytest.mark.parametrize("count", [1, 60, 96])
def test_full_and_half_matrices_of_any_size(save, open_as, count):
    full = list(itertools.product(range(count), repeat=2))
    for kind, expected in (("full", full), ("half", [(t, r) for t, r in full if t <= r])):
        path = save("mat7", {"rf": np.ones((5, len(expected)))})
        geometry = open_as(path, layout("time trace", rest=f'[sequence]\nkind = "{kind}-matrix"'))[0].geometry
        assert pairs(geometry) == expected
        np.testing.assert_allclose(
            geometry.elements.position[[0, -1], 0], np.array([-1, 1]) * (count - 1) / 2e3
        )


def test_listed_pairs_on_a_ring(save, open_as):
    path = save("npz", {"rf": RF[0, 0], "table": np.uint8([[4, 2], [1, 3], [4, 1]])})
    rest = (
        '[sequence]\nkind = "pairs"\nnumbered_from = 1\n'
        'transmitters = { from = "table", column = 1 }\nreceivers = { from = "table", column = 2 }'
    )
    ring = 'kind = "ring"\nradius = "5 cm"\nelements = 4'
    geometry = open_as(path, layout("trace time", probe=ring, rest=rest))[0].geometry
    assert pairs(geometry) == [(3, 1), (0, 2), (3, 0)]
    np.testing.assert_allclose(geometry.elements.position[:2], [[0.05, 0, 0], [0, 0, 0.05]], atol=1e-12)


def test_only_some_elements_fire_at_stated_positions(save, open_as):
    path = save("h5", {"rf": RF[0, :2], "xz": [[10, 12, 17], [0, 1, 2]]})
    probe = (
        'kind = "positions"\nx = {from = "xz", row = 1, unit = "mm"}\nz = {from = "xz", row = 2, unit = "cm"}'
    )
    rest = f"{FULL}\ntransmitters = [0, 2]\nnumbered_from = 0"
    geometry = open_as(path, layout(probe=probe, rest=rest))[0].geometry
    np.testing.assert_allclose(geometry.elements.position * 1e3, [[10, 0, 0], [12, 0, 10], [17, 0, 20]])
    assert pairs(geometry) == list(itertools.product((0, 2), range(3)))


@pytest.mark.parametrize("convention", ["first-firing", "origin", "array-center", "delays"])
@pytest.mark.parametrize("degrees", [-15, 20])
def test_every_time_zero_puts_an_echo_at_the_same_sample(save, open_as, convention, degrees):
    """One shot, whose first element fires 2 µs before sample 0, described on four clocks."""
    x, slope = np.arange(60) * 1e-3, np.sin(np.radians(degrees)) / 1500
    after_first = x * slope - (x * slope).min()
    zero = {"first-firing": 0, "origin": after_first[0], "array-center": after_first.mean(), "delays": -7e-6}
    stored = {"rf": np.ones((9, 60)), "t0": 2e-6 - zero[convention], "d": (after_first + 7e-6)[:, None] * 1e9}
    table = '[sequence]\nkind = "delays"\ndelays = { from = "d", unit = "ns", transpose = true }'
    text = layout(
        "time receiver",
        samples='sampling_frequency = "20 MHz"\nstart_time = { from = "t0", unit = "s" }',
        probe=f'{LINEAR}\norigin = "first-element"',
        rest=table if convention == "delays" else waves(convention, f'"{degrees} deg"'),
    )
    geometry = open_as(save("mat7", stored), text)[0].geometry
    paths = np.hypot(geometry.elements.position[:, 0] - 0.03, 0.02) / 1500
    arrival = (geometry.transmits[0].delays + paths).min() - geometry.start_time
    assert arrival == pytest.approx((after_first + np.hypot(x - 0.03, 0.02) / 1500).min() - 2e-6, abs=1e-12)


def test_nan_in_a_delay_table_marks_an_element_that_does_not_fire(save, open_as):
    path = save("mat7", {"rf": RF[0, :1], "d": np.array([1, np.nan, 2])})
    rest = '[sequence]\nkind = "delays"\ndelays = { from = "d", unit = "us" }'
    (transmit,) = open_as(path, layout(rest=rest))[0].geometry.transmits
    assert (transmit.elements.tolist(), transmit.delays.tolist()) == ([0, 2], [1e-6, 2e-6])


def test_a_raster_in_layers_is_one_frame_in_volts(save, open_as):
    path = save("mat73", {"rf": RF[:, 0], "t": np.arange(7) * 0.05 + 8, "band": 60.0})
    text = layout(
        "x y time",
        samples='times = { from = "t", unit = "µs" }\nscale = "2 mV"\noffset = "-1 V"',
        probe='kind = "single"\nwidth = "6 mm"\ndelay = "1 us"\nbandwidth = { from = "band", unit = "%" }',
        rest='[scan]\nx = ["5 mm", "7 mm"]\ny_step = "-1 mm"\n'
        '[medium]\nspeed = ["1.5 mm/us", "2700 m/s", "6 km/s"]\nthicknesses = ["7 cm", "3 cm"]',
    )
    (frame,) = open_as(path, text)
    geometry, pulse = frame.geometry, frame.geometry.transmits[0].pulse
    for trace, (firing, receiving) in enumerate(pairs(geometry)):
        x, y, _ = geometry.elements.position[receiving] * 1e3
        np.testing.assert_allclose(
            frame.volts()[trace], RF[round((x - 5) / 2), 0, round(-y)] * 2e-3 - 1, atol=1e-6
        )
        assert firing == receiving == trace
    assert (geometry.trace_count, frame.unit, pulse.bandwidth, pulse.peak_delay) == (6, "V", 0.6, 1e-6)
    assert (geometry.start_time, geometry.sampling_frequency) == pytest.approx((8e-6, 20e6))
    assert (*geometry.sound_speeds, *geometry.interfaces) == pytest.approx((1500, 2700, 6000, 0.07, 0.1))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("source", "keys"),
    [
        ("iq", ""),
        ("i", 'imaginary = "q"'),
        ("late", 'phase_zero = "first-sample"'),
        ("mirrored", 'phase_zero = "first-sample"\nconjugate = true'),
    ],
)
def test_every_iq_convention_gives_back_the_rf(save, open_as, kind, source, keys):
    t = 3.3e-6 + np.arange(7) / 8e6
    analytic = np.exp(2j * np.pi * 5e6 * t + 1j * RF[0, :, :, :1])
    iq, late = (analytic * np.exp(-2j * np.pi * 4.6e6 * clock) for clock in (t, t - t[0]))
    path = save(kind, {"iq": iq, "i": iq.real, "q": iq.imag, "late": late, "mirrored": late.conj()})
    keys += '\nsampling_frequency = "8 MHz"\nstart_time = "3.3 us"\ndemodulation_frequency = "4.6 MHz"'
    frame = open_as(path, layout(source=source, samples=keys))[0]
    restored = frame.samples * np.exp(2j * np.pi * frame.geometry.demodulation_frequency * frame.times)
    np.testing.assert_allclose(restored, analytic.reshape(9, 7), atol=1e-5)
    assert (frame.samples.dtype, frame.geometry.transmits[0].pulse.center_frequency) == (np.complex64, 5e6)


@pytest.mark.parametrize("kind", KINDS)
def test_one_frame_of_a_large_file_costs_about_one_frame(save, open_as, peak_memory, kind):
    path = save(kind, {"rf": np.broadcast_to(np.arange(12.0), (4096, 64, 12))})
    text = layout("time receiver frame", rest=waves("origin", '"0 deg"'))
    open_as(path, text)  # so that imports are not counted
    frames = []
    assert peak_memory(lambda: frames.append(open_as(path, text)[7])) < 2.5 * 4096 * 64 * 4
    assert (frames[0].samples == 7).all()


@pytest.mark.parametrize(
    ("shape", "message"),
    [((3, 3, 10**12), "is too large"), ((10**4, 10**4, 2), "is too large"), ((3, 3, 9), "never written")],
)
def test_an_hdf5_dataset_that_only_claims_its_size_is_refused(tmp_path, open_as, shape, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("rf", shape, "i2", chunks=(1, 1, 2))
    with pytest.raises(FileError, match=rf"a\.h5.*{message}"):
        open_as(tmp_path / "a.h5", layout())[0]


def rate(value):
    return layout(samples=f'start_time = "0 s"\nsampling_frequency = {value}')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (layout(source="RF"), r"samples.from.*Did you mean 'rf'.*rf \(3 × 3 × 7 int16\)"),
        (layout("time receiver"), r"samples.axes.*rf \(3 × 3 × 7 int16\) has 3 axes"),
        (layout("time receiver transmit"), "sequence.kind gives 3 transmits.*7 transmit"),
        (layout("transmit reciever time"), "Did you mean 'receiver'"),
        (layout("time time receiver"), "named twice"),
        (layout("receiver time", "gap_{transmit}"), "jumps from transmit 2 to 4"),
        (layout("receiver time", "odd_{transmit}"), "differ in shape"),
        (layout("receiver time", "f{frame}_{transmit}"), "missing for frame 2, transmit 2"),
        (layout(source="iq"), "Add samples.demodulation_frequency"),
        (layout(source="holes"), "holes has 63 NaN"),
        (layout(source="label"), r"label \(text\) is not an array of numbers"),
        (layout(samples=f'{RATE}\ndemodulation_frequency = "5 MHz"'), "is real"),
        (layout(samples='sampling_frequency = "20 MHz"'), "start_time"),
        (rate("20e6"), "sampling_frequency: .*needs a unit"),
        (rate('{ from = "fs" }'), "sampling_frequency: say which unit fs has"),
        (rate('{ from = "fs", unit = "mm" }'), "'mm' cannot be converted to Hz"),
        (rate('{ from = "fs", units = "Hz" }'), "Did you mean 'unit'"),
        (rate('{ from = "fs", unit = "Hz" }'), "20 Hz does not suit a pulse of 5 MHz"),
        (rate('{ from = "param.fs", unit = "Hz" }'), r"sampling_frequency: .*no 'param.fs'.*fs \(1 × 1"),
        (rate('{ from = "rf", unit = "Hz" }'), "3 × 3 × 7, and one number is needed"),
        (layout(probe=f"{LINEAR}\nelements = 4"), "probe.elements gives 4"),
        (layout(probe=f'{LINEAR}\nradius = "1 m"'), "has no radius"),
        (layout(probe='kind = "linear"\npich = "1 mm"'), "Did you mean 'pitch'"),
        (layout(rest=f'{FULL}\n[medium]\nsound_speed = "1500 m/s"'), "Did you mean 'speed'"),
        (layout(rest=""), r"\[sequence\] is missing"),
        (layout(rest=f'[sequence]\nkind = "plane-waves"\nangles = "0 deg"\n{WATER}'), "needs time_zero"),
        (layout(rest=waves("origin", '"0 deg"')), "sequence.angles gives 1 transmits"),
        (layout(rest=waves("origin").replace(WATER, "")), r"Add \[medium\]"),
        (layout(rest=f"{FULL}\ntransmitters = [0, 1, 2]\nnumbered_from = 1"), "element 0.*numbered_from"),
        (layout(rest=f'{FULL}\n{WATER}\ninterfaces = "1 mm"'), "need 0 interfaces"),
        (layout("x y time", probe='kind = "single"', rest='[scan]\nx_step = "1 mm"'), "y_step"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_mistake_is_named_with_its_remedy(save, open_as, text, message):
    shot = RF[0, 0]
    content = {"rf": RF[0], "iq": RF[0] * 1j, "holes": RF[0] * np.nan, "fs": 20.0, "label": "x"}
    content |= dict.fromkeys(["gap_1", "gap_2", "gap_4", "odd_1", "f1_1", "f1_2", "f2_1"], shot)
    with pytest.raises(InsonifyError, match=f"(?s){message}"):
        open_as(save("mat7", content | {"odd_2": shot.T}), text)[0]


def test_no_value_in_any_key_escapes_as_another_exception(save, open_as):
    path = save("npz", {"rf": RF[0], "fs": 20.0})
    lines = layout(rest=waves("origin")).splitlines()
    values = ["[]", "{}", "true", '""', '"0 Hz"', "[[1]]", '{ from = "fs", unit = "m", row = 9 }', '"{x}("']
    for (number, line), value in itertools.product(enumerate(lines), values):
        changed = [*lines[:number], f"{line.split(' = ')[0].strip('[]')} = {value}", *lines[number + 1 :]]
        with pytest.raises((InputError, FileError)):
            open_as(path, "\n".join(changed))


def test_a_closed_recording_says_so(save, open_as):
    with open_as(save("h5", {"rf": RF[0]}), layout()) as recording:
        pass
    with pytest.raises(FileError, match="has been closed"):
        recording[0]
