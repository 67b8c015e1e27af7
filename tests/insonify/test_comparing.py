"""Scores, comparisons and autofocus from the command line."""

import csv
import json
import runpy
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.image import imread

import insonify
from commands import insonify as run
from commands import refusal, succeeds
from insonify.comparison.table import as_csv
from insonify.comparison.trials import compare
from insonify.plugins.registry import registry
from insonify_daq.errors import InputError
from insonify_reconstruct.measure.quality.scoring import ScoreOptions
from insonify_reconstruct.methods.catalogue import Catalogue
from insonify_reconstruct.methods.contract import Method
from insonify_reconstruct.methods.recipe import Choice, Recipe

ROOT = Path(__file__).parents[2]
POINTS = np.array([[-2e-3, 0, 10e-3], [2e-3, 0, 13e-3]])
RF, IQ = (f"resolution_distorsion_simu_dataset_{kind}.hdf5" for kind in ("rf", "iq"))
SCAN = {"x_axis": np.linspace(-5e-3, 5e-3, 101), "z_axis": np.linspace(7e-3, 16e-3, 181)}


def write(path, **fields):
    with h5py.File(path, "w") as file:
        for name, value in fields.items():
            file[f"US/US_DATASET0000/{name}"] = np.float32(value)


@pytest.fixture
def picmus(tmp_path, monkeypatch):
    """The four files of a PICMUS target, as their description has them."""
    monkeypatch.chdir(tmp_path)
    x, angles = (np.arange(48) - 23.5) * 0.3e-3, np.linspace(-0.2, 0.2, 5)
    a = angles[:, None, None]
    for name, rate, modulation in ((RF, 20.832e6, 0), (IQ, 5.208e6, 5.208e6)):
        time = np.arange(int(28e-6 * rate)) / rate
        lags = [
            time - (z * np.cos(a) + at * np.sin(a) + np.hypot(at - x, z)[:, None]) / 1540
            for at, _, z in POINTS
        ]
        echo = sum(
            np.exp(-((lag / 0.25e-6) ** 2) + 2j * np.pi * (5.208e6 * lag - modulation * time)) for lag in lags
        )
        samples = {"data/real": echo.real, "data/imag": echo.imag * bool(modulation)}
        clock = {"sampling_frequency": [rate], "modulation_frequency": [modulation], "initial_time": [0]}
        write(name, angles=angles, probe_geometry=[x, 0 * x, 0 * x], sound_speed=[1540], **samples, **clock)
    write("resolution_distorsion_simu_scan.hdf5", **SCAN)
    cyst = {
        "phantom_occlusionCenterX": [0],
        "phantom_occlusionCenterZ": [0],
        "phantom_occlusionDiameter": [0],
    }
    write("resolution_distorsion_simu_phantom.hdf5", scatterers_positions=POINTS[::-1].T, **cyst)


def as_json(*arguments):
    return json.loads(succeeds(*arguments, "--json").out)


@pytest.mark.parametrize("file", [RF, IQ])
def test_picmus_files_bring_their_own_grid_and_targets(picmus, file):
    flags = "--methods", "das,stolt,cylindrical", "--transmits", "1,5", "--table", "table.csv"
    values = as_json("compare", file, *flags, "--set", "method.f_number=1.75", "--set", "stolt.window=hann")
    assert "101 × 181 pixels" in values["grid"]
    single, das, _, stolt, _, unsuited = values["methods"]
    for row in das, stolt:
        found = [(point["x_mm"], point["z_mm"]) for point in row["points"]]
        assert np.allclose(found, [(2, 13), (-2, 10)], atol=0.05)
        assert "f_number = 1.75" in row["options"]
        assert row["frame_s"] > 0
    assert ("hann" in das["options"], "hann" in stolt["options"]) == (False, True)
    # A uniform aperture's main lobe is 1.206 wavelengths times the f-number wide, and a taper widens it.
    assert 0.624 < single["mean_lateral_width_mm"] < 0.624 * 1.25
    assert das["mean_lateral_width_mm"] < single["mean_lateral_width_mm"]
    assert (das["ssim"], das["mse_db2"]) == (1, 0)
    assert single["ssim"] < 1
    assert "does not suit" in unsuited["failure"]
    rows = list(csv.DictReader(Path("table.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["ssim"] for row in rows] == [str(row["ssim"] or "") for row in values["methods"]]
    assert imread("comparison.png")[..., 0].std() > 0.2


def test_a_method_that_fails_is_a_row_whose_words_stay_text(picmus):
    def refuses(scene, options):
        raise InputError("=1+1")

    broken = {"divides": lambda scene, options: 1 / 0, "refuses": refuses}
    broken["blank"] = lambda scene, options: lambda frame: np.full(scene.grid.shape, np.nan)
    methods = {name: Method(name, "", prepare) for name, prepare in broken.items()}
    catalogue = Catalogue({**methods, "das": registry().catalogue.method("das")})
    with insonify.open(RF) as recording:
        choices = [Choice(name=name) for name in catalogue.methods]
        comparison = compare(catalogue, Recipe(), recording[0], choices, [5], ScoreOptions())
    divides, refused, blank, das = csv.DictReader(as_csv(comparison, False).splitlines())
    assert "ZeroDivisionError" in divides["failure"]
    assert "not finite" in blank["failure"]
    assert (refused["failure"], das["failure"], das["ssim"]) == ("'=1+1", "", "1.0")


def test_all_methods_are_given_the_speeds_that_are_estimated(picmus):
    def estimating(scene, options):
        return lambda frame: insonify.Image(np.full(scene.grid.shape, 1540), scene.grid.axes, "sound speed")

    def noting(scene, options):
        speeds.append(scene.speed_at_probe)
        return lambda frame: np.ones(scene.grid.shape)

    speeds, methods = [], [Method("noting", "", noting), Method("guess", "", estimating, preference=-1)]
    catalogue = Catalogue({method.name: method for method in methods})
    recipe = Recipe(medium={"speed": 1400, "estimate": {"name": "guess"}})
    with insonify.open(RF) as recording:
        comparison = compare(catalogue, recipe, recording[0], [Choice(name="noting")], [1], ScoreOptions())
    assert set(speeds) == {1540} == {comparison.scene.speed_at_probe}


def test_a_recording_and_its_image_file_get_the_same_scores(picmus):
    first = as_json("measure", RF, "scores", "--save-image", "narrow.h5", "--set", "method.f_number=1")
    again = as_json("measure", "narrow.h5", "--set", "points=2mm:13mm,-2mm:10mm", "--set", "cysts=none")
    assert again == first
    wide = as_json("measure", RF, "scores", "--set", "method.f_number=2.5", "--set", "reference=narrow.h5")
    assert wide["mean_lateral_width_mm"] > 1.2 * first["mean_lateral_width_mm"]
    assert 0 < wide["ssim"] < 1
    assert as_json("measure", "narrow.h5")["cysts"] == []


def test_cysts_are_found_in_speckle_or_read_from_a_phantom_file(tmp_path):
    x, z = np.arange(-100, 101) * 0.1e-3, np.arange(50, 250) * 0.1e-3
    level = np.where(np.hypot(x + 3e-3, z[:, None] - 12e-3) < 3e-3, 0.1, 1)
    level[140:160, 60:180] = 0.1  # a vessel, which is not round
    speckle = np.random.default_rng(0).rayleigh(size=level.shape) * level
    insonify.save_image(insonify.Image(speckle, {"z": z, "x": x}), tmp_path / "image.h5")
    [found] = as_json("measure", tmp_path / "image.h5")["cysts"]
    assert (found["x_mm"], found["z_mm"], found["radius_mm"]) == pytest.approx((-3, 12, 3), abs=0.3)
    cyst = {"occlusionCenterX": -3e-3, "occlusionCenterZ": 12e-3, "occlusionDiameter": 6e-3}
    fields = {f"phantom_{name}": [value] for name, value in (cyst | {"lateralResolution": 0.3e-3}).items()}
    write(tmp_path / "phantom.hdf5", scatterers_positions=np.ones((3, 5000)), **fields)
    values = as_json("measure", tmp_path / "image.h5", "--set", f"phantom={tmp_path / 'phantom.hdf5'}")
    assert (values["points"], values["cysts"][0]["radius_mm"]) == ([], 3)
    # The level of Rayleigh speckle has a standard deviation of 5.57 dB.
    assert values["mean_cnr_db"] == pytest.approx(20 * np.log10(20 / 5.57), abs=0.3)


def test_autofocus_puts_a_point_back_in_its_place(picmus):
    said = succeeds(
        "reconstruct", RF, "--speed", "1700m/s", "--x=-3mm:3mm:0.2mm", "--autofocus", "--out", "image.h5"
    )
    assert "Autofocus found 15" in said.err
    depths = [point["z_mm"] for point in as_json("measure", "image.h5", "points")["points"]]
    assert depths == pytest.approx([10, 13], abs=0.1)


def test_autofocus_on_real_recordings(data):
    found = as_json(
        "measure",
        data / "arim/exp_data.mat7.mat",
        "autofocus",
        "--speed",
        "5200m/s",
        "--z=10mm:40mm:1mm",
        "--x=-10mm:10mm:1mm",
    )
    assert found["speed_m_per_s"] == pytest.approx(6300, rel=0.02)
    disc = (
        data / "pymust/PWI_disk.mat",
        "autofocus",
        "--layout",
        ROOT / "examples/layouts/pymust-pwi-disk.toml",
    )
    found = as_json("measure", *disc)
    assert found["speed_m_per_s"] is None
    assert "no clear optimum" in found["warnings"][0]


def test_mistakes_get_one_message(picmus):
    succeeds("reconstruct", RF, "--z=8mm:12mm:0.1mm", "--out", "other.h5")
    for arguments, words in [
        (("compare", RF, "--methods", "das,stolz"), "Did you mean 'stolt'"),
        (("compare", RF, "--methods", "das", "--set", "lu.f_number=1"), "not in use"),
        (("compare", RF, "--set", "method.aperture=1"), "None of these"),
        (("compare", RF, "--set", "das.f_number=wide"), "f_number"),
        (("compare", RF, "--transmits", "6"), "1 to 5"),
        (("compare", RF, "--transmits", "few"), "how many"),
        (("compare", RF, "--out", RF), ".png"),
        (("compare", RF, "--set", "reference=other.h5"), "another grid"),
        (("measure", RF, "scores", "--set", "cysts=1mm:2mm"), "Write it like"),
        (("measure", RF, "scores", "--set", f"phantom={IQ}"), "not a PICMUS phantom"),
        (("measure", "other.h5", "autofocus"), "needs traces"),
        (("measure", "other.h5", "--speed", "1500m/s"), "finished image"),
        (("reconstruct", RF, "--autofocus-layer", "2"), "Add --autofocus"),
    ]:
        assert words in refusal(*arguments)
    said = run("compare", RF, "--methods", "cylindrical")
    assert (said.code, "does not suit" in said.out) == (1, True)


def test_the_small_plane_wave_study_meets_its_checks(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["plane_waves.py", "--small", "--out", str(tmp_path)])
    assert runpy.run_path(str(ROOT / "validation/plane_waves.py"))["main"]() == 0
    assert (tmp_path / "tables.md").read_text(encoding="utf-8").count("| `minimum-variance` |") == 4
