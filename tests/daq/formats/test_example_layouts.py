"""The shipped layouts read the public recordings as their authors describe them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from insonify_daq.formats.layout import open_with_layout

LAYOUTS = Path(__file__).parents[3] / "examples" / "layouts"


def read(path, layout, index=0):
    with open_with_layout(path, LAYOUTS / f"{layout}.toml") as recording:
        return recording, recording[index]


def test_rotating_disc(data):
    path = data / "pymust/PWI_disk.mat"
    recording, frame = read(path, "pymust-pwi-disk", 17)
    np.testing.assert_array_equal(frame.samples, scipy.io.loadmat(path)["RF"][:, :, 17].T, strict=True)
    assert frame.times[:2] == pytest.approx([9.95e-6, 10.1e-6])
    assert frame.geometry.elements.position[0, 0] == pytest.approx(-63.5 * 0.298e-3)
    assert (len(recording), frame.geometry.sound_speeds) == (32, (1480,))
    assert "band-pass" in recording.notes[0]


def test_simulated_plane_waves(data):
    path = data / "pybf/rf_dataset.hdf5"
    recording, frame = read(path, "pybf-rf-dataset")
    with h5py.File(path) as file:
        shots = np.concatenate([file[f"data/rf_data/frame_1/shot_{n}"] for n in (1, 2, 3)])
    np.testing.assert_array_equal(frame.samples, shots, strict=True)
    x = (np.arange(192) - 95.5) * 0.23e-3
    for transmit, angle in zip(frame.geometry.transmits, np.radians([-12, 0, 12]), strict=True):
        np.testing.assert_allclose(transmit.delays, x * np.sin(angle) / 1540, atol=1e-12)
    assert frame.times[:2] == pytest.approx([-3.6625e-6, -3.6125e-6])
    assert recording.run.simulated


def test_steel_pins(data):
    path = data / "synaptus/ArraySteelPins.mat"
    _, frame = read(path, "synaptus-array-steel-pins")
    cells = scipy.io.loadmat(path, variable_names=["data"])["data"].ravel()
    np.testing.assert_array_equal(frame.samples, np.concatenate([cell.T for cell in cells]), strict=True)
    np.testing.assert_allclose(frame.geometry.elements.position[:, 0], np.arange(32) * 1e-3, atol=1e-12)
    assert frame.times[:2] == pytest.approx([40e-6, 40.02e-6])
    assert frame.geometry.transmits[5].pulse.peak_delay == pytest.approx(0.7e-6)


@pytest.mark.parametrize(
    ("name", "layout", "variable", "last", "start", "interfaces"),
    [
        ("LineScan2D_PinsPlexiAluSDH", "line", "ptx", (110, 0, 0), 58e-6, (73.3e-3, 104.3e-3)),
        ("PlaneScan3D_PlexiAluFBH", "plane", "ptxy", (110, 39, 0), 81e-6, (63e-3, 94e-3)),
    ],
)
def test_scans_over_layers(data, name, layout, variable, last, start, interfaces):
    path = data / "synaptus" / f"{name}.mat"
    recording, frame = read(path, f"synaptus-{layout}-scan")
    millimetres = frame.geometry.elements.position[frame.geometry.trace_receiver] * 1e3
    x, y, _ = np.round(millimetres).astype(int).T
    np.testing.assert_array_equal(frame.samples, np.atleast_3d(scipy.io.loadmat(path)[variable])[:, x, y].T)
    assert millimetres[-1] == pytest.approx(last)
    assert (frame.times[0], *frame.geometry.interfaces) == pytest.approx((start, *interfaces))
    assert (len(recording), frame.geometry.sound_speeds) == (1, (1480, 2730, 6320))
