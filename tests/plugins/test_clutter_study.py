"""Kirchhoff migration beside CINT in a small random medium. validation/clutter.py has the full size."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import clutters
from clutters import PULSE, SPEED, WAVELENGTH
from insonify import sdk

VALIDATION = Path(__file__).parents[2] / "validation"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(VALIDATION)
    study = SimpleNamespace(**runpy.run_path(str(VALIDATION / "clutter.py")))
SMALL = study.Study("small", realisations=6)
both_modes = pytest.mark.parametrize("mode", study.MODES)


@pytest.fixture(autouse=True)
def _solved_afresh(tmp_path, monkeypatch):
    monkeypatch.setenv("INSONIFY_CACHE", str(tmp_path))


@both_modes
def test_without_clutter_the_pulse_arrives_by_the_shortest_path(mode):
    frame = clutters.scan("small", mode, strength=0)
    x, ((_, depth),) = frame.geometry.elements.position[:, 0], clutters.centres("small")
    path = np.hypot(x, depth)
    if mode == "active":
        angle = np.linspace(-1, 1, 201)[:, None]
        across, down = WAVELENGTH / 2 * np.sin(angle), depth - WAVELENGTH / 2 * np.cos(angle)
        path = (np.hypot(across, down) + np.hypot(across - x, down)).min(axis=0)
    envelope = np.abs(sdk.analytic_traces(frame.volts(), frame.geometry, 16))
    arrival = frame.geometry.start_time + envelope.argmax(axis=1) / (16 * clutters.RATE) - PULSE.peak_delay
    # The surface of a disc is made of cells, and an echo crosses its error twice.
    assert arrival * SPEED == pytest.approx(
        path, abs=clutters.SETTINGS["small"].cell * (1 if mode == "active" else 0.5)
    )


def test_the_wave_loses_its_phase_as_scattering_theory_says():
    found, theory = study.mean_free_paths(SMALL)
    assert found == pytest.approx(theory, rel=0.25)


def test_the_measures_give_what_is_known_of_made_up_images():
    axis = np.arange(-50, 51) * 1e-3

    def spot(x, height=1.0):
        values = height * np.exp(-((axis - x) ** 2 + axis[:, None] ** 2) / (2 * 5e-3**2))
        return sdk.Image(values, sdk.Grid(axis, axis).axes)

    assert study.variation([spot(0), spot(0, 7)]) == pytest.approx(0, abs=1e-6)
    assert study.variation([spot(-0.025), spot(0.025)]) == pytest.approx(np.sqrt(2), rel=1e-3)
    assert study.misses([spot(0.013)], np.array([[0.01, 0.004], [-0.02, 0]])) == pytest.approx(
        [0.5], abs=0.01
    )
    line = sdk.Image(spot(0).values[50:51], sdk.Grid(axis, axis[50:51]).axes)
    assert study.half_width([line], axis) == pytest.approx(2.355 * 5e-3, rel=0.01)


@both_modes
def test_cint_varies_at_most_half_as_much_as_kirchhoff(mode):
    cint, kirchhoff = (SMALL.search_domain(mode, name) for name in ("CINT, paper's", "Kirchhoff"))
    assert study.variation(cint) <= study.variation(kirchhoff) / 2
    # A blank image would not vary either.
    assert study.misses(cint, clutters.truth("small", mode)).mean() < 1


@both_modes
def test_resolution_follows_the_decoherence_parameters(mode):
    results = dict(study.resolution(SMALL, mode))
    assert list(results.values()) == [True, True], results


def test_the_adaptive_choice_is_read_back_as_the_parameters_that_made_the_image():
    single = study.Study("small", realisations=1)
    (adaptive,) = single.search_domain("passive", "CINT, adaptive")
    frequency, kappa = study.chosen_parameters(adaptive)
    grid = sdk.Grid(adaptive.x, adaptive.z)
    (fixed,) = single.migrate(
        "passive", "cint", grid, "one", decoherence_frequency=frequency, decoherence=kappa
    )
    assert fixed.envelope == pytest.approx(adaptive.envelope, abs=1e-3 * float(adaptive.envelope.max()))
