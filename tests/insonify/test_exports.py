"""Images and measurements in other programs' formats, each read by a library that did not write it."""

import csv
import json
import re
from pathlib import Path

import nrrd
import numpy as np
import PIL.Image
import pytest
from scipy.io import loadmat, savemat

import insonify
from commands import refusal, succeeds
from insonify import Image
from insonify.exports.tables import as_csv, measurement_csv
from insonify_daq import limits
from insonify_daq.errors import FileError, InputError
from scenes import SCENES, TARGET

X, Y, Z = np.linspace(-3e-3, 1e-3, 11), np.linspace(2e-3, 5e-3, 4), np.linspace(10e-3, 11e-3, 6)
DETAILS = {"simulated": "true", "dynamic range": "40", "options": "gate = 2 µs\nsizes: 1"}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ramp(x, y, z):
    """A value that tells the place, in millimetres, and that linear interpolation keeps."""
    return 100 + x + 3 * y + 7 * z


def ramp_image(**axes):
    at = dict(zip(axes, np.meshgrid(*(axis * 1e3 for axis in axes.values()), indexing="ij"), strict=True))
    return Image(ramp(**{"y": 0, **at}) * np.exp(0.7j), axes, details=DETAILS)


def read_nrrd(path):
    """The values, and the x, y and z of each in millimetres."""
    values, header = nrrd.read(path)
    places = (
        np.moveaxis(np.indices(values.shape), 0, -1) @ header["space directions"] + header["space origin"]
    )
    return values, *np.moveaxis(places, -1, 0)


def read_tiff(path):
    """The values, and ImageJ's x, y and z of each, by its rule (index - origin) * size."""
    with PIL.Image.open(path) as file:
        tags = dict(file.tag_v2)
        values = np.array([file.seek(n) or np.array(file) for n in range(file.n_frames)])
    said = dict(line.split("=") for line in tags[270].split())
    assert (said["unit"], values.dtype) == ("mm", np.float32)
    sizes = 1 / float(tags[282]), 1 / float(tags[283]), float(said["spacing"])
    indices = np.indices(values.shape)[::-1]
    return values, *(
        (n - float(said[f"{a}origin"])) * s for a, n, s in zip("xyz", indices, sizes, strict=True)
    )


@pytest.mark.parametrize(("name", "read"), [("volume.nrrd", read_nrrd), ("volume.tif", read_tiff)])
@pytest.mark.parametrize("z", [Z, Z[::-1], Z[[0, 1, 3, 5]]], ids=["even", "falling", "uneven"])
def test_each_voxel_is_where_it_was(name, read, z):
    notes = insonify.save_image(ramp_image(z=z, y=Y, x=X), name)
    values, *places = read(name)
    np.testing.assert_allclose(values, ramp(*places), rtol=1e-6)
    np.testing.assert_allclose([(each.min(), each.max()) for each in places], [(-3, 1), (2, 5), (10, 11)])
    assert "without phase" in notes[0]
    assert ["z is interpolated to steps of 0.2 mm" in note for note in notes[1:]] == [True] * (len(z) == 4)


def test_a_section_is_one_picture_or_a_volume_one_voxel_thick():
    for name in "section.tif", "section.nrrd":
        insonify.save_image(ramp_image(z=Z, x=X), name)
    values, across, down, _ = read_tiff("section.tif")
    assert values.shape == (1, 6, 11)
    np.testing.assert_allclose(values, ramp(across, 0, down), rtol=1e-6)
    assert "simulated = true".encode("utf-16-le") in Path("section.tif").read_bytes()
    values, *places = read_nrrd("section.nrrd")
    assert values.shape == (11, 1, 6)
    np.testing.assert_allclose(values, ramp(*places), rtol=1e-6)
    header = nrrd.read_header("section.nrrd")
    assert (header["insonify_simulated"], header["insonify_options"]) == ("true", "gate = 2 us sizes:1")


def test_a_narrow_volume_is_widened_so_that_vtk_does_not_take_x_for_a_vector():
    notes = insonify.save_image(ramp_image(z=Z, y=Y, x=X[:2]), "narrow.nrrd")
    values, *places = read_nrrd("narrow.nrrd")
    assert (len(values), values[2:].any()) == (10, False)
    np.testing.assert_allclose(values[:2], ramp(*places)[:2], rtol=1e-6)
    assert "zeros follow this one's 2" in notes[-1]


def test_a_speed_map_keeps_its_speeds_and_loses_nothing():
    speeds = Image(np.full((6, 11), 1540), {"z": Z, "x": X}, "sound speed")
    assert insonify.save_image(speeds, "speeds.tif") == ()
    assert (read_tiff("speeds.tif")[0] == 1540).all()


@pytest.mark.parametrize("degrees", [np.arange(0, 360, 3), np.arange(-30, 100, 3)], ids=["turn", "sector"])
@pytest.mark.parametrize("limit", [limits.GRID_PIXELS, 3000])
def test_a_polar_volume_is_laid_out_in_space(degrees, limit, monkeypatch):
    monkeypatch.setattr(limits, "GRID_PIXELS", limit)
    axes = {"radius": np.linspace(4e-3, 9e-3, 21), "azimuth": np.radians(degrees), "x": X}
    radius, azimuth, x = np.meshgrid(*axes.values(), indexing="ij")
    image = Image(ramp(x * 1e3, radius * 1e3 * np.sin(azimuth), radius * 1e3 * np.cos(azimuth)), axes)
    (note,) = insonify.save_image(image, "hole.nrrd")
    values, x, y, z = read_nrrd("hole.nrrd")
    assert "polar" in note
    assert values.size <= limit
    beyond = np.abs(np.hypot(y, z) - 6.5) - 2.5
    if len(degrees) < 120:
        beyond = np.maximum(beyond, np.abs(np.degrees(np.arctan2(y, z)) - 34.5) - 64.5)
    assert (beyond < 0).mean() > 0.25
    # A chord of 3° at 9 mm lies 0.003 mm inside its arc, where the ramp is up to 0.024 different.
    np.testing.assert_allclose(values[beyond < -1e-6], ramp(x, y, z)[beyond < -1e-6], atol=0.03)
    assert not values[beyond > 1e-6].any()


def test_axes_that_are_no_place_are_refused_by_name_and_kept_by_mat(tmp_path):
    wall = Image(np.ones((11, 2)), {"x": X, "azimuth": [0, 1]}, "wall radius")
    with pytest.raises(InputError, match=r"TIFF .* x and azimuth.*\.mat"):
        insonify.save_image(wall, "wall.tif")
    insonify.save_image(wall, "wall.mat")
    assert [path.name for path in tmp_path.iterdir()] == ["wall.mat"]


def test_mat_keeps_phase_uneven_axes_and_details():
    image = ramp_image(z=Z[[0, 1, 5]], x=X)
    assert insonify.save_image(image, "image.mat") == ()
    found = loadmat("image.mat", simplify_cells=True)
    for name, expected in {"image": image.values, "envelope": image.envelope, **image.axes}.items():
        assert np.array_equal(found[name], expected)
    assert found["details"] == {name.replace(" ", "_"): text for name, text in DETAILS.items()}


def test_an_image_replaces_an_earlier_image_and_never_data():
    image = ramp_image(z=Z, x=X)
    for name in ["image.h5", "image.mat", "image.tif", "image.nrrd"] * 2:
        insonify.save_image(image, name)
    with Path("image.mat").open("ab") as file:
        savemat(file, {"mine": 1})
    savemat("data.mat", {"image": np.ones(3)})
    insonify.save_recording(SCENES["one_plane_wave"], "scan.mat")
    PIL.Image.new("L", (2, 2)).save("photo.tif")
    nrrd.write("ct.nrrd", np.ones((2, 2)))
    for path in map(Path, ("image.mat", "data.mat", "scan.mat", "photo.tif", "ct.nrrd")):
        before = path.read_bytes()
        with pytest.raises(FileError, match="left alone"):
            insonify.save_image(image, path)
        assert path.read_bytes() == before
    assert "file to be converted" in refusal("convert", "image.h5", "image.h5")


def test_the_commands_put_a_target_in_its_place_and_say_what_is_lost():
    insonify.save_recording(SCENES["plane_waves"], "scan.npz")
    grid = "--x=-1mm:2mm:0.1mm", "--z=7mm:11mm:0.05mm"
    assert (
        "without phase" in succeeds("reconstruct", "scan.npz", *grid, "--out", "a.tif", "--out", "a.h5").err
    )
    assert "without phase" in succeeds("convert", "a.h5", "a.nrrd").err
    for values, across, down in read_tiff("a.tif")[:3], [read_nrrd("a.nrrd")[n] for n in (0, 1, 3)]:
        peak = values.argmax()
        assert (across.flat[peak], down.flat[peak]) == pytest.approx(np.array(TARGET) * 1e3, abs=0.051)

    for _ in range(2):
        said = succeeds("measure", "a.h5", "points", "--json", "--out", "points.csv")
    rows = table(Path("points.csv").read_text("utf-8"))
    assert [float(row["z_mm"]) for row in rows] == [point["z_mm"] for point in json.loads(said.out)["points"]]
    assert rows[0]["simulated"] == "true"
    Path("scope.csv").write_text("time,volts\n0,1\n")
    assert "left alone" in refusal("measure", "a.h5", "points", "--out", "scope.csv")


def test_a_stored_image_of_version_1_still_opens():
    image = insonify.open_image(Path(__file__).parents[1] / "fixtures/version1-image.h5")
    assert (image.z.tolist(), image.x.tolist()) == ([1e-3, 2e-3], [-1e-3, 0, 1e-3])
    assert np.allclose(image.values, ramp_image(z=image.z, x=image.x).values, rtol=1e-6)
    assert image.details == DETAILS


def test_the_h5py_in_the_manual_reads_an_image():
    insonify.save_image(ramp_image(z=Z, x=X), "image.h5")
    manual = (Path(__file__).parents[2] / "docs/formats.md").read_text("utf-8")
    (code,) = [code for code in re.findall(r"```python\n(.*?)```", manual, re.S) if "image.h5" in code]
    exec(code, names := {})
    assert names["brightest"] == (X[-1], Z[-1])
    assert names["details"] == DETAILS


def table(text):
    return list(csv.DictReader(text.removeprefix("\ufeff").splitlines()))


def test_a_measurement_is_a_row_for_each_record_with_its_single_values():
    single = {
        "thickness_mm": 4.5,
        "dip_deg": None,
        "moved": False,
        "points": [],
        "warnings": ["One.", "Two."],
    }
    assert measurement_csv(single, False) == (
        "thickness_mm,dip_deg,moved,warnings,simulated\n4.5,,false,One. Two.,false\n"
    )
    curve = {"speed_m_per_s": 1540, "curve": {"speed_m_per_s": [1500, 1600], "focus": [0.5, 0.25]}}
    assert measurement_csv(curve, True).splitlines() == [
        "table,curve_speed_m_per_s,focus,speed_m_per_s,warnings,simulated",
        "curve,1500,0.5,1540,,true",
        "curve,1600,0.25,1540,,true",
    ]
    rows = table(measurement_csv({"points": [{"x_mm": -1.5}], "cysts": [{"x_mm": 2, "cnr_db": 9}]}, True))
    assert [list(row.values())[:3] for row in rows] == [["points", "-1.5", ""], ["cysts", "2", "9"]]


@pytest.mark.parametrize("delimiter", ",;")
def test_text_never_becomes_a_formula_whichever_mark_separates_cells(delimiter):
    texts = ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", " =1", "a;=1", 'a;"=1', "a\r\n=1", "a,=1"]
    lines = as_csv(["=name"], [[text] for text in texts], False).splitlines()
    assert len(lines) == len(texts) + 1
    cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]
    assert [cell for cell in cells if cell.strip(' "').startswith(tuple("=+-@"))] == []


def test_only_a_table_that_needs_it_has_a_byte_order_mark():
    assert [as_csv(["gate"], [[text]], False)[0] for text in ("2 us", "2 µs")] == ["g", "\ufeff"]
