"""Says why a method misplaces targets, by experiment.

A method that misreads the geometry gives a right image of echoes that were made with the same misreading. So
each usual mistake is built into the echoes in turn, and one that brings the targets home is named.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from insonify.conformance.cases import Case
from insonify.conformance.echoes import as_frame, echoes
from insonify.conformance.spots import find_spots, likeness
from insonify_daq.model import Elements, Frame, Geometry, Transmit
from insonify_daq.model.values import Floats
from insonify_reconstruct.model import Image

Imager = Callable[[Frame], Image]
_Mistake = tuple[str, Geometry]

LEAST_LIKENESS = 0.9


def why_misplaced(image: Image, case: Case, imager: Imager) -> str:
    if not image.values.any():
        return "the image is empty: check the units of times and lengths, which are seconds and metres"
    for words, values in _rearrangements(image):
        if find_spots(replace(image, values=values), case).in_place:
            return words
    mirrored = case.targets * (-1, 1, 1)
    about_array = mirrored + np.array([2 * case.geometry.elements.position[:, 0].mean(), 0, 0])
    trials = [(words, geometry, case.targets) for words, geometry in _mistakes(case.geometry)] + [
        ("targets are mirrored in x: the sign of x is probably flipped", case.geometry, mirrored),
        ("targets are mirrored in x: the elements are probably taken in reverse", case.geometry, about_array),
    ]
    cures = []
    for words, geometry, targets in trials:
        with suppress(Exception):  # the method may refuse such odd echoes, which only rules this mistake out
            trial = imager(as_frame(echoes(geometry, targets), case.geometry))
            if (spots := find_spots(trial, case)).in_place:
                # The true mistake also focuses best.
                cures.append((-float(trial.envelope.max()), spots.worst, words))
    if cures:
        best = min(cures)[0]
        return min((worst, words) for level, worst, words in cures if level <= 0.9 * best)[1]
    return "no single usual mistake explains it: an echo peaks at firing delay + travel time + peak_delay"


def why_iq_differs(rf: Image, case: Case, imager: Imager) -> str:
    """`case` is the IQ one."""
    geometry = case.geometry
    analytic, times = echoes(geometry, case.targets), geometry.times
    stated, center = geometry.demodulation_frequency, geometry.transmits[0].pulse.center_frequency
    turns = {
        "IQ is probably not remodulated: multiply by exp(2πj · demodulation_frequency · t)": 0 * times,
        "the centre frequency is probably used in place of demodulation_frequency": center * times,
        "IQ is probably remodulated with the wrong sign": -stated * times,
        "IQ is probably remodulated from the first sample, not the trigger": stated * (times - times[0]),
        "IQ is probably remodulated without peak_delay in the time": stated
        * (times - geometry.transmits[0].pulse.peak_delay),
    }
    cures = [(LEAST_LIKENESS, "the RF signal is Re(iq · exp(2πj · demodulation_frequency · times))")]
    for words, cycles in turns.items():
        with suppress(Exception):
            samples = (analytic * np.exp(-2j * np.pi * cycles)).astype(np.complex64)
            cures.append((likeness(*comparable(rf, imager(Frame(samples, geometry)))), words))
    return max(cures)[1]


def comparable(one: Image, other: Image) -> tuple[Any, Any]:
    """The values of two images, or their envelopes if only one of them is complex."""
    alike = one.values.dtype == other.values.dtype
    return (one.values, other.values) if alike else (one.envelope, other.envelope)


def _rearrangements(image: Image) -> Iterator[tuple[str, Any]]:
    for number, name in enumerate(image.axes):
        words = f"targets are mirrored in {name}: that axis of the result is probably reversed"
        yield words, np.flip(image.values, number)
    words = "the image is transposed: pixels are probably computed by [x, z] and then reshaped to [z, x]"
    yield words, image.values.reshape(image.values.shape[::-1]).T


def _mistakes(true: Geometry) -> Iterator[_Mistake]:
    yield from _clock_mistakes(true)
    yield from _firing_mistakes(true)
    elements, speeds = true.elements, true.sound_speeds
    centred = elements.position - (elements.position[:, 0].mean(), 0, 0)
    yield (
        "the array is probably re-centred on x = 0: use the elements' positions as they are",
        replace(true, elements=Elements(centred, elements.direction, elements.size)),
    )
    yield (
        "too deep by a factor of 2: the time is probably one-way instead of two-way",
        replace(true, sound_speeds=tuple(2 * speed for speed in speeds)),
    )
    yield (
        "too shallow by a factor of 2: the travel time is probably counted twice",
        replace(true, sound_speeds=tuple(speed / 2 for speed in speeds)),
    )
    yield (
        "the sound speed is probably fixed at 1540 m/s: take it from scene.medium",
        replace(true, sound_speeds=(1540.0,), interfaces=()),
    )
    for speed in speeds if true.interfaces else ():
        yield (
            "the layers are probably ignored: refract the rays, or object to a medium that is not uniform",
            replace(true, sound_speeds=(speed,), interfaces=()),
        )


def _clock_mistakes(true: Geometry) -> Iterator[_Mistake]:
    legs, half = (2, "/2") if len(true.transmits[0].elements) else (1, "")

    def delayed(factor: float) -> Geometry:
        pulses = [replace(each.pulse, peak_delay=factor * each.pulse.peak_delay) for each in true.transmits]
        pairs = zip(true.transmits, pulses, strict=True)
        return replace(true, transmits=tuple(Transmit(t.elements, p, t.delays, t.weights) for t, p in pairs))

    def depth(time: float) -> str:
        return f"{true.sound_speeds[-1] * time / legs * 1e3:.2g} mm"

    start, delay = depth(true.start_time), depth(true.transmits[0].pulse.peak_delay)
    yield f"too shallow by c·t0{half} = {start}: start_time is probably ignored", replace(true, start_time=0)
    yield (
        "too shallow: the sign of start_time is probably flipped",
        replace(true, start_time=-true.start_time),
    )
    yield f"too deep by c·delay{half} = {delay}: the pulse's peak_delay is probably ignored", delayed(0)
    yield "too deep: the sign of the pulse's peak_delay is probably flipped", delayed(-1)
    yield "start_time and the pulse's peak_delay are probably both ignored", replace(delayed(0), start_time=0)


def _firing_mistakes(true: Geometry) -> Iterator[_Mistake]:
    first = true.transmits[0]
    if not len(first.elements):
        return
    yield (
        "too deep: the time is probably one-way instead of two-way, with the transmit's path left out",
        replace(true, transmits=tuple(Transmit([], each.pulse) for each in true.transmits)),
    )
    if len(first.elements) == 1:
        own = np.array([each.elements[0] for each in true.transmits])[true.trace_transmit]
        if (own != true.trace_receiver).any():
            words = "the offset from transmitter to receiver is probably ignored"
            yield words, replace(true, trace_receiver=own)
            moved = tuple(Transmit([receiver], first.pulse) for receiver in true.trace_receiver)
            yield words, replace(true, transmits=moved, trace_transmit=np.arange(len(moved), dtype=np.int32))
        return
    x = true.elements.position[first.elements, 0]

    def fired(change: Callable[[Floats], Floats]) -> Geometry:
        changed = (Transmit(t.elements, t.pulse, change(t.delays), t.weights) for t in true.transmits)
        return replace(true, transmits=tuple(changed))

    def at(delays: Floats, place: float) -> float:
        return float(np.polyval(np.polyfit(x, delays, 1), place))

    flipped = "the steering angle's sign is probably flipped: a positive angle steers towards +x"
    yield flipped, fired(lambda delays: delays[::-1])
    yield flipped, fired(lambda delays: 2 * at(delays, 0) - delays)
    yield flipped, fired(lambda delays: 2 * delays[0] - delays)
    yield "the firing delays are probably ignored", fired(lambda delays: 0 * delays)
    origin = "the wave is probably taken to {} at time zero: its firing delays say when it does"
    yield origin.format("cross x = 0"), fired(lambda delays: delays - at(delays, 0))
    yield origin.format("leave the array's centre"), fired(lambda delays: delays - delays.mean())
    yield origin.format("leave its first element"), fired(lambda delays: delays - delays.min())
    if np.ptp(np.diff(first.delays)) > 1e-12:
        yield (
            "the transmit is probably taken for a plane wave: follow its delays, or object to it",
            fired(lambda delays: np.polyval(np.polyfit(x, delays, 1), x)),
        )
