"""Filtered delay-multiply-and-sum (Matrone and others 2015). Choose it for contrast.

With r = sign(s) √|s| for each delayed and weighted RF channel s, the image is the band round twice the centre
frequency of

    Σ r_i r_j over i < j  =  ((Σ r)² - Σ r²) / 2

The paper filters along depth, which needs rows a small part of a wavelength apart. Here the band is picked out
at each pixel alone. A channel is A cos φ, so r = √A Σ c_k cos kφ over odd k, and with U_k = Σ √A exp(jkφ) over
the channels, the terms of (Σ r)² that turn at twice the carrier have the analytic signal

    c_1² U_1² / 2 + c_1 c_3 U_3 U_1* + c_3 c_5 U_5 U_3* + ...

The first term alone is the baseband form of Shen and others (2019).
The result is scaled so that an echo that is the same in all channels has the level that `das` gives it.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify import sdk
from insonify_plugins.blocks.lanes import WIDTH, load, splat, store
from insonify_plugins.das.channels import Channels

f32 = np.float32

# c_3 / c_1 = -1/7, c_5 / c_3 = -5/11 and c_7 / c_5 = -3/5. The terms after these add up to 0.6 %.
_TERMS = (1 / 2, -1 / 7, -5 / 539, -15 / 5929)
_RF = (np.array(_TERMS) / sum(_TERMS)).astype(f32)
_BASEBAND = np.array([1, 0, 0, 0], f32)


def multiply_and_sum(channels: Channels, *, baseband: bool) -> NDArray[np.float32]:
    out = np.empty((4, channels.weight.shape[1]), f32)
    _second_harmonic(channels.signal, channels.weight, _BASEBAND if baseband else _RF, out)
    pairs, aperture, coherent = out[:2], out[2], out[3]
    # A lone channel has no pair, and nothing but rounding errors to scale.
    pairs *= np.divide(aperture, coherent, out=np.zeros_like(aperture), where=coherent > 0.01 * aperture)
    return pairs


@sdk.kernel
def _second_harmonic(signal: Any, weight: Any, terms: Any, out: Any) -> None:
    """The real and imaginary parts of the sum over pairs, Σ w, and the sum that channels of 1 would give."""
    count, points = weight.shape
    inverse, root, taper = np.empty_like(weight), np.empty_like(weight), np.empty_like(weight)
    for channel in range(count):
        for p in range(points):
            re, im = signal[channel, 0, p], signal[channel, 1, p]
            inverse[channel, p] = np.sqrt(re * re + im * im)
        for p in range(points):
            taper[channel, p] = np.sqrt(weight[channel, p])
        for p in range(points):
            root[channel, p] = taper[channel, p] * np.sqrt(inverse[channel, p])
        for p in range(points):
            inverse[channel, p] = f32(1) / max(inverse[channel, p], f32(1e-18))
    for p in range(0, points, WIDTH):
        re1 = im1 = re3 = im3 = re5 = im5 = re7 = im7 = own_re = own_im = roots = aperture = splat(0)
        for channel in range(count):
            at, pair = channel * points + p, 2 * channel * points + p
            cos, sin = load(signal, pair) * load(inverse, at), load(signal, pair + points) * load(inverse, at)
            cos2, sin2 = cos * cos - sin * sin, splat(2) * cos * sin
            x, y = load(root, at) * cos, load(root, at) * sin
            re1, im1, own_re, own_im = re1 + x, im1 + y, own_re + x * x - y * y, own_im + splat(2) * x * y
            x, y = x * cos2 - y * sin2, x * sin2 + y * cos2
            re3, im3 = re3 + x, im3 + y
            x, y = x * cos2 - y * sin2, x * sin2 + y * cos2
            re5, im5 = re5 + x, im5 + y
            re7, im7 = re7 + x * cos2 - y * sin2, im7 + x * sin2 + y * cos2
            roots, aperture = roots + load(taper, at), aperture + load(weight, at)
        a, b, c, d = splat(terms[0]), splat(terms[1]), splat(terms[2]), splat(terms[3])
        x = a * (re1 * re1 - im1 * im1) + b * (re3 * re1 + im3 * im1) + c * (re5 * re3 + im5 * im3)
        y = a * splat(2) * re1 * im1 + b * (im3 * re1 - re3 * im1) + c * (im5 * re3 - re5 * im3)
        store(out, p, x + d * (re7 * re5 + im7 * im5) - own_re)
        store(out, points + p, y + d * (im7 * re5 - re7 * im5) - own_im)
        store(out, 2 * points + p, aperture)
        store(out, 3 * points + p, roots * roots - aperture)
