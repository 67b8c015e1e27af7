"""Finding and undoing the shifts of an object between the shots of a ring."""

import logging
from dataclasses import replace

import numpy as np
import pytest

import breasts
from insonify import sdk
from insonify.conformance.processing import check_step
from insonify.plugins.registry import registry
from insonify.report.wording import as_lines
from insonify.setup import MEASUREMENTS
from insonify_reconstruct.measure.contract import Subject
from insonify_reconstruct.methods.plan import silence
from insonify_reconstruct.methods.recipe import Recipe
from insonify_reconstruct.motion.estimate import Motion, MotionOptions, estimate_motion
from insonify_reconstruct.motion.step import CORRECT_MOTION
from motions import SHIFT, correlation, envelope

SPEED, PULSE = 1480.0, sdk.Pulse(300e3, 0.8, 5e-6)
RING = sdk.Elements.ring(96, 36e-3)
NEARBY = MotionOptions(reach=4e-3)
SHIFTS = np.random.default_rng(3).uniform(-1.2e-3, 1.2e-3, (12, 2))


def ring_geometry(elements=RING, every=8):
    """IQ, with shots that differ in delay and polarity."""
    sources = enumerate(range(0, len(elements), every))
    transmits = [sdk.Transmit([source], PULSE, n % 3 * 1.3e-6, (-1) ** n) for n, source in sources]
    return sdk.Geometry.from_firings(
        elements,
        [sdk.Firing(transmit, range(len(elements))) for transmit in transmits],
        sampling_frequency=1e6,
        sample_count=100,
        start_time=2e-6,
        demodulation_frequency=PULSE.center_frequency,
        sound_speeds=(SPEED,),
    )


def echoes_of_points(geometry, shifts, count=12):
    """In closed form, with cylindrical spreading."""
    points = (
        np.random.default_rng(0).uniform(-16e-3, 16e-3, (count, 2)) + shifts[geometry.trace_transmit, None]
    )
    fired = np.array([(t.elements[0], t.delays[0], t.weights[0]) for t in geometry.transmits])
    source, delay, weight = fired[geometry.trace_transmit].T
    ends = geometry.elements.position[[source.astype(int), geometry.trace_receiver]][..., None, ::2]
    out, back = np.linalg.norm(points - ends, axis=-1)
    peak = ((out + back) / SPEED + delay[:, None] + PULSE.peak_delay)[..., None]
    pulses = np.exp(-(((geometry.times - peak) / 2.2e-6) ** 2) - 2j * np.pi * PULSE.center_frequency * peak)
    return sdk.Frame(np.einsum("r,rp,rpt->rt", weight, (out * back) ** -0.5, pulses), geometry)


def measured(frame, options):
    subject = Subject([frame], frame, registry().catalogue, Recipe())
    return MEASUREMENTS["motion"].measure(subject, options).values


def test_shifts_of_a_breast_are_measured_within_a_third_of_a_millimetre():
    values = measured(breasts.scan("small", shift=SHIFT), MotionOptions())
    true = breasts.shifts("small", SHIFT) * 1e3
    found = np.array([(shot["x_mm"], shot["z_mm"]) for shot in values["shots"]])
    assert np.hypot(*(found - true + true.mean(axis=0)).T).max() < 0.3
    assert values["moved"]
    assert any("standard error (mm)" in line for line in as_lines(values, True))


def test_the_corrected_image_is_like_the_still_one(caplog):
    still = envelope("das", "small", 0.0)
    with caplog.at_level(logging.INFO, "insonify"):
        assert correlation("small", still, envelope("das", "small", corrected=True)) >= 0.9
    assert "is corrected for these shifts" in caplog.text
    assert correlation("small", still, envelope("das", "small")) < 0.7


def test_a_still_scan_is_left_as_it_is(caplog):
    frame = breasts.scan("small", snr_db=20)
    with caplog.at_level(logging.INFO, "insonify"):
        assert CORRECT_MOTION.apply(frame, NEARBY) is frame
    assert "shows no motion" in caplog.text


def test_uneven_gains_dead_elements_and_a_silent_shot_do_not_mislead_it():
    geometry = ring_geometry()
    gains = np.random.default_rng(1).uniform(0.5, 2, 12)
    gains[5] = 0
    samples = echoes_of_points(geometry, SHIFTS).samples * gains[geometry.trace_transmit, None]
    samples[geometry.trace_receiver == 17], samples[geometry.trace_receiver == 42] = 0, np.nan
    motion, heard = estimate_motion(sdk.Frame(samples, geometry), NEARBY), gains > 0
    assert np.abs(motion.shifts[heard] - SHIFTS[heard] + SHIFTS[heard].mean(axis=0)).max() < 0.05e-3
    assert np.array_equal(np.isfinite(motion.errors), heard)
    assert not motion.shifts[5].any()


def test_moved_elements_hear_from_a_still_object_what_fixed_ones_hear_from_a_moving_one():
    geometry = ring_geometry()
    moved = Motion(SHIFTS, np.zeros(12)).undone(geometry)
    expected = echoes_of_points(geometry, SHIFTS, 2).samples
    np.testing.assert_allclose(echoes_of_points(moved, 0 * SHIFTS, 2).samples, expected, atol=1e-8)


def test_silence_has_no_shifts_and_no_warning(caplog):
    frame = silence(ring_geometry())
    assert not estimate_motion(frame, NEARBY).shifts.any()
    assert CORRECT_MOTION.apply(frame, NEARBY) is frame
    assert not caplog.records


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: breasts.scan("small", -5, SHIFT), "agree with the others"),
        (lambda: echoes_of_points(ring_geometry(), 6 * SHIFTS), "agree with the others"),
        (lambda: echoes_of_points(ring_geometry(every=24), SHIFTS), "too few others"),
        (lambda: echoes_of_points(ring_geometry(sdk.Elements.ring(16, 0.07), 2), SHIFTS, 1), "too sparse"),
    ],
    ids=["noise", "beyond reach", "four shots", "sparse ring"],
)
def test_data_that_supports_no_estimate_is_left_alone_with_a_warning(make, reason, caplog):
    frame = make()
    assert CORRECT_MOTION.apply(frame, NEARBY) is frame
    assert "not corrected for motion" in caplog.text
    assert reason in caplog.text


def test_the_measurement_gives_no_numbers_without_an_estimate():
    values = measured(silence(ring_geometry()), NEARBY)
    assert values["largest_shift_mm"] is None
    assert as_lines(values, False)[-1] == "Warning: The motion cannot be estimated: the traces are silent."


def test_other_probes_and_too_long_a_reach_are_refused():
    with pytest.raises(sdk.InputError, match="must surround the object"):
        CORRECT_MOTION.apply(silence(ring_geometry(sdk.Elements.linear(32, 1e-3))), NEARBY)
    with pytest.raises(sdk.InputError, match="reach is at most"):
        CORRECT_MOTION.apply(silence(ring_geometry()), MotionOptions(reach=1.0))


@pytest.mark.parametrize(
    ("declared", "late", "steady"), [(True, 0.0, True), (False, 0.0, False), (True, 1e-12, False)]
)
def test_the_kit_lets_only_a_step_that_says_so_move_elements_and_nothing_else(declared, late, steady):
    def nudge(frame, options):
        geometry, loud = frame.geometry, float(frame.samples.any())
        count = len(geometry.transmits)
        moved = Motion(np.full((count, 2), 1e-9 * loud), np.zeros(count)).undone(geometry)
        return replace(frame, geometry=replace(moved, start_time=geometry.start_time + late * loud))

    checks = check_step(sdk.Step("nudge", "", nudge, moves_elements=declared), sdk.Options())
    assert next(check for check in checks if check.name == "geometry is steady").passed == steady
