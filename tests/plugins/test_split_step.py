"""Split-step through bone whose speed varies sideways."""

import numpy as np
import pytest

import insonify
import naive_scans
from echoes import correlation, peak
from insonify import Grid, SpeedMap
from scans import BONE, WATER, bone_map, from_times, scan, under_layers, under_surface

MM = 1e-3
X = np.arange(-60, 61) * 0.2 * MM
MAP = np.arange(-13 * MM, 13 * MM, 0.05 * MM), np.arange(0, 12 * MM, 0.02 * MM)
GRID = Grid(np.arange(-7 * MM, 7 * MM, 0.1 * MM), np.arange(4 * MM, 11 * MM, 0.05 * MM))
TARGETS = [(-4 * MM, 7 * MM), (3 * MM, 9.5 * MM)]


def dipping(x):
    return 3 * MM + np.tan(np.radians(8)) * x


def curved(x):
    return 3 * MM + 0.08 * x + 0.4 * MM * np.sin(x / (3 * MM))


def misses(surface, **options):
    frame = under_surface(scan(X, sample_count=220), surface, TARGETS)
    image = insonify.prepare("split-step", frame, grid=GRID, medium=bone_map(surface, *MAP), **options)(frame)
    return [np.hypot(*(peak(image, target) - target)) for target in TARGETS]


@pytest.mark.parametrize("surface", [dipping, curved])
def test_targets_under_an_uneven_surface_are_where_fermat_puts_them(surface):
    assert max(misses(surface)) < 0.05 * MM


def test_one_reference_is_not_enough_for_bone():
    assert min(misses(curved, references=1)) > 0.1 * MM


def test_it_is_the_plain_march_through_a_cracked_bone_whichever_way_the_map_runs():
    def speed(x, z):
        crack = np.abs(x - 0.5 * (z - 3 * MM)) < 0.2 * MM
        return np.where((z > curved(np.clip(x, *MAP[0][[0, -1]]))) & ~crack, BONE, WATER)

    frame, band, dz = under_surface(scan(X, sample_count=200), curved, TARGETS), (0.5e6, 3.6e6), 0.1 * MM
    truth = naive_scans.split_step(frame, X, speed, (WATER, BONE), dz, 105, band)[40:]
    x, z = MAP[0][::-1], MAP[1][::-1]
    medium, grid = SpeedMap(Grid(x, z), speed(x, z[:, None])), Grid(X, dz * np.arange(41, 106))
    image = insonify.prepare("split-step", frame, grid=grid, medium=medium, band=band)(frame).values
    assert correlation(image, truth) > 0.98
    assert np.linalg.norm(image) == pytest.approx(np.linalg.norm(truth), rel=0.1)


def test_a_smooth_gradient_is_imaged_by_blending_references():
    """Where speed is linear in position, rays are arcs, and their times have a closed form."""
    gradient, target = np.array([40e3, 60e3]), np.array([1 * MM, 8 * MM])
    ends = (2200 + gradient[0] * X) * (2200 + gradient @ target)
    size = np.linalg.norm(gradient)
    times = np.arccosh(1 + size**2 * ((X - target[0]) ** 2 + target[1] ** 2) / (2 * ends)) / size
    frame = from_times(scan(X, sample_count=220), [times])
    medium = SpeedMap(Grid(*MAP), 2200 + gradient[0] * MAP[0] + gradient[1] * MAP[1][:, None])
    image = insonify.prepare("split-step", frame, grid=GRID, medium=medium)(frame)
    assert peak(image) == pytest.approx(target, abs=0.03 * MM)


def test_the_defaults_keep_a_dip_of_70_degrees_in_bone():
    """A mirror that dips by d sends rays at d to the vertical, so its echo is a straight line in the scan."""
    dip, water, mouth = np.radians(70), 2 * MM, -10 * MM
    slowness = np.sin(dip) / BONE
    times = (X - mouth) * slowness + water * np.sqrt(WATER**-2 - slowness**2)
    grid = Grid(np.arange(-12 * MM, -5 * MM, 0.02 * MM), np.arange(3.5 * MM, 6.1 * MM, 0.5 * MM))
    medium = bone_map(lambda x: water + 0 * x, MAP[0], MAP[1] + 0.01 * MM)
    frame = from_times(scan(X, sample_count=220), [times])
    image = insonify.prepare("split-step", frame, grid=grid, medium=medium)(frame).envelope
    assert grid.x[image.argmax(axis=1)] == pytest.approx(
        mouth + (grid.z - water) / np.tan(dip), abs=0.08 * MM
    )
    assert image.max(axis=1).min() > 0.8  # of the echo's own level


def test_through_layers_it_is_phase_shift():
    frame = under_layers(scan(X, sound_speeds=(WATER, BONE), interfaces=(3 * MM,)), TARGETS)
    one, other = (insonify.prepare(name, frame, grid=GRID)(frame) for name in ("split-step", "phase-shift"))
    assert np.array_equal(one.values, other.values)
