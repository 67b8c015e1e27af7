"""Times PyMUST on the plane-wave workload."""

import time

import numpy as np
import pymust

from turns import given, take_turns

x, z = np.meshgrid(given["x"], given["z"])
shots = [np.ascontiguousarray(shot.T) for shot in given["samples"]]
param = pymust.utils.Param()
param.fs, param.fc, param.c = (float(given[name]) for name in ("rate", "center", "speed"))
param.pitch, param.Nelements, param.fnumber = (
    float(given["pitch"]),
    shots[0].shape[1],
    float(given["f_number"]),
)
param.width, param.radius, param.bandwidth = 0.27e-3, np.inf, 67

started = time.perf_counter()
matrices = [
    pymust.dasmtx(1j * np.array(shots[0].shape), x, z, delays[None], param).tocsr().astype(np.complex64)
    for delays in given["delays"]
]
preparing = time.perf_counter() - started


def envelope() -> np.ndarray:
    signals = (pymust.rf2iq(shot, param).astype(np.complex64).ravel(order="F") for shot in shots)
    image = sum(matrix @ signal for matrix, signal in zip(matrices, signals, strict=True))
    return np.abs(image).reshape(x.shape, order="F")


take_turns(envelope, preparing=preparing)
