"""Heinz's estimators, on made-up images whose answers are known."""

import json
from dataclasses import astuple

import numpy as np
import pytest
from scipy import ndimage

import insonify
from commands import refusal, succeeds
from insonify_daq.errors import InputError
from insonify_reconstruct.measure.quality.lines import false_positives, line_width, reflectors
from insonify_reconstruct.model import Grid, Image, SpeedMap
from insonify_reconstruct.model.image import SOUND_SPEED

PIXEL = 0.2e-3
GRID = Grid(np.arange(400) * PIXEL, np.arange(21) * PIXEL)
STRIPES = np.zeros(GRID.shape)
for column, rise in ((40, 3), (97, -1), (170, 2), (262, -1.5), (341, -2.5)):
    STRIPES[:, column:] += rise


def edges(blur):
    return ndimage.laplace(ndimage.uniform_filter(STRIPES, blur))


def width(values, **options):
    return line_width(Image(values, GRID.axes), **options) / PIXEL


@pytest.mark.parametrize("blur", [1, 2, 5, 13])
def test_the_width_of_a_blurred_edge_is_that_of_the_blur_even_in_noise(blur):
    clean = edges(blur)
    assert width(clean) == pytest.approx(blur, abs=0.05)
    noise = 0.3 * clean.std() * np.random.default_rng(0).standard_normal(GRID.shape)
    assert width(1e-9 * (clean + noise + 7)) == pytest.approx(blur, abs=0.2)


def test_the_width_of_a_ripple_is_half_its_period_between_pixels():
    ripple = np.exp(2j * np.pi * np.arange(400) / 9.2) * np.ones(GRID.shape)
    assert width(ripple) == pytest.approx(4.6, abs=0.05)


def test_only_the_chosen_profile_counts():
    values = edges(5)
    values[:8] = 6 * edges(9)[:8]
    values[15:, 200:] = edges(2)[15:, 200:]
    assert round(width(values)) == 5
    assert round(width(values, z=0.4e-3)) == round(width(values, height=2e-3)) == 9
    assert round(width(values, z=4e-3, x=(0, 0.04))) == 5
    assert round(width(values, z=4e-3, x=(0.04, 1))) == 2


def test_an_image_without_lines_has_no_width_and_an_uneven_grid_is_refused():
    assert line_width(Image(np.ones(GRID.shape), GRID.axes)) is None
    with pytest.raises(InputError, match="evenly spaced"):
        line_width(Image(edges(5), {"z": GRID.z, "x": GRID.x**2}))
    with pytest.raises(InputError, match="at least 8 pixels"):
        width(edges(5), x=(1, 2))


def test_reflectors_are_where_the_impedance_changes():
    speed, density = np.full(GRID.shape, 1500.0), np.full(GRID.shape, 1000.0)
    speed[:, 100:], density[:, 100:] = 2000, 750
    density[7:] *= 1.1
    assert (reflectors(SpeedMap(GRID, speed, density)) == (np.arange(21) == 7)[:, None]).all()
    assert (reflectors(Image(speed, GRID.axes, SOUND_SPEED)) == (np.arange(400) == 100)).all()
    assert not reflectors(SpeedMap(GRID, speed, density), least=0.05).any()


def marked():
    """A wall whose 21 pixels have the sizes 1 to 21, and five false pixels, one of them beside it."""
    truth, values = np.zeros(GRID.shape, bool), np.zeros(GRID.shape)
    truth[:, 100], values[:, 100] = True, np.arange(1, 22) * (-1) ** np.arange(21)
    values[3, [101, 200, 210, 220, 230]] = 30, -18.5, 12, 9.5, 2.5
    return Image(values, GRID.axes), truth


@pytest.mark.parametrize(("found", "false"), [(1, 1), (4, 2), (9, 2), (10, 3), (13, 4), (21, 5)])
def test_false_positives_are_counted_at_the_threshold_that_finds_so_many_reflectors(found, false):
    image, truth = marked()
    assert astuple(false_positives(image, truth, found)) == (found, false, 21 - found, 21 * 399 - false)
    assert false_positives(image, truth, found, tolerance=PIXEL).false_positives == false - 1


def test_a_blank_image_does_not_score_well():
    counts = false_positives(Image(np.zeros(GRID.shape), GRID.axes), marked()[1])
    assert counts.false_per_true == 399


def test_the_command_measures_against_the_truth_in_a_file(tmp_path):
    image, truth = marked()
    speed = Image(1500 + 100 * truth.cumsum(axis=1), GRID.axes, SOUND_SPEED)
    moved = Image(speed.values, {"z": GRID.z, "x": GRID.x + PIXEL}, SOUND_SPEED)
    files = {"marked": image, "speed": speed, "moved": moved, "blurred": Image(edges(5), GRID.axes)}
    for name, each in files.items():
        insonify.save_image(each, tmp_path / f"{name}.h5")
    said = succeeds("measure", tmp_path / "blurred.h5", "lines", "--set", "x=0mm:50mm", "--json")
    assert json.loads(said.out)["line_width_mm"] == pytest.approx(1.0, abs=0.01)

    command = ("measure", tmp_path / "marked.h5", "lines", "--set")
    against = f"truth={tmp_path / 'speed.h5'}"
    values = json.loads(succeeds(*command, against, "--json").out)
    assert (values["true_positives"], values["false_positives"], values["false_per_true"]) == (13, 4, 0.308)
    assert "1 to 21 true positives" in refusal(*command, against, "--set", "true_positives=22")
    assert "another grid" in refusal(*command, f"truth={tmp_path / 'moved.h5'}")
    assert "Add truth=" in refusal(*command, "true_positives=5")
