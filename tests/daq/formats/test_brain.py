import numpy as np
import pytest
import scipy.io

from insonify_daq.errors import FileError
from insonify_daq.formats.brain import READER


def exp_data(count=3, half=True, **changes):
    tx, rx = np.triu_indices(count) if half else np.divmod(np.arange(count**2), count)
    x, zero = (np.arange(count) + 2) * 1e-3, np.zeros(count)
    array = {f"el_{axis}{which}": x if axis == "x" else zero for axis in "xyz" for which in "c12"}
    array |= {"el_x1": x + 0.4e-3, "el_y2": zero + 5e-3, "centre_freq": 5e6}
    fields = {
        "time_data": np.random.default_rng(0).normal(size=(17, len(tx))),
        "tx": np.uint8(tx + 1),
        "rx": np.uint8(rx + 1),
        "time": np.round(5e-6 + np.arange(17) / 30e6, 9)[:, None],
        "array": array,
        "ph_velocity": 6300.0,
    }
    return {"exp_data": {key: value for key, value in (fields | changes).items() if value is not None}}


def read(path):
    assert READER.recognises(path)
    with READER.read(path) as recording:
        return recording[0], recording.notes


def firing_elements(geometry):
    return np.array([transmit.elements[0] for transmit in geometry.transmits])[geometry.trace_transmit]


@pytest.mark.parametrize("kind", ["mat7", "mat73"])
@pytest.mark.parametrize("half", [True, False])
@pytest.mark.parametrize("count", [1, 60, 96])
def test_matrices_of_any_size_are_read(save, kind, half, count):
    content = exp_data(count, half)
    frame, notes = read(save(kind, content))
    stored, geometry = content["exp_data"], frame.geometry
    np.testing.assert_array_equal(frame.samples, stored["time_data"].T.astype(np.float32), strict=True)
    np.testing.assert_array_equal(firing_elements(geometry) + 1, stored["tx"])
    np.testing.assert_array_equal(geometry.trace_receiver + 1, stored["rx"])
    np.testing.assert_array_equal(geometry.elements.position[:, 0], stored["array"]["el_xc"])
    np.testing.assert_allclose(geometry.elements.size, [[0.8e-3, 10e-3]] * count)
    np.testing.assert_allclose(geometry.elements.direction, [[0, 0, 1]] * count)
    # The first step alone, rounded to 33 ns, would give 30.3 MHz.
    assert geometry.sampling_frequency == pytest.approx(30e6, rel=1e-3)
    assert (geometry.start_time, geometry.sound_speeds, notes) == (5e-6, (6300,), ())


def test_any_list_of_pairs_is_read(save):
    frame, _ = read(save("mat7", exp_data(tx=np.uint8([3, 3, 1, 3, 1, 1]), rx=np.uint8([1, 2, 2, 3, 3, 1]))))
    assert firing_elements(frame.geometry).tolist() == [2, 2, 0, 2, 0, 0]
    assert frame.geometry.trace_receiver.tolist() == [0, 1, 1, 2, 2, 0]


@pytest.mark.parametrize(
    ("changes", "speeds", "note"),
    [
        ({"ph_velocity": None}, (), "no single sound speed"),
        ({"material": {"vel_spherical_harmonic_coeffs": 5900.0}}, (5900,), "two sound speeds"),
        ({"material": {"vel_spherical_harmonic_coeffs": np.array([9.0, 2, 1])}}, (6300,), "direction"),
    ],
)
def test_a_doubtful_sound_speed_is_noted(save, changes, speeds, note):
    frame, notes = read(save("mat7", exp_data(**changes)))
    assert frame.geometry.sound_speeds == speeds
    assert note in notes[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tx": np.uint8([0, 0, 0, 1, 1, 2])}, "tx names element 0, .* from 1 to 3"),
        ({"rx": np.uint8([1, 2])}, "rx should be a list of 6"),
        ({"time": np.arange(17.0) ** 2}, "even steps"),
        ({"time": None}, r"(?s)no 'exp_data.time'.*time_data \(17 × 6 float64\)"),
        ({"time_data": np.full((17, 6), np.nan)}, "102 NaN"),
        ({"time_data": np.full((17, 6), 1e300)}, "infinite"),
        ({"ph_velocity": -1.0}, "must be positive"),
    ],
)
def test_an_inconsistent_file_is_refused_by_name(save, changes, message):
    path = save("mat7", exp_data(**changes))
    with pytest.raises(FileError, match=message) as error:
        read(path)
    assert path.name in str(error.value)


def test_other_files_are_not_recognised(save, tmp_path):
    assert not any(map(READER.recognises, [save("mat7", {"exp_data": 1.0}), tmp_path, tmp_path / "absent"]))


@pytest.mark.parametrize(("name", "start"), [("contact_notch_aluminium.mat", 0), ("exp_data.mat7.mat", 5e-6)])
def test_measured_files_agree_with_scipy(data, name, start):
    frame, _ = read(data / "arim" / name)
    stored = scipy.io.loadmat(data / "arim" / name, simplify_cells=True)["exp_data"]
    np.testing.assert_array_equal(frame.samples, stored["time_data"].T)
    np.testing.assert_allclose(frame.times, stored["time"], atol=1e-15)
    np.testing.assert_array_equal(firing_elements(frame.geometry) + 1, stored["tx"])
    assert (frame.geometry.start_time, *frame.geometry.sound_speeds) == pytest.approx((start, 6300))


def test_one_recording_saved_in_both_versions_is_the_same(data):
    assert read(data / "arim/exp_data.mat7.mat") == read(data / "arim/exp_data.mat73.mat")
