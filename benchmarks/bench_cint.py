"""Coherent interferometry on the paper's set-up: 181 elements, 150 to 450 kHz, 41 x 41 pixels at 90 wavelengths."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import clutters
import insonify
from harness import Figure, peak_megabytes, race, timed
from insonify import sdk
from insonify_plugins.cint.migration import Interferometry
from insonify_plugins.cint.options import CintOptions

GRID = clutters.grid("paper")
COMMON = {"band": clutters.BAND, "f_number": 0}
PAPER = {"decoherence_frequency": 60e3, "decoherence": 0.125}
_SOME = slice(None, None, 106)  # the 16 pixels on which the literal sum is timed


def noise(mode: str) -> insonify.Frame:
    """The work does not depend on what the samples hold."""
    geometry = insonify.Geometry.from_firings(
        insonify.Elements.linear(181, clutters.WAVELENGTH / 2),
        [insonify.Firing(insonify.Transmit([90] if mode == "active" else [], clutters.PULSE), range(181))],
        sampling_frequency=clutters.RATE,
        sample_count=1700,
        sound_speeds=(clutters.SPEED,),
    )
    return insonify.Frame(np.random.default_rng(0).standard_normal((181, 1700), np.float32), geometry)


def imaging(mode: str, grid: insonify.Grid = GRID, **options: float) -> partial[insonify.Image]:
    frame = noise(mode)
    return partial(insonify.prepare("cint", frame, grid=grid, **COMMON, **options), frame)


def literal(mode: str) -> partial[Any]:
    """Every term of the four-fold sum and no other, in complex64, a lag in position and frequency at a time.

    It is given the plugin's own frequencies and spectra, and is not charged for them or for the travel times.
    """
    frame = noise(mode)
    scene = sdk.Scene(frame.geometry, GRID, sdk.Uniform(clutters.SPEED))
    spectra = Interferometry(scene, CintOptions(**COMMON, **PAPER)).spectra
    data, count = spectra(frame)[:, 0], len(spectra.frequencies)
    times = np.linalg.norm(scene.points()[_SOME, None] - frame.geometry.elements.position, axis=2)
    times = ((times + times[:, 90:91] * (mode == "active")) / clutters.SPEED - spectra.origin)[:, None]
    omega = 2 * np.pi * spectra.frequencies
    pitches = clutters.SPEED / (omega * PAPER["decoherence"]) // (clutters.WAVELENGTH / 2)
    widest, reach = int(pitches[0]), int(PAPER["decoherence_frequency"] / spectra.step)

    def four_fold() -> Any:
        phase = (omega[:, None] * times).astype(np.float32)
        q = data * (np.cos(phase) + 1j * np.sin(phase))
        other, total = q.conj(), np.zeros(len(q), np.complex64)
        for aside in range(-widest, widest + 1):
            first, last = max(-aside, 0), 181 - max(aside, 0)
            for lag in range(-reach, reach + 1):
                low, high = max(-lag, 0), min(count - lag, np.count_nonzero(pitches >= abs(aside)))
                if low < high:
                    shifted = other[:, low + lag : high + lag, first + aside : last + aside]
                    total += np.einsum("pkr,pkr->p", q[:, low:high, first:last], shifted)
        return np.sqrt(np.abs(total))

    return partial(four_fold)


def on_a_fine_grid(side: int) -> None:
    imaging("passive", clutters.grid("paper", 0.2 / side), **PAPER)()


def measure() -> Iterator[Figure]:
    for mode in ("passive", "active"):
        works = imaging(mode, **PAPER), imaging(mode), literal(mode)
        image, some = works[0]().envelope.ravel(), works[2]()
        error = np.abs(image[_SOME] - some).max() / some.max()
        fixed, adaptive, slow = race(*map(timed, works), rounds=5)
        slow *= image.size / some.size
        yield Figure(f"{mode}: ms an image, at the paper's parameters", fixed * 1e3)
        detail = f"{slow:.1f} s, timed on {some.size} of {image.size} pixels and scaled"
        yield Figure(f"{mode}: times as fast as the literal sum", slow / fixed, least=100, detail=detail)
        yield Figure(f"{mode}: difference from the literal sum", error, most=1e-3)
        detail = f"{adaptive:.2f} s, with the final image"
        yield Figure(f"{mode}: adaptive search, in images", adaptive / fixed, most=30, detail=detail)
    for side in (100, 500):
        memory = peak_megabytes(__name__, f"on_a_fine_grid({side})")
        yield Figure(f"peak memory for {side + 1} x {side + 1} pixels, MB", memory)
