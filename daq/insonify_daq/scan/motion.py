"""Moves the stages: within their limits, one axis at a time, and checking where each move ends."""

import time
from collections.abc import Callable, Mapping, Sequence

from insonify_daq.errors import InputError, InstrumentError
from insonify_daq.instruments.axes import AxisOptions
from insonify_daq.instruments.roles import Axis
from insonify_daq.model import Pose
from insonify_daq.scan.blame import Named
from insonify_daq.units import format_quantity

Wait = Callable[[float], None]

_LONGEST_HOMING = 600.0
_ROUNDING = 1e-9


def _to_stage(options: AxisOptions, coordinate: float) -> float:
    return options.origin + (-coordinate if options.reverse else coordinate)


def _legs(options: AxisOptions, start: float | None, target: float) -> list[float]:
    """The stage positions on the way from `start`, which is None before the first move."""
    if start == target:
        return []
    forwards = start is not None and target > start
    return [target - options.run_up, target] if options.run_up and not forwards else [target]


class Motion:
    """The axes of a bench. Poses are in the scan's coordinates."""

    def __init__(self, axes: Mapping[str, Named[Axis]]) -> None:
        self.axes = axes
        self._targets: dict[str, float] = {}
        self._read_back: dict[str, float] = {}

    def check(self, scanned: Mapping[str, Sequence[float]], *, ask_controllers: bool = False) -> None:
        """Refuse a path of which any part, run-up included, lies beyond the setup's or a controller's limits."""
        for name, values in scanned.items():
            if name not in self.axes:
                raise InputError(
                    f"[scan] moves {name}, but no instrument has that axis. Add a stage with it."
                )
            with self.axes[name] as axis:
                options = axis.options
                ends = sorted(_to_stage(options, value) for value in (min(values), max(values)))
                low, high = axis.travel() if ask_controllers else options.limits
                if ends[0] - options.run_up < low - _ROUNDING or ends[1] > high + _ROUNDING:
                    a, b, c, d = (
                        format_quantity(v, options.unit)
                        for v in (ends[0] - options.run_up, ends[1], low, high)
                    )
                    whose = "the controller's travel is" if ask_controllers else "its limits are"
                    raise InputError(
                        f"the path takes {name} from {a} to {b} on the stage"
                        f"{', run-up included' if options.run_up else ''}, but {whose} {c} to {d}. "
                        "Shorten the path or move its origin."
                    )

    def seconds(self, path: Sequence[Pose]) -> float:
        """How long the moves of a path take, from its first pose and leaving out acceleration."""
        total = 0.0
        for name, axis in self.axes.items():
            options = axis.role.options
            here = _to_stage(options, getattr(path[0], name))
            for pose in path:
                legs = _legs(options, here, _to_stage(options, getattr(pose, name)))
                for leg in legs:
                    total, here = total + abs(leg - here) / options.speed, leg
                total += options.settle * bool(legs)
        return total

    def reference(self, wait: Wait, *, only_if_lost: bool = False) -> None:
        """Home the axes for which the setup asks it, and refuse any other that has no reference."""
        for name, named in self.axes.items():
            with named as axis:
                if axis.options.home and not (only_if_lost and axis.is_referenced()):
                    axis.start_homing()
                    self._await_rest(name, axis, 0.0, _LONGEST_HOMING, wait)
                if axis.is_referenced() is False:
                    raise InstrumentError(f"{name} has no reference position. Home it, or set home = true.")
        self.forget()

    def check_references(self, instrument: str, wait: Wait) -> None:
        """After reconnecting to an instrument: let its axes come to rest, and make sure they know where."""
        for name, named in self.axes.items():
            if named.name == instrument:
                with named as axis:
                    options = axis.options
                    self._await_rest(
                        name, axis, 0.0, _patience(options, options.limits[1] - options.limits[0]), wait
                    )
                    if axis.is_referenced() is False:
                        raise InstrumentError(
                            f"{name} has lost its position. Home it again, and use --resume."
                        )
        self.forget()

    def check_not_zeroed(self, last: Pose) -> None:
        """On resuming: a controller that cannot tell of its reference shows a reset only by reading zero."""
        for name, named in self.axes.items():
            with named as axis:
                was_away = abs(_to_stage(axis.options, getattr(last, name))) > axis.options.tolerance
                if was_away and axis.is_referenced() is None and axis.position() == 0:
                    raise InstrumentError(
                        f"{name} reads zero, so it may have been reset. Home it, or start anew."
                    )

    def forget(self) -> None:
        self._targets.clear()
        self._read_back.clear()

    def pose(self) -> Pose:
        """Where the stages say they are. An axis is asked again only after it has moved."""
        coordinates = {}
        for name, named in self.axes.items():
            options = named.role.options
            coordinates[name] = (self._position(name) - options.origin) * (-1 if options.reverse else 1)
        return Pose(**coordinates)

    def _position(self, name: str) -> float:
        if name not in self._read_back:
            with self.axes[name] as axis:
                self._read_back[name] = axis.position()
        return self._read_back[name]

    def go(self, pose: Pose, scanned: Mapping[str, object], wait: Wait) -> None:
        """Move to a pose. An axis that is not scanned moves only if it has been displaced."""
        # Slow axes first, so that the probe is lifted or lowered before it sweeps.
        for name in sorted(self.axes, key=("z", "y", "x", "azimuth").index):
            with self.axes[name] as axis:
                options = axis.options
                target = _to_stage(options, getattr(pose, name))
                if name not in scanned and abs(self._position(name) - target) <= options.tolerance:
                    continue
                legs = _legs(options, self._targets.pop(name, None), target)
                for leg in legs:
                    self._move(name, axis, leg, wait)
                self._targets[name] = target
                settled = time.monotonic() + options.settle * bool(legs)
                while (left := settled - time.monotonic()) > 0:
                    wait(left)

    def _move(self, name: str, axis: Axis, target: float, wait: Wait) -> None:
        options = axis.options
        if not options.limits[0] - _ROUNDING <= target <= options.limits[1] + _ROUNDING:
            raise InstrumentError(f"{format_quantity(target, options.unit)} is beyond the limits of {name}.")
        distance = abs(target - self._position(name))
        del self._read_back[name]
        axis.start_move(target)
        self._await_rest(name, axis, distance / options.speed, _patience(options, distance), wait)
        if abs(self._position(name) - target) > options.tolerance:
            reached, wanted = (
                format_quantity(value, options.unit) for value in (self._read_back[name], target)
            )
            raise InstrumentError(
                f"{name} stopped at {reached}, not {wanted}. Check the stage and its tolerance."
            )

    def _await_rest(self, name: str, axis: Axis, expected: float, patience: float, wait: Wait) -> None:
        started = time.monotonic()
        while axis.is_moving():
            elapsed = time.monotonic() - started
            if elapsed > patience:
                raise InstrumentError(f"{name} is still moving after {elapsed:.0f} s. Check the stage.")
            # Look again when the move should end, and from then on less and less often.
            wait(min(max(expected - elapsed, (elapsed - expected) / 4, 0.002), 0.25))


def _patience(options: AxisOptions, distance: float) -> float:
    return 10 + 3 * distance / options.speed
