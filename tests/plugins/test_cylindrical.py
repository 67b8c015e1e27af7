"""`cylindrical` against closed-form echoes, whose times come from Fermat's principle."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from echoes import gaussian_burst
from insonify import sdk
from insonify_daq.model.gather import gather_geometry
from insonify_daq.options import parse_options
from insonify_plugins import cylindrical
from insonify_plugins.cylindrical.options import CylindricalOptions, Eccentricity

PULSE = sdk.Pulse(1e6, 0.6, peak_delay=1.5e-6)
WATER = sdk.Uniform(1500)
LINED = sdk.Layered((1500, 2700, 2200), (35e-3, 40e-3))
STEEL = sdk.Layered((1500, 5900), (35e-3,))
GRID = sdk.Grid(np.arange(-12, 13) * 0.25e-3, np.arange(220, 261) * 0.2e-3)
TARGET = (48e-3, np.radians(60), 1e-3)
STATIONS = np.arange(-4, 5) * 1e-3
PART = np.radians(np.arange(30, 91, 2))
OFF_CENTRE = Eccentricity(distance=5e-3, bearing=np.radians(130))


def cartesian(radius, azimuth, x):
    return np.array([x, radius * np.sin(azimuth), radius * np.cos(azimuth)])


def ray(start, end, medium):
    """The least time, by searching over where the path meets each cylinder, and the direction of its first leg."""
    radii = [radius for radius in medium.interfaces if radius < np.hypot(*end[1:])]

    def legs(crossings):
        on = [
            cartesian(r, a, x) for r, (a, x) in zip(radii, crossings.reshape(-1, 2) / (50, 1e3), strict=True)
        ]
        return np.diff([start, *on, end], axis=0)

    def microseconds(crossings):
        return 1e6 * np.sum(np.linalg.norm(legs(crossings), axis=1) / medium.speeds[: len(radii) + 1])

    best = np.tile([50 * np.arctan2(*(start + end)[1:]), 500 * (start + end)[0]], len(radii))
    if radii:
        best = minimize(microseconds, best, method="BFGS", tol=1e-3).x
    return microseconds(best) * 1e-6, legs(best)[0] / np.linalg.norm(legs(best)[0])


def scan(azimuths=PART, stations=STATIONS, jitter=0.0, standoff=20e-3):
    probe = sdk.Elements([(0, 0, standoff)], size=(2e-3, 2e-3))
    one = sdk.Geometry.from_firings(
        probe, [sdk.Firing(sdk.Transmit([0], PULSE), [0])], sampling_frequency=8e6, sample_count=640
    )
    random = np.random.default_rng(0)
    poses = [
        sdk.Pose(x=x + jitter * 1e-3 * random.normal(), azimuth=azimuth + jitter * 0.03 * random.normal())
        for number, x in enumerate(stations)
        for azimuth in azimuths[:: -1 if number % 2 else 1]
    ]
    return gather_geometry(one, poses)


def rays(geometry, target, medium, offset):
    """Each trace's echo time, and the cosine at which its ray leaves the transducer."""
    starts = geometry.elements.position + (cartesian(offset.distance, offset.bearing, 0) if offset else 0)
    times, directions = zip(*(ray(start, cartesian(*target), medium) for start in starts), strict=True)
    return 2 * np.array(times) + PULSE.peak_delay, np.sum(directions * geometry.elements.direction, axis=1)


def record(geometry, target=TARGET, medium=WATER, offset=None):
    times, cosines = rays(geometry, target, medium, offset)
    echoes = gaussian_burst(geometry.times - times[:, None], PULSE).real * (cosines[:, None] > 0)
    return sdk.Frame(echoes.astype(np.float32), geometry)


def migrate(frame, medium=WATER, grid=GRID, **options):
    scene = sdk.Scene(frame.geometry, grid, medium)
    assert cylindrical.objection(scene) is None
    return cylindrical.prepare(scene, CylindricalOptions(**options).completed(scene))(frame)


def miss(image, target=TARGET):
    index = np.unravel_index(image.envelope.argmax(), image.values.shape)
    peak = [axis[i] for axis, i in zip(image.axes.values(), index, strict=True)]
    return np.linalg.norm(cartesian(*peak) - cartesian(*target))


@pytest.mark.parametrize("jitter", [0, 0.05])
def test_a_point_is_focused_in_part_of_a_serpentine_turn(jitter):
    image = migrate(record(scan(jitter=jitter)))
    assert list(image.axes) == ["radius", "azimuth", "x"]
    assert image.values.dtype == np.complex64
    np.testing.assert_allclose(image.axes["azimuth"], PART, atol=2e-3)
    assert miss(image) < 0.1e-3
    assert (image.envelope.max(axis=(0, 2)) > image.envelope.max() / 2).sum() <= 3


def test_a_whole_turn_closes_on_itself():
    target = (48e-3, 0.0, 0.0)
    image = migrate(record(scan(np.radians(np.arange(-180, 180, 2)), STATIONS[3:6], jitter=0.02), target))
    np.testing.assert_allclose(image.axes["azimuth"], np.radians(np.arange(0, 360, 2)))
    assert miss(image, target) < 0.1e-3
    assert image.envelope[20, 1, 12] == pytest.approx(image.envelope[20, -1, 12], rel=0.05)


def test_one_turn_gives_radius_and_azimuth():
    image = migrate(
        record(scan(stations=[1e-3])), grid=sdk.Grid([1e-3], GRID.z), azimuth_step=np.radians(0.5)
    )
    assert image.values.shape == (41, 121, 1)
    assert miss(image) < 0.1e-3


@pytest.mark.parametrize(
    ("medium", "offset"), [(WATER, OFF_CENTRE), (LINED, None), (LINED, OFF_CENTRE), (STEEL, OFF_CENTRE)]
)
def test_every_ray_adds_in_phase_at_the_target(medium, offset):
    geometry = scan(PART[3:-3:2], STATIONS[1::2])
    times, cosines = rays(geometry, TARGET, medium, offset)
    frame = sdk.Frame(gaussian_burst(geometry.times - times[:, None], PULSE).real, geometry)
    options = {"f_number": 1.5, "window": "hann", "eccentricity": offset, "band": (0.1e6, 2.2e6)}
    image = migrate(frame, medium, **options)
    assert miss(image) < 0.1e-3
    naive = CylindricalOptions(**options).weight(cosines).sum() * gaussian_burst(0.0, PULSE)
    assert abs(image.values[20, 6, 16] - naive) < 0.03 * abs(naive)


def test_an_off_centre_tool_misplaces_the_point_unless_it_is_declared():
    frame = record(scan(), offset=OFF_CENTRE)
    assert miss(migrate(frame)) > 3e-3
    assert miss(migrate(frame, eccentricity=OFF_CENTRE)) < 0.1e-3


def test_the_eccentricity_can_be_typed_as_one_value():
    typed = parse_options(CylindricalOptions, {"eccentricity": "5mm:130deg"}, "").eccentricity
    assert typed.model_dump() == pytest.approx(OFF_CENTRE.model_dump())
    with pytest.raises(sdk.InputError, match="3mm:90deg"):
        parse_options(CylindricalOptions, {"eccentricity": "5mm"}, "")


def test_a_growing_scan_is_the_sum_of_its_parts():
    frame = record(scan())
    early = np.arange(frame.geometry.trace_count) < 100
    first, rest = (migrate(replace(frame, arrived=part)).values for part in (early, ~early))
    whole = migrate(frame).values
    assert 0.1 < np.abs(first).max() / np.abs(whole).max() < 0.6
    np.testing.assert_allclose(first + rest, whole, atol=1e-4 * np.abs(whole).max())


def test_a_falling_grid_gives_the_same_image():
    frame = record(scan())
    flipped = migrate(frame, LINED, sdk.Grid(GRID.x[::-1], GRID.z[::-1]))
    np.testing.assert_allclose(flipped.values[::-1, :, ::-1], migrate(frame, LINED).values, atol=1e-4)


def test_a_transducer_on_the_axis_still_gives_the_radius():
    image = migrate(record(scan(PART[::5], STATIONS[::2], standoff=0), medium=STEEL), STEEL)
    assert GRID.z[image.envelope.max(axis=(1, 2)).argmax()] == pytest.approx(TARGET[0], abs=0.21e-3)


@pytest.mark.parametrize(
    ("geometry", "grid", "reason"),
    [
        (scan(PART[:1]), GRID, "turns in azimuth"),
        (scan(standoff=-20e-3), GRID, "faces straight out"),
        (scan(), sdk.Grid(GRID.x, -GRID.z), "radius"),
    ],
)
def test_it_says_why_it_does_not_suit(geometry, grid, reason):
    assert reason in cylindrical.objection(sdk.Scene(geometry, grid, WATER))


@pytest.mark.parametrize(
    ("standoff", "words"), [(33e-3, "outside the first layer"), (1e-3, "may not exceed")]
)
def test_an_impossible_eccentricity_is_refused(standoff, words):
    frame = record(scan(np.radians(np.arange(0, 360, 30)), [0.0], standoff=standoff))
    with pytest.raises(sdk.InputError, match=words):
        migrate(frame, LINED, eccentricity=OFF_CENTRE)
