"""Everything that a plugin needs. The built-in methods import nothing else from insonify."""

from typing import TYPE_CHECKING

from insonify.lazy import lazy_exports
from insonify.plugins.hooks import hookimpl
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.reader import Reader
from insonify_daq.model import Elements, Firing, Frame, Geometry, Pose, Pulse, Transmit
from insonify_daq.options import Angle, Band, Frequency, Length, Level, Options, Speed, Time, Unit
from insonify_reconstruct.compute import chunks, kernel, parallel, thread_count
from insonify_reconstruct.methods.contract import Filter, Method, Migration, Scene, Step
from insonify_reconstruct.methods.progress import report_progress
from insonify_reconstruct.model import Grid, Image, Layered, Medium, SpeedMap, Uniform
from insonify_reconstruct.model.image import REFLECTIVITY, SOUND_SPEED
from insonify_reconstruct.propagation.aperture import ApertureOptions
from insonify_reconstruct.propagation.arrays import PlaneWave, PlaneWaveArray, as_plane_wave_array
from insonify_reconstruct.signal.analytic import analytic_signal
from insonify_reconstruct.signal.band import signal_band

# These import numba, which takes most of a second, so they wait until a method is prepared.
if TYPE_CHECKING:
    from insonify.api import open
    from insonify_reconstruct.lanes import WIDTH, clamp, interpolate, load, splat, store, times_j
    from insonify_reconstruct.propagation.rays import Rays, descent_time, trace_rays
    from insonify_reconstruct.propagation.tracer import RayTracer
    from insonify_reconstruct.propagation.wavefronts import Wavefronts
    from insonify_reconstruct.signal.fourier import fast_length, fft_in_place
    from insonify_reconstruct.signal.resample import Resampler
    from insonify_reconstruct.signal.spectra import BandSpectra, Baseband
    from insonify_reconstruct.waves import WaveSolver
else:
    __getattr__ = lazy_exports(
        globals(),
        {
            "insonify.api": ["open"],
            "insonify_reconstruct.propagation.rays": ["Rays", "descent_time", "trace_rays"],
            "insonify_reconstruct.propagation.tracer": ["RayTracer"],
            "insonify_reconstruct.propagation.wavefronts": ["Wavefronts"],
            "insonify_reconstruct.signal.resample": ["Resampler"],
            "insonify_reconstruct.signal.spectra": ["BandSpectra", "Baseband"],
            "insonify_reconstruct.signal.fourier": ["fast_length", "fft_in_place"],
            "insonify_reconstruct.lanes": [
                "WIDTH",
                "clamp",
                "interpolate",
                "load",
                "splat",
                "store",
                "times_j",
            ],
            "insonify_reconstruct.waves": ["WaveSolver"],
        },
    )

__all__ = [
    "REFLECTIVITY",
    "SOUND_SPEED",
    "WIDTH",
    "Angle",
    "ApertureOptions",
    "Band",
    "BandSpectra",
    "Baseband",
    "Elements",
    "FileError",
    "Filter",
    "Firing",
    "Frame",
    "Frequency",
    "Geometry",
    "Grid",
    "Image",
    "InputError",
    "Layered",
    "Length",
    "Level",
    "Medium",
    "Method",
    "Migration",
    "Options",
    "PlaneWave",
    "PlaneWaveArray",
    "Pose",
    "Pulse",
    "RayTracer",
    "Rays",
    "Reader",
    "Resampler",
    "Scene",
    "Speed",
    "SpeedMap",
    "Step",
    "Time",
    "Transmit",
    "Uniform",
    "Unit",
    "WaveSolver",
    "Wavefronts",
    "analytic_signal",
    "as_plane_wave_array",
    "chunks",
    "clamp",
    "descent_time",
    "fast_length",
    "fft_in_place",
    "hookimpl",
    "interpolate",
    "kernel",
    "load",
    "open",
    "parallel",
    "report_progress",
    "signal_band",
    "splat",
    "store",
    "thread_count",
    "times_j",
    "trace_rays",
]  # fmt: skip
