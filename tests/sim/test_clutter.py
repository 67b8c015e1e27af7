"""Random media: their statistics against closed forms, and their echoes against rays."""

import numpy as np
import pytest
from scipy.signal import hilbert

from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Pose, Sampling
from insonify_daq.options import parse_options
from insonify_daq.scan.probe import Probe
from insonify_sim.acquisition import Acquisition, Drive, Response, Shot
from insonify_sim.builtin import SAMPLES
from insonify_sim.waves.clutter import ClutterOptions, clutter_field, cluttered

KINDS = {kind.name: kind for kind in SAMPLES}
CORRELATIONS = {
    "gaussian": lambda r: np.exp(-(r**2) / 2),
    "power-law": lambda r: (1 + r) * np.exp(-r),
    "layered": lambda r: np.exp(-(r**2) / 2),
}
LENGTH = 5e-3
FAINT = {"strength": 1e-5, "length": 1.0}
POINT = Elements([(0, 0, 0)])
WATER = {"speed": 1500, "density": 1000}


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("INSONIFY_CACHE", str(tmp_path))


def build(kind, **options):
    return KINDS[kind].build(parse_options(KINDS[kind].options, options, kind, typed=False), None)


def trace(sample, frequency=500e3, periods=30, probe=POINT, sender=0, receiver=-1):
    """Twenty samples to a period, after a spike."""
    shot = Shot((sender,), (0.0,), (1.0,), (receiver % len(probe),))
    axis = Sampling(20 * frequency, 20 * periods, 0.0)
    drive, response = Drive((1e7,), 1e-12), Response(frequency, 0.7, 0.0)
    return sample.prepare(Acquisition(probe, (shot,), drive, response, axis))(0.0)[0]


def misfit(first, second):
    return np.linalg.norm(first - second) / np.linalg.norm(second)


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_the_field_has_its_mean_variance_and_correlation(correlation):
    # A long strip for layers. Either region holds enough cells for estimates that are good to about 0.02.
    rows, columns = (40_000, 3) if correlation == "layered" else (500, 500)
    x, z = ((np.arange(count) - count / 3) * LENGTH / 2 for count in (columns, rows))
    field = clutter_field(ClutterOptions(correlation=correlation, length=LENGTH), x, z)
    assert field.shape == (rows, columns)
    assert abs(field.mean()) < 0.05
    assert field.var() == pytest.approx(1, abs=0.05)
    assert np.mean(field**4) / field.var() ** 2 == pytest.approx(3, abs=0.2)
    lags = [(1, 0), (2, 0), (4, 0), (8, 0)] + [(0, 2), (0, 6), (3, 4)] * (correlation != "layered")
    for down, across in lags:
        product = field[down:, across:] * field[: rows - down, : columns - across]
        expected = CORRELATIONS[correlation](np.hypot(down, across) / 2)
        assert product.mean() / field.var() == pytest.approx(expected, abs=0.03)
    assert (np.ptp(field, axis=1).max() == 0) == (correlation == "layered")


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_the_field_is_one_object_that_its_seed_chooses(correlation):
    options, axis = ClutterOptions(correlation=correlation), np.arange(-100, 100) * 1e-3
    whole = clutter_field(options, axis, axis)
    assert np.array_equal(clutter_field(options, axis[130::7], axis[:150:3]), whole[:150:3, 130::7])
    other = clutter_field(options.model_copy(update={"seed": 1}), axis, axis)
    assert misfit(other, whole) > 1


def test_the_strength_is_that_of_the_squared_slowness_and_is_bounded():
    axis = np.arange(200) * LENGTH
    change = (3000 / cluttered(3000, ClutterOptions(strength=0.2), axis, axis)) ** 2 - 1
    assert change.std() == pytest.approx(0.2, rel=0.03)
    assert (change.min(), change.max()) == pytest.approx((-0.6, 0.6))
    with pytest.raises(InputError, match=r"strength.*0\.2"):
        build("bone", clutter={"strength": 0.5})
    with pytest.raises(InputError, match="too fine"):
        clutter_field(ClutterOptions(length=1e-6), np.arange(1000), np.arange(1000))


def test_only_a_recording_refuses_clutter():
    assert [name for name, kind in KINDS.items() if "clutter" not in kind.options.model_fields] == [
        "recording"
    ]
    with pytest.raises(InputError, match="played back, not simulated"):
        build("recording", file="scan.h5", clutter={})


def test_wires_in_faint_clutter_echo_as_rays_do():
    wires = [{"x": 0, "z": 0.02}, {"x": 0.002, "z": 0.035, "amplitude": -0.5}, {"x": 0, "z": 1}]
    phantom = {"wires": wires, "attenuation": 0, "speckle_density": 0.2, "mover": {"x": -0.004, "z": 0.028}}
    assert (
        misfit(trace(build("phantom", clutter=FAINT, **phantom)), trace(build("phantom", **phantom))) < 0.05
    )


@pytest.mark.parametrize("correlation", ["gaussian", "layered"])
def test_a_point_in_faint_clutter_keeps_its_place_and_spreads_as_a_cylinder(correlation):
    points, probe = [{"x": 0.018, "z": 0.024}], Elements([(0, 0, 0)], [(0.6, 0, 0.8)])
    waves = trace(build("points", points=points, clutter=FAINT | {"correlation": correlation}), probe=probe)
    assert misfit(waves, 30 / 10 * trace(build("points", points=points), probe=probe)) < 0.05


@pytest.mark.parametrize(("depth", "path"), [(0, 0.024), (0.016, 0.0262)])
def test_layers_in_faint_clutter_echo_as_rays_do_from_any_layer(depth, path):
    layers = [WATER | {"thickness": 0.012}, {"speed": 1800, "density": 1200, "thickness": 0.0171}]
    probe = POINT.placed(Pose(z=depth))
    waves, rays = (trace(build("layers", layers=layers, clutter=c), probe=probe) for c in (FAINT, None))
    assert abs(waves[:20]).max() < 0.01 * abs(waves).max(), "the direct wave is left"
    peak = abs(rays[:200]).argmax()
    near = slice(peak - 20, peak + 21)
    assert misfit(waves[near], rays[near] * np.sqrt(path / 0.01)) < 0.2


def test_an_echo_is_delayed_by_the_speeds_along_its_path():
    clutter = {"correlation": "layered", "strength": 0.1, "length": 0.01, "seed": 1}
    z = np.arange(0.5, 300) * 1e-4
    expected = 2e-4 * np.sqrt(1 + 0.1 * clutter_field(ClutterOptions(**clutter), [0], z)).sum() / 1500
    assert abs(expected - 40e-6) > 0.5e-6
    echo = trace(build("layers", layers=[WATER | {"thickness": 0.03}], clutter=clutter))
    assert (100 + abs(hilbert(echo))[100:].argmax()) / 10e6 == pytest.approx(expected, abs=0.1e-6)


def test_probes_that_change_places_hear_the_same_concrete():
    """The two have their grids and windows in different places."""
    block = build("concrete", thickness=0.15, ducts=[], clutter={"strength": 0.1, "length": 8e-3})
    pair = Elements([(0.013, 0, 0), (0.0741, 0, 0)])
    there, back = (trace(block, 150e3, 15, pair, first, 1 - first) for first in (0, 1))
    assert misfit(there, back) < 0.03
    assert misfit(trace(block, 150e3, 15, pair.placed(Pose(x=0.1))), there) > 0.3


def test_clear_concrete_echoes_from_its_wall_and_the_top_of_a_duct():
    block = build("concrete", thickness=0.2013, ducts=[{"x": 1, "z": 0.12, "radius": 0.03}])
    wall, duct = (trace(block, 150e3, 20, POINT.placed(Pose(x=x))) for x in (0, 1))
    assert wall.argmin() / 3e6 * 4150 / 2 == pytest.approx(0.2013, abs=0.5e-3)
    assert duct.argmin() / 3e6 * 4150 / 2 == pytest.approx(0.09, abs=1.5e-3)
    with pytest.raises(InputError, match="duct 2 does not lie inside"):
        build("concrete", thickness=0.25)
    with pytest.raises(InputError, match="in the air behind"):
        trace(block, probe=POINT.placed(Pose(z=0.3)))


TOOL = Probe(kind="pitch-catch", offset=0.07, center_frequency=50e3).build_elements()
PAIR = Elements([(0, 0, -0.012), (0, 0, 0.012)], [(0, 0, 1), (0, 0, -1)])


@pytest.mark.parametrize(
    ("kind", "options", "length", "listening"),
    [
        ("plexiglas", {"depth": 0.005, "thickness": 0.01}, 2e-3, (500e3, 10, POINT)),
        ("breast", {"radius": 0.01}, 2e-3, (500e3, 12, PAIR)),
        ("concrete-cylinder", {"wall_radius": 0.12}, 0.015, (50e3, 8, TOOL)),
    ],
)
def test_weak_clutter_scatters_in_proportion_to_its_strength(kind, options, length, listening):
    faint, once, twice = (
        trace(build(kind, clutter={"strength": strength, "length": length}, **options), *listening)
        for strength in (1e-6, 0.004, 0.008)
    )
    assert misfit(faint, trace(build(kind, **options), *listening)) < 0.05 * misfit(once, faint)
    assert misfit(twice - faint, 2 * (once - faint)) < 0.1


def test_each_station_and_azimuth_of_a_borehole_has_its_own_clutter():
    hole = build(
        "granite-block", side=2.0, defects=[], attenuation=0, clutter={"strength": 0.1, "length": 0.01}
    )
    here, *others = (trace(hole, 50e3, 4, TOOL.placed(p)) for p in (Pose(), Pose(x=0.2), Pose(azimuth=0.3)))
    assert min(misfit(other, here) for other in others) > 0.003
