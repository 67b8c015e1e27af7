"""Naive twins of the fast methods: the formulas written down, with no tables and no tricks."""

import numpy as np
from scipy.signal import hilbert, resample

UPSAMPLING = 16


def tukey(place):
    """A 25 % Tukey window; `place` is 0.5 at the aperture's edge."""
    return np.where(place < 0.375, 1, 0.5 + 0.5 * np.cos(8 * np.pi * (place - 0.375))) * (place <= 0.5)


def delay_and_sum(frame, x, z, f_number, window=tukey):
    """Unfiltered RF from a linear array at z = 0, as plane waves or from single elements."""
    geometry, speed = frame.geometry, frame.geometry.sound_speeds[0]
    times = geometry.start_time + np.arange(geometry.sample_count * UPSAMPLING) / (
        geometry.sampling_frequency * UPSAMPLING
    )
    x, z = np.meshgrid(x, z)
    element_x = geometry.elements.position[:, 0]
    image = np.zeros(x.shape, complex)
    for trace, signal in enumerate(frame.volts()):
        transmit = geometry.transmits[geometry.trace_transmit[trace]]
        sources, receiver = element_x[transmit.elements], element_x[geometry.trace_receiver[trace]]
        weight = window(f_number * np.abs(x - receiver) / z)
        if len(sources) == 1:
            outward = transmit.delays[0] + np.hypot(x - sources[0], z) / speed
            weight = weight * window(f_number * np.abs(x - sources[0]) / z)
        else:
            sine = speed * (transmit.delays[-1] - transmit.delays[0]) / (sources[-1] - sources[0])
            outward = transmit.delays[0] + ((x - sources[0]) * sine + z * np.sqrt(1 - sine**2)) / speed
        echo = outward + np.hypot(x - receiver, z) / speed + transmit.pulse.peak_delay
        analytic = resample(hilbert(signal), len(times))
        image += weight * np.interp(echo, times, analytic, left=0, right=0)
    return image


def stolt(frame, x, z, angles, band, shear=lambda angle: np.tan(angle) / 2):
    """Albulayli's equations 3.13 to 3.15 by direct Fourier sums. The waves cross x = 0 at time 0."""
    geometry, c = frame.geometry, frame.geometry.sound_speeds[0]
    element_x = geometry.elements.position[:, 0]
    kx = np.fft.fftfreq(3 * len(element_x), element_x[1] - element_x[0])
    kz = np.arange(band[0] / c, 2 * band[1] / c, 1 / (c * geometry.times[-1]))
    image = np.zeros((len(z), len(x)), complex)
    for angle, traces in zip(angles, np.split(frame.volts(), len(angles)), strict=True):
        along_x = np.exp(-2j * np.pi * np.outer(kx, element_x)) @ traces
        spectrum = np.zeros((len(kx), len(kz)), complex)
        for row, k in enumerate(kx):
            frequency = c * kz / (1 + np.cos(angle)) * (1 + (k / kz) ** 2)
            scale = c / (1 + np.cos(angle)) * (1 - (k / kz) ** 2) * (kz**2 > k**2) * (frequency < band[1])
            spectrum[row] = scale * (np.exp(-2j * np.pi * np.outer(frequency, geometry.times)) @ along_x[row])
        by_x = np.exp(2j * np.pi * np.outer(x, kx)) @ spectrum
        by_x *= np.exp(2j * np.pi * np.outer(x, kz) * shear(angle))
        image += np.exp(2j * np.pi * np.outer(z, kz)) @ by_x.T
    return image
