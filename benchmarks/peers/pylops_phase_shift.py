"""Times PyLops on the zero-offset workload: one step of its PhaseShift operator for each depth."""

import numpy as np
from pylops.waveeqprocessing import PhaseShift
from scipy.signal import hilbert

from turns import given, take_turns

traces, count = given["samples"].shape
frequencies = np.fft.rfftfreq(count, 1 / float(given["rate"]))
wavenumbers = np.fft.fftshift(np.fft.fftfreq(traces, float(given["pitch"])))
speeds = given["speeds"].tolist()
# An echo's way there and back is a one-way trip at half the speed.
steps = {c: PhaseShift(c / 2, float(given["dz"]), count, frequencies, wavenumbers).H for c in set(speeds)}
samples = given["samples"].T.astype(np.float64)


def migrate() -> np.ndarray:
    field, image = samples.ravel(), []
    for speed in speeds:
        field = steps[speed] @ field
        image.append(field[:traces].real.copy())
    return np.abs(hilbert(image, axis=0))


take_turns(migrate)
