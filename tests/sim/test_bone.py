"""The wave-simulated samples, against rays and reflection coefficients."""

import numpy as np
import pytest
from scipy.signal import hilbert

from bones import FREQUENCY, PULSE, RATE, bone_scan
from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Sampling
from insonify_reconstruct.waves import WaveSolver
from insonify_sim.acquisition import Acquisition, Drive, Response, Shot
from insonify_sim.samples import bone
from insonify_sim.waves import full_wave, windows
from insonify_sim.waves.sections import share_beyond

# The coupling, the spike's area, and the height of a Ricker wavelet whose spectrum peaks at 1.
MIRROR_AT_10_MM = 2e-5 * 1e-5 * FREQUENCY * np.e * np.sqrt(np.pi) / 2
BONE = (3500 * 1900 - 1.5e6) / (3500 * 1900 + 1.5e6)
QUARTER_CELL = 15e-6


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("INSONIFY_CACHE", str(tmp_path))


@pytest.fixture
def runs(monkeypatch):
    made, record = [], WaveSolver.record
    monkeypatch.setattr(WaveSolver, "record", lambda *arguments: made.append(1) or record(*arguments))
    return made


def echo(trace, time, delay=PULSE.peak_delay):
    """How late the envelope peaks near a travel time, and its height with the sign of the trace there."""
    envelope, near = np.abs(hilbert(trace)), round((time + delay) * RATE)
    peak = near - 10 + envelope[near - 10 : near + 11].argmax()
    before, top, after = envelope[peak - 1 : peak + 2]
    at = peak + (before - after) / (2 * (before - 2 * top + after))
    return at / RATE - time - delay, top * np.sign(trace[peak])


@pytest.mark.parametrize("depth", 2e-3 + QUARTER_CELL * np.arange(4))
def test_both_walls_echo_as_rays_do_wherever_they_lie_in_a_cell(depth):
    trace = bone_scan([0], depth=depth, duration=8e-6).volts()[0]
    outer, inner = echo(trace, depth / 750), echo(trace, depth / 750 + 6e-3 / 1750)
    assert abs(outer[0]) < 20e-9 and abs(inner[0]) < 20e-9
    assert outer[1] == pytest.approx(MIRROR_AT_10_MM * BONE * np.sqrt(5e-3 / depth), rel=0.15)
    spreading = np.sqrt(5e-3 / (depth + 6e-3 * 3500 / 1500))
    assert inner[1] == pytest.approx(-MIRROR_AT_10_MM * BONE * (1 - BONE**2) * spreading, rel=0.05)
    assert np.abs(trace[: round(2e-6 * RATE)]).max() < 2e-3 * outer[1], "the direct wave is left"


def test_the_plexiglas_phantom_has_its_thickness():
    trace = bone_scan([0], kind="plexiglas", duration=45e-6).volts()[0]
    outer, inner = echo(trace, 24e-6), echo(trace, 24e-6 + 2 * 24.72e-3 / 2667)
    assert abs(outer[0]) < 20e-9 and abs(inner[0] - outer[0]) * 2667 / 2 < 0.001 * 24.72e-3
    assert outer[1] > 0 > inner[1]


def test_a_plate_far_denser_than_water_is_nearly_a_mirror():
    trace = bone_scan([0], duration=4e-6, density=10_000).volts()[0]
    assert echo(trace, 2e-3 / 750)[1] > MIRROR_AT_10_MM * BONE * np.sqrt(2.5)


def test_attenuation_weakens_the_inner_wall_by_its_path():
    clear, lossy = (bone_scan([0], duration=8e-6, attenuation=a).volts()[0] for a in (0, 2e-4))
    time = 2e-3 / 750 + 6e-3 / 1750
    assert 20 * np.log10(echo(clear, time)[1] / echo(lossy, time)[1]) == pytest.approx(
        2 * 1.2 * 2.25, abs=0.4
    )


def test_a_curved_uneven_surface_echoes_from_its_nearest_point():
    shape = {"radius": 40e-3, "tilt": 0.05, "roughness": 0.1e-3, "roughness_length": 8e-3, "seed": 3}
    x, along = np.array([-6e-3, 1e-3, 7e-3]), np.linspace(-0.01, 0.01, 2001)
    surface = bone.BoneOptions(**shape).surface(along)
    assert np.ptp(surface - bone.BoneOptions(**shape | {"seed": 4}).surface(along)) > 0.1e-3
    for at, trace in zip(x, bone_scan(x, duration=6e-6, **shape).volts(), strict=True):
        assert abs(echo(trace, np.hypot(along - at, surface).min() / 750)[0]) < 20e-9


def crack(x=8e-3, clock=0.0, **fracture):
    """The trace, less that of intact bone."""
    broken = bone_scan([x], duration=7e-6, fracture=fracture, clock=clock)
    return (broken.volts() - bone_scan([x], duration=7e-6).volts())[0]


def test_a_fracture_echoes_from_its_face_towards_the_side_that_it_descends_to():
    # The ray meets the face squarely, so it crosses the bone at 45 degrees.
    slant = np.arcsin(1500 / 3500 * np.sqrt(0.5))
    time = 2e-3 / np.cos(slant) / 750 + (7e-3 - 2e-3 * np.tan(slant) - 1e-3) * np.sqrt(0.5) / 1750
    trace = crack(7e-3, width=2e-3)
    late, height = echo(trace, time)
    assert abs(late) < 20e-9 and height < 0
    assert np.abs(crack(-7e-3, width=2e-3)).max() < 0.3 * abs(height)
    assert np.abs(crack(-7e-3, width=2e-3, dip=-np.pi / 4) - trace).max() < 0.02 * abs(height)


def test_the_echo_of_a_fracture_falls_steadily_as_its_filling_stiffens():
    levels = [np.abs(hilbert(crack(speed=speed))).max() for speed in (1500, 2000, 2500, 3000)]
    assert (np.diff(levels) < -0.05 * levels[0]).all()


def test_a_fracture_heals_by_the_clock():
    healing = {"duration": 60.0, "stages": 2}
    halfway = crack(speed=2500, density=1450)
    assert np.array_equal(crack(clock=45, healing=healing), halfway)
    assert np.abs(crack(clock=99, healing=healing)).max() < 0.02 * np.abs(halfway).max()


def test_the_small_window_hears_what_a_large_one_does(monkeypatch):
    options = {"duration": 8e-6, "fracture": {"dip": 1.2}}
    small = bone_scan([-2e-3, 9e-3], **options).volts()
    monkeypatch.setattr(windows, "_MARGIN", 80)
    large = bone_scan([-2e-3, 9e-3], **options).volts()
    assert np.abs(small - large).max() < 2e-3 * np.abs(large).max()


def test_equal_positions_are_simulated_once_with_or_without_a_disk(runs, monkeypatch):
    first = bone_scan(np.arange(8) * 0.37e-3, duration=5e-6)
    assert len(runs) == 2, "one with the bone and one without"
    assert np.array_equal(bone_scan([1.0], duration=5e-6).samples[0], first.samples[5])
    assert len(runs) == 2
    monkeypatch.setattr(full_wave, "cached", lambda key, shape, compute: compute())
    bone_scan(np.arange(8) * 0.37e-3, duration=5e-6)
    assert len(runs) == 4


def test_a_gaussian_probe_peaks_after_its_delay_and_the_middle_of_the_drive_at_every_receiver():
    offsets, drive = np.array([0, 1e-3, 2e-3]), Drive((100.0,), 0.2e-6)
    acquisition = Acquisition(
        Elements([(5e-3 + offset, 0, -4e-3) for offset in offsets]),
        (Shot((0,), (0.5e-6,), (1.0,), (0, 1, 2)),),
        drive,
        Response(FREQUENCY, 0.8, -0.3e-6),
        Sampling(RATE, 400, 2e-6),
    )
    volts = bone.KIND.build(bone.BoneOptions(), None).prepare(acquisition)(0)
    for offset, trace in zip(offsets, volts, strict=True):
        assert abs(echo(trace, np.hypot(12e-3, offset) / 1500 - 2e-6, delay=0.3e-6)[0]) < 20e-9


@pytest.mark.parametrize("slope", [0, 0.3, -1, 4])
def test_a_cell_s_share_is_its_area_beyond_the_boundary(slope):
    inside, distances = (np.arange(400) + 0.5) / 200 - 1, np.linspace(-6, 6, 25)
    counted = [(distance + inside[:, None] > slope * inside).mean() for distance in distances]
    assert share_beyond(distances, slope, 2.0) == pytest.approx(counted, abs=3e-3)


def test_noise_follows_the_spread_of_the_data():
    clean, noisy = (bone_scan(np.zeros(8), duration=5e-6, noise=noise).volts() for noise in (0, 0.5))
    assert (noisy - clean).std() == pytest.approx(0.5 * clean.std(), rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"), [({"duration": 2e-3}, "so long a record"), ({"fracture": {"dip": 0}}, "5 deg")]
)
def test_what_cannot_be_simulated_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        bone_scan([0], **options)
