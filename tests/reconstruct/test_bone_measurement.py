from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from bone_results import findings, measured
from bones import bone_scan
from echoes import gaussian_burst, matrix, record
from insonify import Elements, Firing, Frame, Geometry, Image, Pulse, Transmit
from insonify_daq.errors import InputError
from insonify_reconstruct.measure.bone.fracture import Fracture
from insonify_reconstruct.measure.bone.line import as_line
from insonify_reconstruct.measure.bone.model import Face, Plate
from insonify_reconstruct.measure.bone.support import doubts_about_dip
from insonify_reconstruct.measure.bone.width import first_pass_gap

PULSE = Pulse(2.25e6, 0.9)
X = np.arange(-40, 41) * 0.25e-3


@cache
def small_scan(dip=45, width=0.2e-3, speed=1500, noise=0.0):
    fracture = {"x": 0.4e-3, "dip": np.radians(dip), "width": width, "speed": speed}
    x = np.sign(dip) * np.arange(-18, 37) * 0.25e-3
    return bone_scan(x, duration=7.5e-6, noise=noise, depth=1.5e-3, thickness=4e-3, fracture=fracture)


def line_geometry(x, duration=14e-6, width=0.0, pulse=PULSE, **fields):
    elements = Elements(np.outer(x, [1, 0, 0]), size=(width, 0))
    firings = [Firing(Transmit([n], pulse), [n]) for n in range(len(x))]
    fields = {"sampling_frequency": 25e6, "sound_speeds": (1500,), **fields}
    return Geometry.from_firings(elements, firings, sample_count=round(duration * 25e6), **fields)


def plate(ranges, thickness=5e-3, speed=3500, x=X, wall=-0.3, multiple=0.0):
    """Closed-form echoes of a plate whose surface is `ranges` from each position, along its normal."""
    geometry = line_geometry(x)
    first = 2 * (ranges + 0 * x)[:, None] / 1500
    echoes = [(1, first), (wall, first + 2 * thickness / speed), (multiple, 2 * first)]
    return Frame(sum(a * gaussian_burst(geometry.times - t, PULSE).real for a, t in echoes), geometry)


@pytest.mark.parametrize("method", ["split-step", "rtm"])
@pytest.mark.parametrize(("dip", "width", "noise"), [(45, 0.2e-3, 0), (45, 0.2e-3, 1), (-50, 1e-3, 0)])
def test_a_fracture_is_measured(method, dip, width, noise):
    values = measured([small_scan(dip, width, noise=noise)], method)
    assert values["thickness_mm"] == pytest.approx(4, abs=0.1)
    assert values["dip_deg"] == pytest.approx(dip, abs=3 if noise else 2)
    assert values["fracture_x_mm"] == pytest.approx(0.4, abs=0.3)
    assert values["fracture_width_mm"] == pytest.approx(width * 1e3, abs=0.3)
    assert values["dip_reliable"]
    assert bool(values["warnings"]) == (width < 0.5e-3)
    along = dict(zip(*values["thickness_profile"].values(), strict=True))
    assert all(value is None for x, value in along.items() if 0 < (x - 0.4) * np.sign(dip) < 3)
    assert [value for value in along.values() if value and abs(value - 4) > 0.1 + 0.1 * noise] == []


def test_the_model_holds_the_plate_and_the_fracture():
    model = findings([small_scan(-50, 1e-3)]).model
    places = {(-6, 1): 1500, (-6, 3): 3500, (-6, 6): 1500, (-1.3, 3.5): 1500, (0.4, 3.5): 3500}
    for (x, z), speed in places.items():
        row, column = np.abs(model.grid.z - z * 1e-3).argmin(), np.abs(model.grid.x - x * 1e-3).argmin()
        assert model.speed[row, column] == pytest.approx(speed)


@pytest.mark.parametrize("width", [0.2e-3, 2.5e-3, None])
def test_a_width_needs_the_echo_of_the_far_face(width):
    x, z, dip = np.arange(-12e-3, 6e-3, 5e-5), np.arange(0, 12e-3, 5e-5), np.radians(50)
    times = 2 * (z[:, None] * np.cos(dip) - x * np.sin(dip)) / 3500
    far = 0.64 * gaussian_burst(times - 2 * width * np.sin(dip) / 1500, PULSE) if width else 0
    mouth = (z[:, None] < 0.2e-3) * (x < 0) * (x > -(width or 6e-3))
    image = Image(far - gaussian_burst(times, PULSE) + 3 * mouth, {"z": z, "x": x})
    fracture = Fracture(Face(0, 0, dip), np.linspace(1e-3, 4e-3, 20), 0.02, seen=True)
    materials = Plate(np.zeros_like, 1500, 3500, 1500)
    gap = first_pass_gap(image, fracture, materials, lambda t: gaussian_burst(t, PULSE), 1 / 2.25e6)
    assert (gap and gap.width) == (width and pytest.approx(width, abs=0.1e-3))


def test_a_steep_fracture_is_found_and_its_dip_called_unreliable():
    values = measured([small_scan(85)])
    assert values["fracture_x_mm"] == pytest.approx(0.4, abs=0.5)
    assert not values["dip_reliable"]
    assert "80°" in values["warnings"][0]


def test_the_echo_fades_as_the_filling_stiffens():
    frames = [
        replace(small_scan(speed=speed), timestamp=100.0 + 60 * n)
        for n, speed in enumerate((1500, 2200, 3000))
    ]
    curve = measured(frames)["healing_curve"]
    assert curve["time_s"] == [0, 60, 120]
    assert all(later < earlier - 1 for earlier, later in pairwise(curve["fracture_echo_db"]))


@pytest.mark.parametrize(
    ("shape", "ranges"),
    [
        ("flat", 2.3e-3),
        ("tilted", 3.5e-3 + X * np.sin(np.radians(6))),
        ("curved", np.hypot(X, 62e-3) - 60e-3),
    ],
)
@pytest.mark.parametrize("noise", [0, 1])
def test_an_intact_plate_of_any_shape_has_its_thickness_and_no_fracture(shape, ranges, noise):
    frame = plate(ranges)
    hiss = noise * frame.samples.std() * np.random.default_rng(1).standard_normal(frame.samples.shape)
    values = measured([frame.with_signal(frame.samples + hiss)])
    assert values["surface_shape"] == shape
    assert values["thickness_mm"] == pytest.approx(5, abs=0.1)
    assert (values["fracture_x_mm"], values["dip_deg"], values["dip_reliable"]) == (None, None, False)


def test_a_plexiglas_plate_is_measured_past_a_stronger_water_multiple_in_a_scan_there_and_back():
    x = np.concatenate([X[::4], X[::-4]])
    values = measured([plate(2.5e-3, 9e-3, 2667, x, multiple=0.45)], "das", speed=2667)
    assert values["thickness_mm"] == pytest.approx(9, rel=0.005)
    assert "may go unseen" in values["warnings"][0]


def test_what_is_not_there_is_not_found():
    noise = np.random.default_rng(0).standard_normal((len(X), 350))
    for samples in (noise, 0 * noise):
        values = measured([Frame(samples, line_geometry(X))])
        assert values["thickness_mm"] is None
        assert "No surface" in values["warnings"][0]
    values = measured([plate(2e-3, wall=0)])
    assert (values["surface_z_mm"], values["thickness_mm"]) == (pytest.approx(2, abs=0.02), None)
    assert "No back wall" in values["warnings"][0]


def test_focusing_finds_the_speed_only_where_something_scatters():
    x = X[::2]
    frame = plate(2e-3, 8e-3, 3200, x)
    values = measured([frame], estimate_speed=True)
    assert values["focusing_speed_m_per_s"] is None
    assert any("constrains the speed" in warning for warning in values["warnings"])
    pore = record(line_geometry(x, sound_speeds=(1500, 3200), interfaces=(2e-3,)), [(1e-3, 7e-3)])
    values = measured([frame.with_signal(frame.samples + 0.05 * pore.samples)], estimate_speed=True)
    assert values["focusing_speed_m_per_s"] == pytest.approx(3200, rel=0.02)
    assert values["fracture_x_mm"] is None


@pytest.mark.parametrize(
    ("dip", "step", "reach", "duration", "width", "reason"),
    [
        (45, 0.2, 8, 12, 0, None),
        (70, 0.2, 15, 11, 0, None),
        (45, 0.5, 18, 12, 0, "step"),
        (70, 0.3, 18, 12, 0, "step"),
        (70, 0.2, 12, 12, 0, "scan ends"),
        (70, 0.2, 18, 8, 0, "record ends"),
        (31, 0.2, 18, 12, 6, "transducer"),
        (80, 0.1, 40, 20, 0, "80°"),
    ],
)
def test_the_limits_on_dip(dip, step, reach, duration, width, reason):
    x = np.arange(reach, -6, -step) * 1e-3
    geometry = line_geometry(x, duration * 1e-6, width * 1e-3, Pulse(2.25e6, 1.155))
    line = as_line(Frame(np.zeros((len(x), geometry.sample_count)), geometry), 1500)
    fracture = Fracture(Face(0, 2e-3, np.radians(dip)), np.zeros(1), 0.02, seen=True)
    doubts = doubts_about_dip(fracture, line, Plate(None, 1500, 3500, 1500), 6e-3)
    assert [reason in doubt for doubt in doubts] == ([True] if reason else [])


def test_other_data_is_refused():
    with pytest.raises(InputError, match="pulse-echo"):
        measured([record(matrix(), [])])
    with pytest.raises(InputError, match="at least 8 positions"):
        measured([plate(2e-3, x=X[:3])])
    with pytest.raises(InputError, match="couplant"):
        measured([plate(2e-3)], speed=1500)
