"""The ring of `insonify demo breast`, through the MicroPulse's driver and emulator. All is simulated."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import hilbert

import breasts
import insonify
from commands import succeeds
from insonify.demos import demo_text
from insonify.setup import parse_setup


def test_the_demos_ring_is_the_one_that_is_validated():
    tables, ring = parse_setup(demo_text("breast"), "", Path()).tables, breasts.RINGS["demo"]
    elements, pulse = tables.probe.build_elements(), tables.probe.build_pulse()
    assert np.allclose(elements.position, ring.elements.position)
    assert np.allclose(elements.size, ring.elements.size)
    assert (pulse.center_frequency, pulse.bandwidth) == (ring.pulse.center_frequency, ring.pulse.bandwidth)
    assert tables.sequence.every == ring.every


def test_the_direct_wave_does_not_clip_and_echoes_stand_above_the_noise(tmp_path):
    text = demo_text("breast").replace("every = 16", "every = 256")
    imaging = '[medium]\nspeed = "1500 m/s"\n[method]\nname = "das"\n'
    imaging += '[grid]\nx = "-5mm:5mm:1mm"\nz = "-5mm:5mm:1mm"\n'
    setup = tmp_path / "setup.toml"
    setup.write_text(text[: text.index("[medium]")] + imaging + text[text.index("[sample]") :])
    succeeds("scan", setup, "--sim", "--headless", "--out", tmp_path / "scan.h5")
    with insonify.open(tmp_path / "scan.h5") as recording:
        frame = recording[0]
        counts, times = frame.volts(), frame.geometry.times
    assert not frame.clipped

    # An eighth of the way round, the direct wave has crossed only water.
    travel = times[np.abs(hilbert(counts[32])).argmax()] - frame.geometry.transmits[0].pulse.peak_delay
    assert travel == pytest.approx(2 * 45e-3 * np.sin(np.pi / 8) / 1500, abs=0.1e-6)
    noise, echoes = counts[128, times < 40e-6].std(), counts[3, (times > 40e-6) & (times < 80e-6)].std()
    assert echoes > 8 * max(noise, 1)
