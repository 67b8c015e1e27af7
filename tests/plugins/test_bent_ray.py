"""Bent-ray tomography, against closed-form times and a simulated breast."""

from dataclasses import replace

import numpy as np
import pytest

import echoes
import insonify
import tomograms
from commands import succeeds
from insonify import sdk
from insonify_daq.model.run import Outcome
from insonify_daq.store.hdf5_writer import write_hdf5
from insonify_reconstruct.methods.progress import viewing
from transmissions import PULSE, SPEED, bursts, distances, ends, in_gradient, ring

AXIS = np.arange(-14e-3, 14.1e-3, 1e-3)
GRID = sdk.Grid(AXIS, AXIS[::-1])


def estimate(geometry, travel, **options):
    frame = sdk.Frame(bursts(geometry, travel), geometry)
    return insonify.prepare("bent-ray", frame, grid=GRID, **options)(frame)


def gradient_error(image, gradient):
    return np.sqrt(np.mean((image.values - SPEED - gradient * GRID.z[:, None]) ** 2))


@pytest.mark.parametrize("snr_db", [None, 4])
def test_it_halves_the_error_of_water_in_a_breast(snr_db):
    water, found = tomograms.errors("small", snr_db)
    assert found < water / 2


def test_bent_rays_do_better_than_straight_ones_and_each_step_is_shown():
    geometry, shown = ring(), []
    travel = in_gradient(*ends(geometry), 8e3)
    with viewing(lambda preview: shown.append(preview())):
        image = estimate(geometry, travel, speed_contrast=0.2)
    assert {each.quantity for each in shown} == {sdk.SOUND_SPEED}
    np.testing.assert_array_equal(shown[-1].values, image.values)
    assert gradient_error(image, 8e3) < min(3, gradient_error(shown[0], 8e3) / 2)


def test_a_common_delay_is_told_from_a_wrong_bath_speed():
    geometry = ring()
    image = estimate(geometry, distances(geometry) / 1520 + 1.3e-6)
    np.testing.assert_allclose(image.values, 1520, atol=1.5)


def test_a_few_wild_picks_count_for_little():
    geometry = ring()
    travel = distances(geometry) / SPEED
    travel[22::52] += 2e-6
    np.testing.assert_allclose(estimate(geometry, travel).values, SPEED, atol=1.5)


def test_each_shot_may_have_elements_of_its_own():
    shifts = np.random.default_rng(2).normal(0, 2e-3, (12, 2))
    elements = ring().elements.placed(*(sdk.Pose(x=x, z=z) for x, z in shifts))
    firings = [sdk.Firing(sdk.Transmit([52 * n], PULSE, 1e-6), range(48 * n, 48 * n + 48)) for n in range(12)]
    geometry = sdk.Geometry.from_firings(elements, firings, sampling_frequency=6e6, sample_count=400)
    image = estimate(geometry, in_gradient(*ends(geometry), 2e3), medium=SPEED)
    assert gradient_error(image, 2e3) < 2


def test_it_starts_from_a_map():
    geometry, wide = ring(), np.array([-0.03, 0, 0.03])
    start = sdk.SpeedMap(sdk.Grid(wide, 2 * AXIS), np.tile(SPEED + 16e3 * AXIS[:, None], 3))
    image = estimate(geometry, in_gradient(*ends(geometry), 8e3), medium=start, iterations=1)
    assert gradient_error(image, 8e3) < 1


def test_it_objects_where_nothing_is_sent_through():
    with pytest.raises(sdk.InputError, match="as in a ring"):
        insonify.prepare("bent-ray", replace(ring(), elements=sdk.Elements.linear(48, 1e-3)))


@pytest.mark.parametrize("level", [0, 1])
def test_silence_and_noise_are_said_to_have_no_first_arrivals(level):
    geometry = ring()
    noise = level * np.random.default_rng(0).standard_normal((geometry.trace_count, geometry.sample_count))
    with pytest.raises(sdk.InputError, match="clear first arrival"):
        insonify.prepare("bent-ray", geometry, grid=GRID)(sdk.Frame(noise, geometry))


def test_its_file_is_a_medium_and_so_is_its_estimate(tmp_path):
    geometry, target = ring(), np.array([6e-3, 0, 9e-3])
    echo = bursts(geometry, sum(in_gradient(end, target, 4e3) for end in ends(geometry)))
    frame = sdk.Frame(0.05 * echo + bursts(geometry, in_gradient(*ends(geometry), 4e3)), geometry)
    scan, speed, out = (tmp_path / name for name in ("scan.h5", "speed.h5", "image.h5"))
    write_hdf5(scan, sdk.Run(geometry), [frame], [], Outcome("complete", 1))
    succeeds("reconstruct", scan, "--method", "bent-ray", "--out", speed)
    for medium in (("--medium", speed), ("--estimate", "bent-ray")):
        succeeds("reconstruct", scan, "--method", "das", *medium, "--out", out)
        np.testing.assert_allclose(echoes.peak(insonify.open_image(out)), target[::2], atol=0.1e-3)
