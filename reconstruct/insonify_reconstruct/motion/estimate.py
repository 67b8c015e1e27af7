"""Estimates each shot's shift, or says why the data cannot. See docs/methods/motion.md."""

import math
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from insonify_daq.errors import InputError
from insonify_daq.model import Elements, Frame, Geometry, Transmit
from insonify_daq.model.values import Floats
from insonify_daq.options import Length, Options, Speed
from insonify_daq.units import format_quantity
from insonify_reconstruct.motion.ring import Ring, as_ring

_USUAL_REACH = 12e-3
_MOST_REACH = 16  # wavelengths
_LEAST_AGREEMENT = 0.5
_STRONGEST_RIVAL = 0.7
_LARGEST_ERROR = 1 / 20  # wavelengths
_NEGLIGIBLE = 1 / 200  # wavelengths
_SIGNIFICANT = 4  # standard errors
_FEWEST_PAIRS = 3  # for each shot: two fix it, and the rest show how well


class MotionOptions(Options):
    """The options of the estimate."""

    reach: Length | None = Field(None, gt=0)
    """The largest difference sought between two shots' shifts. By default 12 mm, and at most 16 wavelengths."""
    speed: Speed | None = Field(None, ge=100, le=10_000)
    """The speed of sound in the bath. By default the one that the data states, or else 1500 m/s."""


@dataclass(frozen=True)
class Motion:
    """Where the object was in each transmit, relative to its mean place."""

    shifts: Floats
    """Along x and z, shape (transmits, 2). Zero where nothing is known."""
    errors: Floats
    """The standard error of each, as a distance. Infinite where nothing is known, as for a silent shot."""
    moved: bool = False
    """Whether any shift stands out from its error and could show in an image."""
    doubt: str | None = None
    """Why the data supports no estimate, if it does not."""

    def undone(self, geometry: Geometry) -> Geometry:
        """The geometry as the object saw it: each shot has its own elements, moved by minus its shift."""
        elements, receivers = geometry.elements, np.empty(geometry.trace_count, np.int32)
        transmits, copied, count = [], [], 0
        for shot, transmit in enumerate(geometry.transmits):
            traces = geometry.trace_transmit == shot
            used = np.union1d(transmit.elements, geometry.trace_receiver[traces])
            receivers[traces] = count + np.searchsorted(used, geometry.trace_receiver[traces])
            firing = count + np.searchsorted(used, transmit.elements)
            transmits.append(Transmit(firing, transmit.pulse, transmit.delays, transmit.weights))
            copied.append(used)
            count += len(used)
        originals = np.concatenate(copied)
        position = elements.position[originals]
        position[:, ::2] -= np.repeat(self.shifts, [len(each) for each in copied], axis=0)
        moved = Elements(position, elements.direction[originals], elements.size[originals])
        return replace(geometry, elements=moved, transmits=tuple(transmits), trace_receiver=receivers)


def estimate_motion(frame: Frame, options: MotionOptions) -> Motion:
    """The shifts of a rigid object between the shots of a ring. Other geometries are refused."""
    ring = as_ring(frame.geometry, options.speed)
    most = _MOST_REACH * ring.wavelength
    if options.reach and options.reach > most:
        raise InputError(
            f"With these elements and this pulse, the reach is at most {_length(most)}. Lower it."
        )
    try:
        return _estimate(frame, ring, options.reach or min(_USUAL_REACH, most))
    except _UnsupportedError as error:
        return Motion(
            np.zeros((len(ring.sources), 2)), np.full(len(ring.sources), math.inf), doubt=str(error)
        )


class _UnsupportedError(Exception):
    """The geometry is a ring's, but its data cannot give the shifts."""


def _estimate(frame: Frame, ring: Ring, reach: float) -> Motion:
    # These import SciPy, which the command line does without until it is needed.
    from insonify_reconstruct.motion.network import Network
    from insonify_reconstruct.motion.pairs import reciprocal_pairs, usable_traces
    from insonify_reconstruct.motion.refine import refined
    from insonify_reconstruct.motion.search import Search

    geometry, usable = frame.geometry, usable_traces(frame)
    heard = np.unique(geometry.trace_transmit[usable])
    if not heard.size:
        raise _UnsupportedError("the traces are silent")
    if ring.band[1] < 1.3 * ring.band[0]:
        raise _UnsupportedError(f"receivers {_length(ring.pitch)} apart are too sparse for this pulse")
    pairs = reciprocal_pairs(frame, ring, usable)
    links = np.searchsorted(
        heard, np.array([(pair.first, pair.second) for pair in pairs], int).reshape(-1, 2)
    )
    counts = np.bincount(links.ravel(), minlength=len(heard))
    if counts.min() < _FEWEST_PAIRS or len(pairs) < 2 * len(heard):
        raise _UnsupportedError(
            f"shot {heard[counts.argmin()]} and too few others have echoes from round each other's sources"
        )
    network = Network(links.astype(np.int32))
    search = Search(pairs, network, ring.wavelength, reach)
    fit = refined(pairs, network, search.best(), ring.wavelength)
    if not fit.agreement.min() >= _LEAST_AGREEMENT:
        raise _UnsupportedError(
            f"no shift makes shot {heard[fit.agreement.argmin()]} agree with the others. The echoes may be lost "
            f"in noise, or the object may have turned, changed shape or moved over {_length(reach)}"
        )
    if (rivals := search.rivals(fit.shifts)).max() > _STRONGEST_RIVAL:
        raise _UnsupportedError(f"shot {heard[rivals.argmax()]} fits about as well in another place")
    if not fit.errors.max() <= _LARGEST_ERROR * ring.wavelength:
        raise _UnsupportedError(f"the shifts are uncertain by {_length(fit.errors.max())}")
    shifts, errors = np.zeros((len(ring.sources), 2)), np.full(len(ring.sources), math.inf)
    shifts[heard], errors[heard] = fit.shifts, fit.errors
    least = np.maximum(_SIGNIFICANT * errors, _NEGLIGIBLE * ring.wavelength)
    return Motion(shifts, errors, moved=bool((np.hypot(*shifts.T) > least).any()))


def _length(metres: float) -> str:
    return format_quantity(float(f"{metres:.2g}"), "m")
