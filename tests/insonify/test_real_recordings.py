"""`insonify reconstruct` on public recordings, against their authors' figures and independent reference values."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imread
from scipy import ndimage

import insonify
from commands import succeeds
from echoes import peak, width

LAYOUTS = Path(__file__).parents[2] / "examples" / "layouts"
MM = 1e-3


@pytest.fixture
def reconstruct(data, tmp_path):
    def run(file, *flags, layout=None):
        flags += ("--layout", LAYOUTS / f"{layout}.toml") if layout else ()
        succeeds("reconstruct", data / file, *flags, "--out", tmp_path / "image.h5")
        return insonify.open_image(tmp_path / "image.h5")

    return run


@pytest.mark.parametrize(
    ("file", "notch", "notch_width", "wall"),
    [
        ("contact_notch_aluminium.mat", (6.68, 19.57), 1.55, 40.72),
        ("exp_data.mat7.mat", (-2.06, 20.01), 1.01, 41.21),
        ("exp_data.mat73.mat", (-2.06, 20.01), 1.01, 41.21),
    ],
)
def test_the_notch_and_the_back_wall_in_aluminium_with_no_flags(reconstruct, file, notch, notch_width, wall):
    image = reconstruct(f"arim/{file}")
    found = peak(image, np.multiply(notch, MM), 6 * MM)
    assert found / MM == pytest.approx(notch, abs=0.3)
    assert width(image, found) / MM == pytest.approx(notch_width, rel=0.25)
    deep = image.z > 30 * MM
    profile = image.envelope[deep][:, np.abs(image.x) < 5 * MM].mean(axis=1)
    assert image.z[deep][profile.argmax()] / MM == pytest.approx(wall, abs=0.3)


def test_a_picture_needs_no_flag_and_says_what_was_picked(data, tmp_path):
    said = succeeds("reconstruct", data / "arim/contact_notch_aluminium.mat", "--out", tmp_path / "notch.png")
    assert all(word in said.out for word in ("das", "6300", "f_number", "pixels"))
    assert imread(tmp_path / "notch.png")[..., 0].std() > 0.2


def test_the_steel_pins(reconstruct):
    image = reconstruct("synaptus/ArraySteelPins.mat", layout="synaptus-array-steel-pins")
    for pin in [(6.00, 42.60), (26.05, 37.62)]:
        found = peak(image, np.multiply(pin, MM), 5 * MM)
        assert found / MM == pytest.approx(pin, abs=0.3)
        assert width(image, found) / MM == pytest.approx(0.8, rel=0.25)


@pytest.mark.parametrize("method", ["das", "stolt"])
def test_the_field_ii_points_are_at_their_true_positions(reconstruct, method):
    flags = ("--method", method, "--set", "f_number=1.75", "--x=-8mm:8mm:0.04mm", "--z=15mm:44mm:0.03mm")
    image = reconstruct("pybf/rf_dataset.hdf5", *flags, layout="pybf-rf-dataset")
    for point in [
        (-5.85, 17.74),
        (5.97, 17.74),
        (-5.82, 29.57),
        (6.00, 29.57),
        (-5.80, 41.40),
        (6.03, 41.40),
    ]:
        found = peak(image, np.multiply(point, MM), 0.5 * MM)
        assert np.hypot(*(found / MM - point)) < 0.1
        assert 0.42 * 0.75 < width(image, found) / MM < 0.48 * 1.25


@pytest.mark.parametrize("method", ["das", "stolt"])
def test_the_band_pass_sampled_disc(reconstruct, method):
    flags = ("--method", method, "--x=-15mm:15mm:0.15mm", "--z=9mm:36mm:0.15mm")
    images = [
        reconstruct("pymust/PWI_disk.mat", *flags, "--frame", n, layout="pymust-pwi-disk") for n in range(32)
    ]
    level = np.sqrt(np.mean([image.envelope**2 for image in images], axis=0))
    x, z = np.meshgrid(images[0].x / MM, images[0].z / MM)
    regions, _ = ndimage.label(level > np.median(level[np.hypot(x, z - 22) < 6]) / 2)
    disc = ndimage.binary_fill_holes(regions == np.bincount(regions[regions > 0]).argmax())
    assert (x[disc].mean(), z[disc].mean()) == pytest.approx((-0.82, 22.53), abs=0.5)
    assert 2 * 0.15 * np.sqrt(disc.sum() / np.pi) == pytest.approx(20.23, abs=0.5)


def test_a_scanned_transducer_through_water_acrylic_and_aluminium(reconstruct):
    flags = (
        "--layers",
        "1480m/s:73.3mm,2730m/s:31mm,6320m/s",
        "--x=10mm:100mm:0.25mm",
        "--z=45mm:150mm:0.1mm",
    )
    image = reconstruct("synaptus/LineScan2D_PinsPlexiAluSDH.mat", *flags, layout="synaptus-line-scan")
    water = [(29.80, 50.85), (48.80, 55.44), (69.30, 60.40), (88.62, 65.73)]
    acrylic = [(19.49, 79.67), (39.80, 85.74), (60.24, 91.61), (80.34, 97.44)]
    aluminium = [(29.34, 114.84), (50.25, 124.72), (70.60, 134.29), (90.49, 143.72)]
    for x, z in water + acrylic + aluminium:
        found = peak(image, (x * MM, z * MM), 3 * MM) / MM
        assert found[0] == pytest.approx(x, abs=0.5)
        assert found[1] == pytest.approx(z, abs=0.8 if (x, z) in aluminium else 0.3)


def test_an_image_file_reads_with_h5py_alone(reconstruct, tmp_path):
    reconstruct("arim/exp_data.mat7.mat", "--x=-10mm:10mm:0.5mm", "--z=15mm:25mm:0.2mm")
    with h5py.File(tmp_path / "image.h5") as file:
        assert file["envelope"].shape == file["image"].shape == (51, 41)
        assert np.allclose(file["x"], np.linspace(-0.01, 0.01, 41))
        assert np.allclose(file["envelope"], np.abs(file["image"]))
        assert file["details"].attrs["method"] == "das"
        assert file["details"].attrs["source"] == "exp_data.mat7.mat"
