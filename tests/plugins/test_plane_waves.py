"""What every method for plane waves must get right."""

from dataclasses import replace

import numpy as np
import pytest

import insonify
from echoes import PULSE, SPEED, around, correlation, peak, plane_waves, record
from insonify import Elements, Grid, Pulse

TARGET = (3.1e-3, 17.3e-3)
WAVELENGTH = SPEED / PULSE.center_frequency


# `garcia` and `lu` are `stolt` with other mappings, so they join only where the mapping matters.
CODE_PATHS = ["das", "stolt", "slant-stack", "fourier-slice"]
every_mapping = pytest.mark.parametrize("image_of", [*CODE_PATHS, "garcia", "lu"], indirect=True)


@pytest.fixture(params=CODE_PATHS)
def image_of(request):
    def migrate(frame, grid=None, **options):
        options = {"f_number": 1.5, **options}
        return insonify.prepare(request.param, frame, grid=grid or around(*TARGET), **options)(frame)

    return migrate


@pytest.mark.parametrize("image_of", [*CODE_PATHS, "lu"], indirect=True)
@pytest.mark.parametrize("degrees", [(-14,), (0,), (16,), (-3, 7, 15)])
def test_off_axis_target_stays_put_for_either_sign_of_angle(image_of, degrees):
    image = image_of(record(plane_waves(degrees), [TARGET]))
    assert peak(image) == pytest.approx(TARGET, abs=30e-6)


@every_mapping
def test_depth_is_right_for_a_steep_wave_far_off_axis(image_of):
    target = (12e-3, 14e-3)
    frame = record(plane_waves((30,), Elements.linear(192, 0.15e-3), sample_count=1100), [target])
    assert peak(image_of(frame, around(*target), f_number=3))[1] == pytest.approx(target[1], abs=40e-6)


def test_long_causal_pulse_does_not_shift_the_target(image_of):
    def ringing(time, pulse):
        age = np.maximum(time / pulse.peak_delay + 1, 0)  # t³ exp(-t) starts at the firing and peaks late
        return age**3 * np.exp(3 - 3 * age + 2j * np.pi * pulse.center_frequency * age * pulse.peak_delay)

    frame = record(plane_waves(pulse=Pulse(5e6, 0.3, peak_delay=1.1e-6)), [TARGET], ringing)
    assert peak(image_of(frame)) == pytest.approx(TARGET, abs=WAVELENGTH / 4)


@pytest.mark.parametrize(("origin_time", "start_time"), [(0, -3e-6), (0, 9.03e-6), (7e-6, 15.01e-6)])
def test_every_convention_of_time_zero_gives_the_same_image(image_of, origin_time, start_time):
    from_first_firing = image_of(record(plane_waves(), [TARGET]))
    other = image_of(record(plane_waves(origin_time=origin_time, start_time=start_time), [TARGET]))
    assert correlation(other.values, from_first_firing.values) > 0.999


@pytest.mark.parametrize(
    "sampling",
    [
        {"sampling_frequency": 9e6, "demodulation_frequency": 4.3e6, "sample_count": 400},
        {"sampling_frequency": 6.25e6, "demodulation_frequency": 5.2e6, "sample_count": 280},
        {"sampling_frequency": 50e6, "sample_count": 2200},
    ],
)
def test_iq_and_rf_agree_in_phase_and_level_when_all_frequencies_differ(image_of, sampling):
    rf = image_of(record(plane_waves(start_time=2.07e-6), [TARGET]))
    other = image_of(record(plane_waves(start_time=2.07e-6, **sampling), [TARGET]))
    assert correlation(other.values, rf.values) > 0.998
    assert other.envelope.max() == pytest.approx(rf.envelope.max(), rel=0.03)


@pytest.mark.parametrize("rate", [20e6 / 3, 4e6])
def test_band_pass_sampled_rf_gives_the_image_of_plain_rf(image_of, rate):
    pulse = Pulse(5e6, 0.18)
    plain = image_of(record(plane_waves(pulse=pulse), [TARGET]))
    sparse = plane_waves(
        pulse=pulse, sampling_frequency=rate, sample_count=int(40e-6 * rate), start_time=3.3e-6
    )
    assert correlation(image_of(record(sparse, [TARGET])).values, plain.values) > 0.995


@every_mapping
def test_coordinates_that_are_not_centred_are_kept(image_of):
    shift = np.array([40e-3, 2e-3, -5e-3])
    elements = Elements(Elements.linear(96, 0.2e-3).position[::-1] + shift, size=(0.2e-3, 0))
    target = np.array([TARGET[0], 0, TARGET[1]]) + shift
    image = image_of(record(plane_waves(elements=elements), [target]), around(target[0], target[2]))
    assert peak(image) == pytest.approx(target[[0, 2]], abs=30e-6)


def test_integer_samples_with_an_offset_give_the_image_of_their_volts(image_of):
    frame = record(plane_waves(), [TARGET])
    scale = np.abs(frame.samples).max() / 30000
    codes = np.rint(frame.samples / scale + 32768).astype(np.uint16)
    coded = image_of(replace(frame, samples=codes, scale=scale, offset=-32768 * scale))
    plain = image_of(frame)
    assert np.abs(coded.values - plain.values).max() < 1e-3 * plain.envelope.max()


def test_a_digitisers_own_offset_leaves_no_echo_at_the_ends_of_the_record(image_of):
    frame, grid = (
        record(plane_waves(start_time=5e-6), [TARGET]),
        Grid([0, TARGET[0]], np.arange(2e-3, 45e-3, 1e-4)),
    )
    plain, raised = (image_of(frame.with_signal(frame.samples + level), grid) for level in (0, 50))
    assert np.abs(raised.values - plain.values).max() < 1e-3 * plain.envelope.max()


def test_uneven_and_falling_grids_sample_the_same_image(image_of):
    frame, grid = record(plane_waves(), [TARGET]), around(*TARGET)
    columns, rows = [110, 64, 61, 60, 57, 3], [0, 55, 58, 60, 61, 100]
    whole, part = image_of(frame, grid), image_of(frame, Grid(grid.x[columns], grid.z[rows]))
    assert np.abs(part.values - whole.values[np.ix_(rows, columns)]).max() < 0.02 * whole.envelope.max()


@every_mapping
def test_a_grid_far_larger_than_the_record_shows_one_target_and_no_ghost(image_of):
    grid = Grid(np.arange(-60e-3, 60e-3, 0.15e-3), np.arange(-20e-3, 120e-3, 0.1e-3))
    image = image_of(record(plane_waves(), [TARGET]), grid)
    far = np.hypot(image.x - TARGET[0], image.z[:, None] - TARGET[1]) > 12e-3
    assert peak(image) == pytest.approx(TARGET, abs=40e-6)
    assert image.decibels()[far].max() < -40


@pytest.mark.parametrize("grid", [Grid([1.0], [0.01]), Grid([0.0, 1e-3], [2.0, 3.0]), Grid([0.0], [-0.01])])
def test_pixels_that_no_echo_reaches_are_zero(image_of, grid):
    frame = record(plane_waves(), [TARGET])
    assert not image_of(frame, grid).values.any()


def test_a_dead_channel_left_out_of_the_frame_counts_as_silence(image_of):
    frame = record(plane_waves(), [TARGET])
    alive = frame.geometry.trace_receiver != 60
    fewer = replace(
        frame.geometry,
        trace_transmit=frame.geometry.trace_transmit[alive],
        trace_receiver=frame.geometry.trace_receiver[alive],
    )
    silenced = image_of(frame.with_signal(frame.samples * alive[:, None]))
    assert np.allclose(image_of(insonify.Frame(frame.samples[alive], fewer)).values, silenced.values)
