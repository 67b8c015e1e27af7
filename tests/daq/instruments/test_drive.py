import numpy as np
import pytest
from scipy.signal import gausspulse, hilbert

from insonify_daq.errors import InputError
from insonify_daq.instruments.pulsers.drive import driven
from insonify_daq.model import Pulse

PROBE = Pulse(2e6, 0.6, 1e-6)


def test_two_gaussians_combine_as_the_formula_says():
    times = (np.arange(4000) + 0.5) / 400e6
    pulse = driven(PROBE, gausspulse(times - 4e-6, 2.5e6, 0.3, 20 * np.log10(0.5)), 400e6)
    weights = np.array([0.6 * 2e6, 0.3 * 2.5e6]) ** -2
    centre = np.average([2e6, 2.5e6], weights=weights)
    assert pulse.center_frequency == pytest.approx(centre, rel=1e-3)
    assert pulse.bandwidth == pytest.approx(weights.sum() ** -0.5 / centre, rel=1e-3)
    assert pulse.peak_delay == pytest.approx(5e-6, abs=1e-10)


@pytest.mark.parametrize("volts", [[-100.0], [1.0, -1.0], [1.0, -1.0] * 30])
def test_a_symmetric_drive_peaks_at_its_middle_even_with_a_flat_top(volts):
    pulse = driven(PROBE, volts, 4e6)
    assert pulse.peak_delay == pytest.approx(1e-6 + len(volts) / 8e6, abs=1e-9)
    assert (pulse.waveform, pulse.waveform_sampling_frequency) == (tuple(volts), 4e6)


def test_a_lopsided_drive_peaks_where_a_convolution_does():
    times = np.arange(3000) / 1e9
    volts = np.exp(-times / 0.5e-6) * np.sin(2 * np.pi * 2e6 * times)
    echo = np.convolve(volts, gausspulse(np.arange(-4000, 4001) / 1e9, 2e6, 0.6))
    peak = (np.abs(hilbert(echo)).argmax() - 4000) / 1e9
    assert driven(PROBE, volts, 1e9).peak_delay == pytest.approx(1e-6 + peak, abs=5e-9)


@pytest.mark.parametrize(
    ("volts", "rate"), [([], 1e6), ([0], 1e6), ([np.nan], 1e6), ([1], 0), ([1], 1e15), ([1], 1e-3)]
)
def test_an_impossible_drive_is_refused(volts, rate):
    with pytest.raises(InputError):
        driven(PROBE, volts, rate)
