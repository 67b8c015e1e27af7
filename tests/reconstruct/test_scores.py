import numpy as np
import pytest

from insonify_daq.errors import InputError
from insonify_reconstruct.measure.quality.scores import cnr, fwhm, gcnr, mse, ssim
from insonify_reconstruct.model import Image

MM = 1e-3
X, Z = np.arange(-200, 201) * 0.04 * MM, np.arange(100, 601) * 0.03 * MM
DISTANCE = np.hypot(X - 1 * MM, Z[:, None] - 10 * MM)
CYST = 1 * MM, 10 * MM, 4 * MM


def from_levels(level, x=X, z=Z):
    return Image(10 ** (np.broadcast_to(level, (len(z), len(x))) / 20), {"z": z, "x": x})


def test_fwhm_of_a_gaussian_whichever_way_the_axes_run():
    level = -6 * (((X - 1.01 * MM) / (0.4 * MM)) ** 2 + ((Z[:, None] - 9 * MM) / (0.25 * MM)) ** 2)
    for image in from_levels(level), from_levels(level[::-1, ::-1], X[::-1], Z[::-1]):
        widths = fwhm(image, 1.5 * MM, 8.5 * MM)
        assert (widths.axial, widths.lateral) == pytest.approx((0.5 * MM, 0.8 * MM), abs=0.008 * MM)
        assert not (widths.axial_cut or widths.lateral_cut)


def test_fwhm_has_the_quirks_of_picmus():
    # The box holds 7 columns, resampled to 70 points 3/69 mm apart. The peak falls between two of them.
    x = z = np.arange(-5, 6) * 0.5 * MM
    cone = -11 * np.abs(x) / MM
    widths = fwhm(from_levels(cone + cone[:, None], x, z), 0, 0)
    assert widths.lateral == pytest.approx(25 * 3 / 69 * MM)
    lobed = np.where(np.isclose(x, 1.5 * MM), -5, cone)
    widths = fwhm(from_levels(lobed + cone[:, None], x, z), 0, 0)
    assert widths.lateral == pytest.approx((1.5 + 12.5 * 3 / 69) * MM)
    assert (widths.lateral_cut, widths.axial_cut) == (True, False)


def test_cnr_takes_unclipped_levels_from_the_regions_of_picmus():
    inner, outer = 3.376 * MM, 4.624 * MM
    chequer = (-1.0) ** np.add.outer(np.arange(len(Z)), np.arange(len(X)))
    ring = (outer <= DISTANCE) & (1.2 * np.hypot(inner, outer) >= DISTANCE)
    level = np.select([inner >= DISTANCE, ring], [-90 + 7 * chequer, -50 + chequer], 0)
    assert cnr(from_levels(level), *CYST) == round(20 * np.log10(40 / np.sqrt((49 + 1) / 2)), 1)


@pytest.mark.parametrize("power", [1, 0.25, 0.01])
def test_gcnr_of_rayleigh_speckle_on_any_grey_scale(power):
    speckle = np.random.default_rng(0).rayleigh(size=DISTANCE.shape) * np.where(
        CYST[2] > DISTANCE, power**0.5, 1
    )
    expected = 0 if power == 1 else power ** (power / (1 - power)) - power ** (1 / (1 - power))
    found = gcnr(Image(speckle, {"z": Z, "x": X}), *CYST)
    assert found == pytest.approx(expected, abs=0.05 if power == 1 else 0.01)
    assert gcnr(Image(speckle**0.3, {"z": Z, "x": X}), *CYST) == pytest.approx(found, abs=1e-3)


def test_ssim_and_mse_of_two_chequerboards():
    # Displayed, they are 50 ± 10 and 56 ∓ 4, and the window averages a chequerboard out.
    chequer = (-1.0) ** np.add.outer(np.arange(len(Z)), np.arange(len(X)))
    a, b = from_levels(10 * chequer), from_levels(-4 * chequer)
    expected = (2 * 50 * 56 + 0.36) / (50**2 + 56**2 + 0.36) * (-2 * 40 + 3.24) / (100 + 16 + 3.24)
    assert ssim(a, b) == pytest.approx(expected, abs=1e-4)
    assert mse(a, b) == pytest.approx(6**2 + 14**2, rel=1e-4)
    assert (ssim(a, a), mse(a, a)) == pytest.approx((1, 0))
    assert mse(from_levels(40 * chequer), from_levels(50 * chequer)) == 0


def test_what_cannot_be_scored_is_refused():
    image = from_levels(0.0)
    with pytest.raises(InputError, match="covers the point"):
        fwhm(image, 0, 30 * MM)
    with pytest.raises(InputError, match="smaller padding"):
        cnr(image, 0, 10 * MM, 0.5 * MM)
    with pytest.raises(InputError, match="another grid"):
        ssim(image, from_levels(0.0, X + 0.01 * MM))
    with pytest.raises(InputError, match="not finite"):
        mse(image, from_levels(np.nan))
