"""Sound in two dimensions, through any speed, density and attenuation, by finite differences."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from insonify_daq import limits
from insonify_daq.errors import InputError
from insonify_daq.model import Elements
from insonify_daq.units import format_quantity
from insonify_reconstruct.methods.progress import report_progress
from insonify_reconstruct.model import Grid, SpeedMap
from insonify_reconstruct.waves.cells import EDGE, ORIGIN, Singles, discretise, relative_density
from insonify_reconstruct.waves.clock import SPARE_PERIODS, Clock
from insonify_reconstruct.waves.kernels import FIRST_WEIGHT
from insonify_reconstruct.waves.shot import Progress, Shot
from insonify_reconstruct.waves.taps import find_taps

_FEWEST_CELLS_PER_WAVELENGTH = 3
_MOST_STEPS = 10**6


class WaveSolver:
    """Solves (1 / c²) d²p/dt² - ρ div(grad p / ρ) = s(t) δ(x - source), with absorbing edges outside the grid.

    So in a uniform medium a point source gives its signal s convolved with the Green's function
    1 / (2π sqrt(t² - r² / c²)). An element with a width spreads the same strength evenly over its face, and
    receives the mean pressure there. It radiates to both sides, and scatters nothing. Its y is ignored.

    Frequencies above `highest_frequency` are rolled off. Attenuation has, at all frequencies, the value that
    the medium gives for `center_frequency` (by default half the highest). Cells marked in `void` stay at zero
    pressure. A solver does not change once made, so threads may share it. Where a shot is only part of
    the work, give it a `progress` of your own, which is told the fraction of the shot that is done.
    """

    def __init__(
        self,
        medium: SpeedMap,
        highest_frequency: float,
        *,
        center_frequency: float | None = None,
        void: ArrayLike | None = None,
    ) -> None:
        center = highest_frequency / 2 if center_frequency is None else center_frequency
        if not 0 < center <= highest_frequency < math.inf:
            raise InputError("The wave solver needs a positive centre frequency, no higher than the highest.")
        self._medium, self._highest = medium, highest_frequency
        self._spacing = _spacing(medium.grid)
        empty = None if void is None else _checked_void(void, medium.grid)
        slowest = float((medium.speed if empty is None else medium.speed[~empty]).min())
        largest = slowest / (highest_frequency * _FEWEST_CELLS_PER_WAVELENGTH)
        if self._spacing > largest * (1 + 1e-6):
            digit = 10 ** (math.floor(math.log10(largest)) - 2)
            raise InputError(
                f"A grid step of {format_quantity(self._spacing, 'm')} is too coarse for "
                f"{format_quantity(highest_frequency, 'Hz')} at {slowest:.5g} m/s. "
                f"Use {format_quantity(largest // digit * digit, 'm')} or less."
            )
        self._cells, step = discretise(medium, self._spacing, empty, center)
        self.step = step
        """The time step, in seconds."""
        self._courant = float(medium.speed.max()) * step / self._spacing
        self._relative_density = relative_density(medium)

    def record(
        self,
        sources: Elements,
        signals: ArrayLike,
        rate: float,
        receivers: Elements,
        duration: float,
        *,
        progress: Progress = report_progress,
    ) -> Singles:
        """The pressure at the receivers, shape (receivers, round(duration * rate)).

        `signals` has shape (sources, samples). They and the result are sampled at `rate` from t = 0.
        """
        clock = self._clock(rate, duration, 0.0, len(sources))
        for samples in (clock.count, round(duration * rate)):
            limits.check_frame_size(len(receivers), samples, 4)
        taps = find_taps(receivers, self._medium.grid, self._spacing, self._cells)
        shot = self._fire(
            sources, clock.to_steps(_checked_signals(signals, sources), rate, for_field=False), progress
        )
        return clock.from_steps(shot.record(taps, len(receivers)), rate)

    def adjoint(
        self,
        sources: Elements,
        traces: ArrayLike,
        rate: float,
        receivers: Elements,
        *,
        progress: Progress = report_progress,
    ) -> Singles:
        """The transpose of `record`: from the receivers' traces to signals of the same length at the sources."""
        values = _checked_signals(traces, receivers) * self._density_at(receivers)[:, None]
        heard = self.record(
            receivers, values[:, ::-1], rate, sources, values.shape[1] / rate, progress=progress
        )
        return heard[:, ::-1] / self._density_at(sources)[:, None]

    def snapshots(
        self,
        sources: Elements,
        signals: ArrayLike,
        rate: float,
        times: ArrayLike,
        *,
        exact_at: float = 0.0,
        region: tuple[slice, ...] = (),
        into: Iterable[Singles] = (),
        progress: Progress = report_progress,
    ) -> Iterator[Singles]:
        """The pressure on the medium's grid at each of the rising `times`, computed as it is asked for.

        Each time is rounded to a whole number of steps from `exact_at`, which is the one time at which the
        field is free of time dispersion. To correlate a field with one that runs backwards from the time T,
        give the first 0 and the second T: their dispersion then cancels. `region` cuts each snapshot down, and
        each is written to the next array of `into` while that has any, which saves copying it.
        """
        wanted = np.asarray(times, float)
        if wanted.ndim != 1 or not wanted.size or not (np.diff([0, *wanted]) >= 0).all() or not exact_at >= 0:
            raise InputError("Snapshots need a list of times that rise, and no time may be negative.")
        clock = self._clock(rate, max(wanted[-1], exact_at, self.step), exact_at, len(sources))
        stepped = clock.to_steps(_checked_signals(signals, sources), rate, for_field=True)
        shot = self._fire(sources, stepped[: clock.steps_to(wanted[-1])], progress)
        depth, width = self._medium.grid.shape
        field, places = shot.pressure[ORIGIN[0] :, ORIGIN[1] :][:depth, :width][region], iter(into)

        def snapshot(time: float) -> Singles:
            shot.run_to(clock.steps_to(time))
            return np.multiply(field, np.float32(shot.scale), out=next(places, None))

        return map(snapshot, wanted)

    def _clock(self, rate: float, duration: float, anchor: float, sources: int) -> Clock:
        if not (0 < rate < math.inf and 0 < duration < math.inf):
            raise InputError("The wave solver needs a sample rate and a duration that are positive.")
        # A shot also runs for some periods before and after, which counts when the band is very low.
        if (steps := (duration + 3 * SPARE_PERIODS / self._highest) / self.step) > _MOST_STEPS:
            raise InputError(
                f"Simulating {duration:.3g} s takes {steps:.3g} time steps, and the limit is "
                f"{_MOST_STEPS:,}. Use a shorter time or a coarser grid."
            )
        clock = Clock(self.step, self._highest, duration, anchor)
        limits.check_frame_size(sources, clock.count, 4)
        return clock

    def _fire(self, sources: Elements, stepped: Singles, progress: Progress) -> Shot:
        taps = find_taps(sources, self._medium.grid, self._spacing, self._cells)
        strength = self._cells.modulus[taps.cell] / self._density_at(sources)[taps.element] / FIRST_WEIGHT**2
        # The pressure's own equation is of first order, so it takes the signal's integral.
        drive = np.cumsum(stepped, axis=0, dtype=float).astype(np.float32)
        return Shot(self._cells, self._courant, taps._replace(weight=taps.weight * strength), drive, progress)

    def _density_at(self, elements: Elements) -> Singles:
        grid = self._medium.grid
        index = np.rint((elements.position[:, [2, 0]] - (grid.z[0], grid.x[0])) / self._spacing)
        row, column = np.clip(index, 0, np.array(grid.shape) - 1).astype(np.intp).T
        density: Singles = self._relative_density[row, column]
        return density


def _spacing(grid: Grid) -> float:
    if grid.y is not None or min(grid.shape) < 2:
        raise InputError("The wave solver needs a section, with at least two cells along both x and z.")
    if math.prod(size + 2 * EDGE for size in grid.shape) > limits.GRID_PIXELS:
        raise InputError(
            f"With its absorbing edges, the medium ({grid}) passes the limit of {limits.GRID_PIXELS:,} cells. "
            "Use a smaller region, or a lower frequency and larger steps."
        )
    spacing = float(grid.x[-1] - grid.x[0]) / (len(grid.x) - 1)
    for axis in (grid.x, grid.z):
        if np.abs(axis - axis[0] - spacing * np.arange(len(axis))).max() >= 0.01 * spacing:
            raise InputError("The wave solver needs x and z to rise in even steps, the same for both.")
    return spacing


def _checked_void(void: ArrayLike, grid: Grid) -> NDArray[np.bool_]:
    empty = np.asarray(void, bool)
    if empty.shape != grid.shape or empty.all():
        raise InputError(f"The void must have the medium's shape, {grid.shape}, and leave some of it filled.")
    return empty


def _checked_signals(signals: ArrayLike, elements: Elements) -> Singles:
    values = np.asarray(signals)
    if values.ndim != 2 or len(values) != len(elements) or not values.size:
        raise InputError(f"The signals must have shape ({len(elements)}, samples), not {values.shape}.")
    if np.iscomplexobj(values) or not np.isfinite(values).all():
        raise InputError("The signals must be real and finite.")
    return values.astype(np.float32, copy=False)
