import numpy as np
import pytest

from echoes import PULSE, gaussian_burst
from insonify import Elements, Frame, Geometry, Image, Transmit, sdk
from insonify_reconstruct.measure.quality.points import PointOptions, measure_points
from insonify_reconstruct.signal.resample import Resampler
from insonify_reconstruct.signal.spectra import Baseband


def test_resampling_is_good_to_50_db_up_to_0_7_of_nyquist():
    positions = np.random.default_rng(0).uniform(Resampler.MARGIN, 99 - Resampler.MARGIN, 300)
    cycles = np.linspace(-0.35, 0.35, 15)
    resampled = Resampler(positions, 100)(np.exp(2j * np.pi * np.outer(np.arange(100), cycles)))
    assert np.abs(resampled - np.exp(2j * np.pi * np.outer(positions, cycles))).max() < 10 ** (-50 / 20)


@pytest.mark.parametrize("demodulation", [0, 4.1e6])
def test_the_baseband_holds_the_advanced_analytic_signal(demodulation):
    one = Elements([[0, 0, 0]])
    geometry = Geometry(one, (Transmit([0], PULSE),), [0, 0], [0, 0], 31e6, 600, 3.3e-6, demodulation)
    analytic = np.tile(gaussian_burst(geometry.times - 12e-6, PULSE), (2, 1))
    samples = (
        analytic * np.exp(-2j * np.pi * demodulation * geometry.times) if demodulation else analytic.real
    )
    advances = np.array([-1.234e-6, 4.321e-6])
    baseband = Baseband(geometry, (0.2e6, 11e6), advances)
    rows = np.empty((2, baseband.count), np.complex64)
    baseband.fill(rows, Frame(samples, geometry), slice(None), np.arange(2), np.ones(2))
    since = np.arange(baseband.count) / baseband.rate
    expected = gaussian_burst(since + baseband.origin + advances[:, None] - 12e-6, PULSE)
    assert np.abs(rows * np.exp(2j * np.pi * baseband.carrier * since) - expected).max() < 0.005


def test_the_envelope_of_a_signed_image_does_not_oscillate():
    z = np.arange(400) * 1e-5
    burst = gaussian_burst((z - 2e-3) / 770, PULSE)[:, None]
    assert np.abs(Image(burst.real, {"z": z, "x": [0]}).envelope - np.abs(burst)).max() < 0.005


def test_points_are_measured_between_pixels():
    x, z = np.arange(-50, 50) * 1e-4, np.arange(120) * 1e-4
    blob = 0.5 ** (((x - 1.23e-3) / 0.4e-3) ** 2 + ((z[:, None] - 5.67e-3) / 0.25e-3) ** 2)
    [point] = measure_points(Image(blob + 1e-4, {"z": z, "x": x}), PointOptions())["points"]
    assert (point["x_mm"], point["z_mm"]) == pytest.approx((1.23, 5.67), abs=0.002)
    # PICMUS does not interpolate the crossings, so a width is short by up to a tenth of a pixel at each end.
    assert 0.78 < point["lateral_width_mm"] <= 0.8
    assert 0.48 < point["axial_width_mm"] <= 0.5
    speckle = np.random.default_rng(0).rayleigh(size=blob.shape)
    assert measure_points(Image(speckle, {"z": z, "x": x}), PointOptions())["points"] == []


@pytest.mark.parametrize(("rate", "demodulation"), [(20e6, 0), (6.67e6, 0), (4e6, 0), (5e6, 4.7e6)])
def test_analytic_traces_of_rf_band_pass_rf_and_iq_are_the_closed_form(rate, demodulation):
    def pulse(times):
        return np.exp(-(((times - 21e-6) / 1.5e-6) ** 2) + 2j * np.pi * 5e6 * times)

    firing = sdk.Firing(sdk.Transmit([0], sdk.Pulse(5e6)), [0])
    sampling = {"sampling_frequency": rate, "sample_count": round(rate * 20e-6), "start_time": 11.03e-6}
    geometry = sdk.Geometry.from_firings(
        sdk.Elements([(0, 0, 0)]), [firing], demodulation_frequency=demodulation, **sampling
    )
    signal = pulse(geometry.times) * np.exp(-2j * np.pi * demodulation * geometry.times)
    fine = sdk.analytic_traces(signal if demodulation else signal.real, geometry, 5)
    np.testing.assert_allclose(fine, pulse(11.03e-6 + np.arange(len(fine)) / (5 * rate)), atol=1e-3)
