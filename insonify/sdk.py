"""Everything that a plugin needs. The built-in methods import nothing else from insonify."""

from typing import TYPE_CHECKING

from insonify.lazy import lazy_exports
from insonify.plugins.hooks import API_VERSION, hookimpl
from insonify_daq.errors import FileError, InputError, InstrumentError, PassingFaultError
from insonify_daq.formats.reader import Reader
from insonify_daq.instruments.axes import LinearAxis, RotaryAxis
from insonify_daq.instruments.links.tcp import TcpLink
from insonify_daq.instruments.pulsers.drive import driven
from insonify_daq.instruments.roles import Driver, Report, Roles, Traces
from insonify_daq.model import (
    Elements,
    Firing,
    Frame,
    Geometry,
    Pose,
    Pulse,
    Recording,
    Run,
    Sampling,
    Transmit,
)
from insonify_daq.options import Angle, Band, Frequency, Length, Level, Options, Speed, Time, Unit, Voltage
from insonify_reconstruct.compute import chunks, kernel, parallel, thread_count
from insonify_reconstruct.methods.contract import Filter, Method, Migration, Scene, Step
from insonify_reconstruct.methods.progress import keep_alive, progress_between, report_progress
from insonify_reconstruct.model import Grid, Image, Layered, Medium, SpeedMap, Uniform
from insonify_reconstruct.model.image import REFLECTIVITY, SOUND_SPEED
from insonify_reconstruct.propagation.aperture import ApertureOptions
from insonify_reconstruct.propagation.arrays import PlaneWaveArray, as_plane_wave_array
from insonify_reconstruct.signal.analytic import analytic_traces
from insonify_reconstruct.signal.band import signal_band
from insonify_reconstruct.tasks.spreading import spread
from insonify_sim import Acquisition, Bench, Drive, Emulator, Faults, SampleKind, Shot
from insonify_sim.cabling import PulserOutput
from insonify_sim.emulators.server import Connection, LoopbackServer

# These import numba, which takes most of a second, so they wait until a method is prepared.
if TYPE_CHECKING:
    from insonify.api import open
    from insonify_reconstruct import lanes
    from insonify_reconstruct.propagation.eikonal import Eikonal
    from insonify_reconstruct.propagation.rays import Rays
    from insonify_reconstruct.propagation.tracer import RayTracer, trace_rays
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
            "insonify_reconstruct": ["lanes"],
            "insonify_reconstruct.propagation.eikonal": ["Eikonal"],
            "insonify_reconstruct.propagation.rays": ["Rays"],
            "insonify_reconstruct.propagation.tracer": ["RayTracer", "trace_rays"],
            "insonify_reconstruct.propagation.wavefronts": ["Wavefronts"],
            "insonify_reconstruct.signal.resample": ["Resampler"],
            "insonify_reconstruct.signal.spectra": ["BandSpectra", "Baseband"],
            "insonify_reconstruct.signal.fourier": ["fast_length", "fft_in_place"],
            "insonify_reconstruct.waves": ["WaveSolver"],
        },
    )

__all__ = [
    "API_VERSION",
    "REFLECTIVITY",
    "SOUND_SPEED",
    "Acquisition",
    "Angle",
    "ApertureOptions",
    "Band",
    "BandSpectra",
    "Baseband",
    "Bench",
    "Connection",
    "Drive",
    "Driver",
    "Eikonal",
    "Elements",
    "Emulator",
    "Faults",
    "FileError",
    "Filter",
    "Firing",
    "Frame",
    "Frequency",
    "Geometry",
    "Grid",
    "Image",
    "InputError",
    "InstrumentError",
    "Layered",
    "Length",
    "Level",
    "LinearAxis",
    "LoopbackServer",
    "Medium",
    "Method",
    "Migration",
    "Options",
    "PassingFaultError",
    "PlaneWaveArray",
    "Pose",
    "Pulse",
    "PulserOutput",
    "RayTracer",
    "Rays",
    "Reader",
    "Recording",
    "Report",
    "Resampler",
    "Roles",
    "RotaryAxis",
    "Run",
    "SampleKind",
    "Sampling",
    "Scene",
    "Shot",
    "Speed",
    "SpeedMap",
    "Step",
    "TcpLink",
    "Time",
    "Traces",
    "Transmit",
    "Uniform",
    "Unit",
    "Voltage",
    "WaveSolver",
    "Wavefronts",
    "analytic_traces",
    "as_plane_wave_array",
    "chunks",
    "driven",
    "fast_length",
    "fft_in_place",
    "hookimpl",
    "keep_alive",
    "kernel",
    "lanes",
    "open",
    "parallel",
    "progress_between",
    "report_progress",
    "signal_band",
    "spread",
    "thread_count",
    "trace_rays",
]
