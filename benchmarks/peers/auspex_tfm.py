"""Times mini-auspex on the full-matrix workload."""

import numpy as np
from framework.data_types import DataInsp, ImagingROI, InspectionParams, ProbeParams, SpecimenParams
from imaging.tfm import tfm_kernel

from turns import given, take_turns

elements, _, count = given["samples"].shape
rate, pitch = float(given["rate"]) / 1e6, float(given["pitch"]) * 1e3
data = DataInsp(
    InspectionParams("contact", "FMC", rate, 0.0, count / rate, count),
    SpecimenParams(float(given["speed"])),
    ProbeParams("linear", elements, pitch, 0.9 * pitch, 0.1 * pitch, float(given["center"]) / 1e6),
)
data.ascan_data = np.ascontiguousarray(given["samples"].transpose(2, 0, 1)[..., None], np.float32)
x, z = given["x"] * 1e3 + data.probe_params.elem_center[:, 0].mean(), given["z"] * 1e3
region = ImagingROI(
    np.array([[x[0], 0, z[0]]]), (z[1] - z[0]) * len(z), len(z), (x[1] - x[0]) * len(x), len(x)
)

take_turns(lambda: np.abs(data.imaging_results[tfm_kernel(data, region, output_key=1, analytic=True)].image))
