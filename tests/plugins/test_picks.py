"""First arrivals, against the times that the traces were made with."""

from dataclasses import replace

import numpy as np
import pytest

from insonify import sdk
from insonify_plugins.tomography.picks import pick_first_arrivals
from transmissions import RADIUS, SPEED, bursts, distances, ring

GEOMETRY = ring()
LENGTH = distances(GEOMETRY)
FAR = LENGTH > 7e-3
# Long paths are up to two periods early or late. Short ones stay in the water.
TRAVEL = LENGTH / SPEED + np.random.default_rng(0).uniform(-2e-6, 2e-6, len(LENGTH)) * (LENGTH > 1.4 * RADIUS)


def picked(samples, speed=SPEED, geometry=GEOMETRY):
    return pick_first_arrivals(sdk.Frame(samples, geometry), speed)


@pytest.mark.parametrize(
    ("delay", "phase", "speed"), [(0, 0, SPEED), (7.3e-6, 2.1, SPEED), (-1e-6, -1, 1480)]
)
def test_picks_are_finer_than_a_sample_whatever_the_common_delay_phase_and_stated_speed(delay, phase, speed):
    picks = picked(bursts(GEOMETRY, TRAVEL + delay, phase), speed)
    assert np.abs(picks.time - TRAVEL)[FAR].max() < 0.05 / GEOMETRY.sampling_frequency
    assert picks.delay == pytest.approx(delay, abs=30e-9)
    assert picks.quality[FAR].min() > 0.9
    assert not picks.quality[LENGTH < 5e-3].any()


def test_a_stronger_later_wave_is_not_taken_for_the_first():
    later = 2.5 * bursts(GEOMETRY, TRAVEL + 3.2e-6) * (LENGTH > 1.9 * RADIUS)[:, None]
    picks = picked(bursts(GEOMETRY, TRAVEL) + later.astype(np.float32))
    assert np.abs(picks.time - TRAVEL)[FAR].max() < 30e-9


def test_weak_traces_are_picked_in_noise_and_missing_ones_are_not():
    gain = np.resize([1, 1, 0.3, 1, 0], len(LENGTH))
    noise = 0.03 * np.random.default_rng(1).standard_normal((len(LENGTH), GEOMETRY.sample_count))
    samples = gain[:, None] * bursts(GEOMETRY, TRAVEL) + noise
    samples[:48] = 0
    picks = picked(samples)
    live = FAR & (np.arange(len(gain)) >= 48)
    assert not picks.quality[(gain == 0) | (np.arange(len(gain)) < 48)].any()
    assert np.quantile(np.abs(picks.time - TRAVEL)[live & (gain > 0)], 0.98) < 40e-9
    assert 0.3 < np.median(picks.quality[live & (gain == 0.3)]) < np.median(picks.quality[live & (gain == 1)])


def test_between_paths_of_one_length_the_stated_delay_is_trusted():
    across = LENGTH > 1.9 * RADIUS
    geometry = replace(
        GEOMETRY,
        trace_transmit=GEOMETRY.trace_transmit[across],
        trace_receiver=GEOMETRY.trace_receiver[across],
    )
    picks = picked(bursts(geometry, LENGTH[across] / 1540), geometry=geometry)
    assert picks.delay == 0
    np.testing.assert_allclose(picks.time, LENGTH[across] / 1540, atol=30e-9)


def test_silence_has_no_picks():
    assert not picked(np.zeros((len(LENGTH), GEOMETRY.sample_count))).quality.any()
