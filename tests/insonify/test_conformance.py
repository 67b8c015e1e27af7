"""The kit passes every built-in and honest adaptive methods, and names the mistake in broken ones."""

from dataclasses import replace

import numpy as np
import pytest

from insonify import sdk
from insonify.conformance.suite import check_subject
from insonify.plugins.registry import registry
from insonify.testing import assert_conforms, check
from insonify_reconstruct.signal.analytic import analytic_signal

CATALOGUE = registry().catalogue


def first_failure(subject):
    return next(row for row in check_subject(subject, {}, typed=False) if row.passed is False)


@pytest.mark.parametrize("name", CATALOGUE.methods)
def test_every_built_in_method_conforms(name):
    # The search for cint's parameters costs twenty images, and has tests of its own.
    options = {"cint": {"decoherence": 0.02, "decoherence_frequency": 1e6}}
    assert_conforms(CATALOGUE.methods[name], **options.get(name, {}))


def small_plane_waves(mistake="", combine=lambda delayed: delayed.sum(axis=(0, 1))):
    """Delay-and-sum as an author would write it, which claims only the first of the kit's cases."""

    def objection(scene):
        array = sdk.as_plane_wave_array(scene.geometry)
        suits = not isinstance(array, str) and isinstance(scene.medium, sdk.Uniform)
        return None if suits else "it needs plane waves in a uniform medium"

    def prepare(scene, options):
        geometry, grid = scene.geometry, scene.grid
        speed = 1540 if mistake == "fixed speed" else scene.medium.speed
        along = geometry.elements.position[:, 0]
        x, z = np.meshgrid(grid.x, grid.z, indexing="ij" if "transposed" in mistake else "xy")
        if mistake == "even grid":
            x = np.linspace(x.min(), x.max(), len(grid.x)) + 0 * x
        x = -x if mistake == "negative x" else x
        along = along - along.mean() * (mistake == "centred")
        times, heard = [], slice(None, None, 3)
        for transmit in geometry.transmits:
            slowness, origin = np.polyfit(along, transmit.delays, 1)
            slowness *= -1 if mistake == "flipped angle" else 1
            out = origin * (mistake != "no origin") + x * slowness + z * np.sqrt(speed**-2 - slowness**2)
            back = np.hypot(x - along[heard, None, None], z) / speed
            delay = transmit.pulse.peak_delay * (mistake != "no peak delay")
            times.append(out * (mistake != "one way") + back + delay)
        times = np.array(times)
        clock = geometry.times - geometry.start_time * (mistake == "no start time")
        pulse = geometry.transmits[0].pulse
        carrier = geometry.demodulation_frequency
        if geometry.is_iq:
            carrier = {"no carrier": 0, "centre carrier": pulse.center_frequency}.get(mistake, carrier)
        turn = np.exp(2j * np.pi * carrier * (times - clock[0] * (mistake == "late carrier")))
        buffer, random = np.zeros(grid.shape, np.complex64), np.random.default_rng(0)

        def migrate(frame):
            if mistake == "writes":
                frame.samples[0] = 0
            if mistake == "forces a write":
                frame.samples.base[0] = 0
            signal = frame.samples.astype(frame.volts().dtype) if mistake == "counts" else frame.volts()
            signal = signal if geometry.is_iq else analytic_signal(signal, axis=1)
            signal = signal.reshape(len(times), len(along), -1)[:, heard]
            delayed = np.empty(times.shape, complex)
            for index in np.ndindex(times.shape[:2]):
                delayed[index] = np.interp(times[index], clock, signal[index], 0, 0)
            image = combine(delayed * turn)
            if mistake == "divides":
                with np.errstate(all="ignore"):
                    return image / np.abs(image).max()
            if mistake in ("reuses", "accumulates"):
                buffer[:] = image + buffer * (mistake == "accumulates")
                return buffer if mistake == "reuses" else buffer.copy()
            if mistake == "random":
                return image * random.uniform(0.99, 1.01)
            if mistake == "transposed and reshaped":
                return image.reshape(grid.shape)
            return {"mirrored": image[:, ::-1], "upside down": image[::-1]}.get(mistake, image)

        return migrate

    return sdk.Method("mine", "", prepare, objection=objection)


@pytest.mark.parametrize(
    ("mistake", "row", "words"),
    [
        ("flipped angle", "targets in place", "the steering angle's sign is probably flipped"),
        (
            "no start time",
            "targets in place",
            "too shallow by c·t0/2 = 2.8 mm: start_time is probably ignored",
        ),
        ("no peak delay", "targets in place", "peak_delay is probably ignored"),
        ("no origin", "targets in place", "taken to cross x = 0 at time zero"),
        ("one way", "targets in place", "one-way instead of two-way"),
        ("centred", "targets in place", "re-centred"),
        ("fixed speed", "targets in place", "fixed at 1540 m/s"),
        ("mirrored", "targets in place", "targets are mirrored in x"),
        ("negative x", "targets in place", "targets are mirrored in x"),
        ("upside down", "targets in place", "targets are mirrored in z"),
        ("transposed and reshaped", "targets in place", "transposed"),
        ("transposed", "grid is honoured", "transposed"),
        ("even grid", "grid is honoured", "use the values of scene.grid"),
        ("no carrier", "RF and IQ agree", "not remodulated"),
        ("centre carrier", "RF and IQ agree", "centre frequency is probably used"),
        ("late carrier", "RF and IQ agree", "from the first sample"),
        ("counts", "counts and volts agree", "frame.volts()"),
        ("writes", "input is not modified", "test_conformance.py, line"),
        ("forces a write", "input is not modified", "it changed the samples"),
        ("divides", "finite", "a silent frame"),
        ("reuses", "repeatable", "overwrote an earlier result"),
        ("accumulates", "repeatable", "not cleared"),
        ("random", "repeatable", "without a seed"),
    ],
)
def test_a_mistake_is_named(mistake, row, words):
    first = first_failure(small_plane_waves(mistake))
    assert first.name == row
    assert words in first.detail


def multiply_and_sum(delayed):
    roots = delayed / np.sqrt(np.abs(delayed) + 1e-30)
    return (roots.sum(axis=1) ** 2 - (roots**2).sum(axis=1)).sum(axis=0)


def minimum_variance(delayed):
    windows = np.lib.stride_tricks.sliding_window_view(np.moveaxis(delayed.sum(axis=0), 0, -1), 6, axis=-1)
    covariance = windows.swapaxes(-1, -2) @ windows.conj()
    load = np.trace(covariance, axis1=-2, axis2=-1)[..., None, None] / 600 + 1e-30
    weights = np.linalg.solve(covariance + load * np.eye(6), np.ones((*load.shape[:2], 6, 1)))[..., 0]
    return ((weights / weights.sum(axis=-1, keepdims=True)).conj() * windows.mean(axis=-2)).sum(axis=-1)


def interferometry(delayed):
    """Only near neighbours add coherently, so the image is a blurred envelope."""
    windows = np.lib.stride_tricks.sliding_window_view(delayed, 3, axis=1)
    return np.sqrt((np.abs(windows.sum(axis=-1)) ** 2).sum(axis=(0, 1)))


@pytest.mark.parametrize("combine", [multiply_and_sum, minimum_variance, interferometry])
def test_nonlinear_methods_pass(combine):
    assert_conforms(small_plane_waves(combine=combine))


def test_a_blurred_method_gets_no_room_for_a_mistake():
    assert "peak_delay" in first_failure(small_plane_waves("no peak delay", interferometry)).detail


def test_a_speed_map_is_not_said_to_be_in_place():
    def prepare(scene, options):
        return lambda frame: sdk.Image(np.full(scene.grid.shape, 1500), scene.grid.axes, sdk.SOUND_SPEED)

    rows = check(replace(small_plane_waves(), prepare=prepare))
    assert not [row for row in rows if row.passed is False]
    assert [(row.passed, row.detail[:11]) for row in rows if row.name == "targets in place"] == [
        (None, "not checked")
    ]


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda speed: 0 * speed + 1480, "shows as 1480"),
        (lambda speed: 2960 - speed, "wrong sign"),
        (lambda speed: speed + 12, "the bath round"),
        (lambda speed: speed[:, ::-1], "disc"),
        (lambda speed: np.roll(speed, 18, axis=0), "from its place"),
    ],
)
def test_a_wrong_map_of_speed_fails(spoil, said):
    def prepare(scene, options):
        x, z = (axis / 0.74e-3 for axis in (scene.grid.x, scene.grid.z))
        speed = np.where(np.hypot(x - 4.2, z[:, None] + 2.4) < 4.5, 1510.0, 1480.0)
        return lambda frame: sdk.Image(spoil(speed), scene.grid.axes, sdk.SOUND_SPEED)

    row = first_failure(replace(CATALOGUE.methods["bent-ray"], prepare=prepare))
    assert row.name == "speeds are right"
    assert said in row.detail


def test_claiming_nothing_fails():
    with pytest.raises(AssertionError, match="refuses every geometry"):
        assert_conforms(sdk.Method("shy", "", print, objection=lambda scene: "it is shy"))


def test_an_unknown_option_is_refused():
    with pytest.raises(sdk.InputError, match="f_number"):
        check("das", f_numbr=1)
