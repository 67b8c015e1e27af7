"""The two sums of delay-and-sum. Times are in baseband samples, and carriers in turns per sample."""

from typing import Any

import numpy as np

from insonify import sdk
from insonify_plugins.blocks.lanes import WIDTH, clamp, interpolate, load, splat, store, times_j

BLOCK = WIDTH
"""The elements summed side by side in `sum_rows`: two sets of lanes of complex numbers."""

f32 = np.float32


@sdk.kernel
def _turn(turns: Any) -> tuple[Any, Any]:
    """cos and sin of 2π turns, to 1e-5, by series for the half angle. Unlike a library call it vectorises."""
    x = (turns - np.rint(turns)) * f32(np.pi)
    s = x * x
    sin = x * (f32(1) + s * (f32(-1 / 6) + s * (f32(1 / 120) + s * (f32(-1 / 5040) + s * f32(1 / 362880)))))
    cos = f32(1 / 24) + s * (f32(-1 / 720) + s * (f32(1 / 40320) + s * f32(-1 / 3628800)))
    cos = f32(1) + s * (f32(-1 / 2) + s * cos)
    return cos * cos - sin * sin, f32(2) * sin * cos


@sdk.kernel
def _taps(time: Any, weight: Any, lateral: Any, slowness: Any, descent: Any, carrier: Any, count: int,
          stride: int, rounding: Any, places: Any, taps: Any) -> None:  # fmt: skip
    """For each offset: where the sample before the echo lies, the shares of it and the next, and the phasor."""
    early, late, real, imaginary = taps[0], taps[1], taps[2], taps[3]
    for i in range(len(time)):
        echo = time[i] + slowness * lateral[i] + descent
        held = min(max(echo, f32(0)), f32(count - 2))
        gain = weight[i] if held == echo else f32(0)
        whole = np.floor(held + rounding)
        places[i] = np.int32(whole) * np.int32(stride) - 2 * np.int32(i)
        early[i], late[i] = f32(1) - (held - whole), held - whole
        cos, sin = _turn(held * carrier)
        real[i], imaginary[i] = gain * cos, gain * sin


@sdk.kernel
def sum_rows(data: Any, elements: int, time: Any, weight: Any, spans: Any, lateral: Any, slowness: Any,
             descent: Any, carrier: Any, nearest: bool, out: Any) -> None:  # fmt: skip
    """Add a plane wave to whole image rows, with no gathers.

    `data` is (samples, BLOCK zeros + elements + BLOCK zeros) and `out` is (z, phases, columns), both
    interleaved complex. Offset i joins column c to element `c + elements - 1 - i`. `time` and `weight` are
    (z, phases, offsets), and zero weights lie outside `spans`. With `nearest`, the baseband is read at the
    nearest sample instead of between two; the carrier's phase is exact either way.
    """
    count, stride = data.shape
    places = np.empty(time.shape[2], np.int32)
    taps = np.empty((4, time.shape[2]), f32)
    for z in range(len(out)):
        for phase in range(out.shape[1]):
            first, last = spans[z, phase, 0], spans[z, phase, 1]
            # Rounded up to whole vectors, because a scalar remainder would cost as much as the rest.
            used = slice(first, first + (last - first + 31) // 32 * 32)
            _taps(time[z, phase, used], weight[z, phase, used], lateral[phase, used], slowness, descent[z],
                  carrier, count, stride, f32(0.5 * nearest), places, taps)  # fmt: skip
            for column in range(0, out.shape[2] // 2, BLOCK):
                base = 2 * (BLOCK + column + elements - 1 - first)
                left_re = left_im = right_re = right_im = splat(0)
                start, stop = max(column - first, 0), min(column + elements + BLOCK - 1, last) - first
                for i in range(np.uint64(start), np.uint64(max(stop, 0))):
                    at = base + places[i]
                    left, right = load(data, at), load(data, at + WIDTH)
                    if not nearest:
                        early, late = splat(taps[0, i]), splat(taps[1, i])
                        left = early * left + late * load(data, at + stride)
                        right = early * right + late * load(data, at + stride + WIDTH)
                    re, im = splat(taps[2, i]), splat(taps[3, i])
                    left_re, left_im = left_re + re * left, left_im + im * left
                    right_re, right_im = right_re + re * right, right_im + im * right
                at = (z * out.shape[1] + phase) * out.shape[2] + 2 * column
                store(out, at, load(out, at) + left_re + times_j(left_im))
                store(out, at + WIDTH, load(out, at + WIDTH) + right_re + times_j(right_im))


@sdk.kernel
def sum_tile(data: Any, pairs: Any, leg_count: int, legs: Any, time: Any, weight: Any, origin: Any,
             carrier: Any, apart: bool, out: Any) -> None:  # fmt: skip
    """Add every trace to one tile of pixels.

    `data` is (traces, samples), interleaved complex, with zeros at both ends. A trace's echo takes the two
    legs that `pairs` names, sorted by the first. `time` and `weight` are (legs that reach this tile,
    pixels), and `out` is (1, real and imaginary, pixels). The carrier's phase is a product of one factor for
    each leg, so no sine is needed for each trace. With `apart`, `out` has a row for each of those legs, which
    gets the traces whose first leg it is, without its own weight.
    """
    pixels = time.shape[1]
    slots = np.full(leg_count, -1)
    factor_re, factor_im = np.empty_like(time), np.empty_like(time)
    phasor_re, phasor_im = (np.empty_like(time), np.empty_like(time)) if apart else (factor_re, factor_im)
    for slot in range(len(legs)):
        slots[legs[slot]] = slot
        for p in range(pixels):
            phasor_re[slot, p], phasor_im[slot, p] = _turn((time[slot, p] - origin / f32(2)) * carrier)
        for p in range(slot * pixels, (slot + 1) * pixels, WIDTH):
            store(factor_re, p, load(weight, p) * load(phasor_re, p))
            store(factor_im, p, load(weight, p) * load(phasor_im, p))
    partial, outward = np.zeros((2, pixels), f32), np.empty(pixels, f32)
    low, high = splat(0), splat(data.shape[1] // 2 - 2)
    trace = 0
    while trace < len(pairs):
        leg, begin = pairs[trace, 0], trace
        while trace < len(pairs) and pairs[trace, 0] == leg:
            trace += 1
        first = slots[leg]
        if first < 0:
            continue
        for p in range(pixels):
            outward[p] = time[first, p] - origin
        for row in range(begin, trace):
            second = slots[pairs[row, 1]] * pixels
            if second >= 0:
                for p in range(0, pixels, WIDTH):
                    echo = clamp(load(outward, p) + load(time, second + p), low, high)
                    re, im = interpolate(data, row * data.shape[1], echo)
                    cos, sin = load(factor_re, second + p), load(factor_im, second + p)
                    store(partial, p, load(partial, p) + cos * re - sin * im)
                    store(partial, pixels + p, load(partial, pixels + p) + cos * im + sin * re)
        turn_re, turn_im = (phasor_re, phasor_im) if apart else (factor_re, factor_im)
        for p in range(0, pixels, WIDTH):
            cos, sin = load(turn_re, first * pixels + p), load(turn_im, first * pixels + p)
            re, im = load(partial, p), load(partial, pixels + p)
            at = 2 * first * pixels * apart + p
            store(out, at, load(out, at) + cos * re - sin * im)
            store(out, at + pixels, load(out, at + pixels) + cos * im + sin * re)
        partial[:] = 0
