"""Full-waveform inversion."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import insonify
from insonify import sdk
from insonify_plugins.fwi.band import extract_band
from insonify_plugins.fwi.descent import Preconditioner, variation
from insonify_plugins.fwi.misfit import Simulation
from insonify_plugins.rtm.domain import Domain
from insonify_reconstruct.methods.progress import listening, viewing
from insonify_reconstruct.methods.recipe import as_speed_map

RATE, CENTER, RADIUS = 4e6, 500e3, 15e-3
PIXELS = sdk.Grid(*[np.arange(-17, 17.1, 0.5) * 1e-3] * 2)
WATER = sdk.SpeedMap(PIXELS, 1500.0)


def disc(grid, x=2e-3, z=-3e-3, radius=5e-3):
    return np.clip((radius - np.hypot(grid.x - x, grid.z[:, None] - z)) / 0.5e-3 + 0.5, 0, 1)


@cache
def scan():
    """A fast, dense, lossy disc. Each shot has its own ring and gains, and the wavelet is not the stated one."""
    fine = sdk.Grid(*[np.arange(-16, 16.1, 0.3) * 1e-3] * 2)
    inside = disc(fine)
    solver = sdk.WaveSolver(sdk.SpeedMap(fine, 1500 + 50 * inside, 1000 + 40 * inside, 2e-4 * inside), 1e6)
    late = np.arange(140) / RATE - 4.4e-6
    wavelet = -3e4 * np.exp(-np.square(late / 1.2e-6)) * np.sin(2 * np.pi * 460e3 * late + 0.4)
    places, firings, traces = [], [], []
    for shot in range(5):
        angle = 2 * np.pi * (shot / 5 + np.arange(32) / 32)
        place = (RADIUS - shot * 2e-4) * np.stack([np.cos(angle), 0 * angle, np.sin(angle)], axis=1)
        traces.append(solver.record(sdk.Elements(place[:1]), wavelet[None], RATE, sdk.Elements(place), 35e-6))
        transmit = sdk.Transmit([32 * shot], sdk.Pulse(CENTER, 0.9, 4e-6))
        firings.append(sdk.Firing(transmit, range(32 * shot, 32 * shot + 32)))
        places.append(place)
    position = np.concatenate(places)
    geometry = sdk.Geometry.from_firings(
        sdk.Elements(position, -position), firings, sampling_frequency=RATE, sample_count=140
    )
    gains = np.random.default_rng(0).uniform(0.5, 2, (160, 1))
    return sdk.Frame((np.concatenate(traces) * gains).astype(np.float32), geometry)


def invert(frame, medium=WATER, **options):
    return insonify.prepare("fwi", frame, grid=PIXELS, medium=medium, **options)(frame)


def misfits(image):
    return [[float(n) for n in text.split(", ")] for name, text in image.details.items() if "misfit," in name]


@cache
def one_shot():
    """Its misfit and gradient as a function of the slowness, and a slowness that is not uniform."""
    cells = sdk.Grid(*[np.arange(-16, 16.1, 0.6) * 1e-3] * 2)
    slowness = 1 / (1500 - 30 * disc(cells, -3e-3, 1e-3, 4e-3) + 60 * disc(cells, 5e-3, 6e-3, 3e-3))

    def domain(slowness):
        return Domain(sdk.SpeedMap(cells, 1 / slowness), (160e3, 650e3), (slice(None), slice(None)))

    band = extract_band(scan(), domain(slowness))

    def evaluate(slowness, room=1000):
        return Simulation(domain(slowness), band.pulse, band.rate, room).misfit_and_gradient(band.shots[1])

    return cells, slowness, evaluate


@pytest.mark.parametrize("patch", [(2e-3, -3e-3, 5e-3), (-4e-3, -4e-3, 2e-3), (3e-3, 5e-3, 1e-3)])
def test_the_gradient_is_that_of_finite_differences(patch):
    cells, slowness, evaluate = one_shot()
    step = 2e-3 * slowness * disc(cells, *patch)
    difference = (evaluate(slowness + step)[0] - evaluate(slowness - step)[0]) / 2
    assert evaluate(slowness)[1:] @ step.ravel() == pytest.approx(difference, rel=0.01)


def test_the_gradient_is_the_same_in_little_memory():
    _, slowness, evaluate = one_shot()
    whole, cut = evaluate(slowness)[1:], evaluate(slowness, room=20)[1:]
    assert np.linalg.norm(cut - whole) < 1e-3 * np.linalg.norm(whole)


def test_the_penalty_and_the_preconditioner_have_the_right_derivatives():
    values, step = np.random.default_rng(1).standard_normal((2, *PIXELS.shape))
    difference = (variation(values + 1e-6 * step, 0.1)[0] - variation(values - 1e-6 * step, 0.1)[0]) / 2e-6
    assert np.vdot(variation(values, 0.1)[1], step) == pytest.approx(difference, rel=1e-5)
    precondition = Preconditioner(PIXELS, scan().geometry.elements, 2e-3)
    assert np.vdot(precondition(step), values) == pytest.approx(
        np.vdot(step, precondition.transposed(values))
    )


def test_it_finds_a_lossy_disc_with_unknown_gains_and_wavelet_and_shows_each_iteration(tmp_path):
    previews, fractions = [], []
    with viewing(lambda preview: previews.append(preview())), listening(fractions.append):
        image = invert(scan(), bands=2, iterations=6, good_misfit=0)
    assert image.quantity == sdk.SOUND_SPEED
    assert image.values[disc(PIXELS, radius=3.5e-3) == 1].mean() == pytest.approx(1550, abs=5)
    assert np.abs(image.values[disc(PIXELS, radius=7e-3) == 0] - 1500).mean() < 2
    first, last = misfits(image)
    assert first[-1] < first[0] / 4
    assert len(previews) == len(first) + len(last) - 1
    np.testing.assert_array_equal(previews[-1].values, image.values)
    assert fractions == sorted(fractions)

    insonify.save_image(image, path := tmp_path / "speed.h5")
    np.testing.assert_array_equal(as_speed_map(insonify.open_image(path), path.name).speed, image.values)


def test_it_stops_by_itself():
    (only,) = misfits(invert(scan(), bands=1, iterations=50, tolerance=0.9, good_misfit=0))
    assert len(only) == 3


def test_it_starts_from_bent_rays_and_halves_their_error():
    rays = insonify.prepare("bent-ray", scan(), grid=PIXELS, medium=1500)(scan())
    waves = invert(scan(), 1500, bands=2, iterations=6, good_misfit=0)
    assert "first arrivals" in waves.details
    truth, inside = 1500 + 50 * disc(PIXELS), disc(PIXELS, 0, 0, 12e-3) == 1
    assert np.linalg.norm((waves.values - truth)[inside]) <= np.linalg.norm((rays.values - truth)[inside]) / 2


def test_a_start_that_fits_well_is_returned_as_it_is():
    truth = sdk.SpeedMap(PIXELS, 1500 + 50 * disc(PIXELS))
    np.testing.assert_allclose(invert(scan(), truth).values, truth.speed, rtol=1e-6)


@pytest.mark.parametrize("level", [0, 1])
def test_silence_and_noise_are_said_to_hold_no_direct_wave(level):
    noise = level * np.random.default_rng(2).standard_normal(scan().samples.shape, np.float32)
    with pytest.raises(sdk.InputError, match="No band holds a clear direct wave"):
        invert(scan().with_signal(noise), bands=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"memory": "1 MB", "highest_frequency": 850e3}, "needs at least 2 MB"),
        ({"highest_frequency": 5e6}, "within the pulse's band"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_frame(options, words):
    with pytest.raises(sdk.InputError, match=words):
        insonify.prepare("fwi", scan().geometry, grid=PIXELS, medium=WATER, **options)


def test_it_objects_to_shots_with_different_pulses():
    geometry = scan().geometry
    mixed = replace(geometry, transmits=(sdk.Transmit([0], sdk.Pulse(400e3)), *geometry.transmits[1:]))
    with pytest.raises(sdk.InputError, match="the same pulse"):
        insonify.prepare("fwi", mixed, grid=PIXELS, medium=WATER)
