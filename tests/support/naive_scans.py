"""Plain transcriptions of the zero-offset methods, for real traces at even positions. They pad generously."""

import numpy as np


def _spectrum(frame, band, shape, padding):
    """Data [ky, kx, f], with time counted from the pulse's peak."""
    geometry = frame.geometry
    count = padding * geometry.sample_count
    f = np.fft.rfftfreq(count, 1 / geometry.sampling_frequency)
    kept = (f > band[0]) & (f < band[1])
    data = np.fft.rfft(frame.samples, count)[:, kept] * 2 / count
    data *= np.exp(-2j * np.pi * f[kept] * (geometry.start_time - geometry.transmits[0].pulse.peak_delay))
    edge = np.minimum(f[kept] - band[0], band[1] - f[kept]) / (0.11 * (band[1] - band[0]))
    data *= np.sin(np.pi / 2 * np.minimum(edge, 1)) ** 2
    padded = [padding * n if n > 1 else 1 for n in shape]
    return np.fft.fft2(data.reshape(*shape, -1), padded, axes=(0, 1)), f[kept]


def phase_shift(frame, x, y, grid, band, padding=4):
    """Gazdag's sum. `x` and `y` are the scan's axes. The image is indexed [z, y, x]."""
    data, f = _spectrum(frame, band, (len(y), len(x)), padding)
    ky, kx = (
        np.fft.fftfreq(n, a[1] - a[0] if n > 1 else 1) for n, a in zip(data.shape, (y, x), strict=False)
    )
    squares = (ky[:, None] ** 2 + kx**2)[..., None]
    kz = [np.sqrt((2 * f / speed) ** 2 - squares + 0j) for speed in frame.geometry.sound_speeds]
    to_x = np.exp(2j * np.pi * np.outer(kx, grid.x - x[0])) / len(kx)
    to_y = np.exp(2j * np.pi * np.outer((y if grid.y is None else grid.y) - y[0], ky)) / len(ky)
    image = []
    for z in grid.z:
        paths = np.diff(np.clip([-np.inf, *frame.geometry.interfaces, np.inf], 0, z))
        turns = sum(k * path for k, path in zip(kz, paths, strict=True))
        image.append(to_y @ (data * np.exp(2j * np.pi * turns) * (turns.imag == 0)).sum(axis=2) @ to_x)
    return np.array(image)


def split_step(frame, x, speed, references, dz, rows, band, padding=3):
    """Rows dz, 2 dz and so on, at the scan's x, through `speed(x, z)`. Each x takes its nearest reference."""
    data, f = _spectrum(frame, band, (1, len(x)), padding)
    count, step = data.shape[1], x[1] - x[0]
    field, kx = data[0].T, np.fft.fftfreq(count, step)
    places = x[0] + step * ((np.arange(count) + len(x)) % count - len(x))
    image = []
    for row in range(rows):
        slowness = np.mean([1 / speed(places, (row + part) * dz) for part in np.arange(0.05, 1, 0.1)], axis=0)
        nearest = np.abs(slowness - 1 / np.array(references)[:, None]).argmin(axis=0)
        total = 0
        for number, reference in enumerate(references):
            kz = np.sqrt((2 * f[:, None] / reference) ** 2 - kx**2 + 0j)
            screen = np.exp(4j * np.pi * np.outer(f, slowness - 1 / reference) * dz)
            total = total + np.fft.ifft(field * np.exp(2j * np.pi * kz * dz)) * screen * (nearest == number)
        image.append(total.sum(axis=0)[: len(x)])
        field = np.fft.fft(total)
    return np.array(image)
