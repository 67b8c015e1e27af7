"""Samples stored with axes in any order, in one array or many, read a frame at a time as (traces, time)."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq import limits
from insonify_daq.errors import FileError, InputError
from insonify_daq.formats.arrays import Container, Node, placeholders

TRACE_AXES = ("y", "x", "transmit", "trace", "receiver")
"""The axes that number a frame's traces, from the slowest to the fastest."""
_FRAME_AXES = (*TRACE_AXES, "time")
MOST_TRACES = 4096**2


class StoredTraces:
    """The arrays whose names fit `pattern`, each with the axes `axes`. Placeholders are further axes."""

    def __init__(self, container: Container, pattern: str, axes: Sequence[str]) -> None:
        self._container, self._axes, self._numbered = container, tuple(axes), placeholders(pattern)
        self._pattern = pattern
        matches = container.match(pattern)
        if not matches:
            raise FileError(f"{container.path} has no {pattern!r}. {container.contents(pattern)}")
        self._first = first = matches[0][1]
        for _, node in matches:
            container.check_numbers(node)
            if node.shape != first.shape:
                raise self._fault(f"{node.entry} and {first.entry} differ in shape. They must be alike.")
        self._nodes = dict(matches)
        self._numbers = [sorted(set(numbers)) for numbers in zip(*self._nodes, strict=True)]
        self._check_numbering(len(matches))
        self._stored_axes = self._fit_axes()
        self.sizes = dict.fromkeys(("frame", *_FRAME_AXES), 1)
        """The length of each axis. One that the file does not have is 1."""
        self.sizes |= {axis: first.shape[stored] for axis, stored in self._stored_axes.items()}
        self.sizes |= dict(zip(self._numbered, map(len, self._numbers), strict=True))
        self.trace_count = math.prod(self.sizes[axis] for axis in TRACE_AXES)
        stored = np.result_type(*{node.kind for node in self._nodes.values()})
        self.dtype = np.dtype({"f": "float32", "c": "complex64", "b": "uint8"}.get(stored.kind, stored))
        self.check_size(max(self.dtype.itemsize, 4))

    def __str__(self) -> str:
        sizes = ", ".join(f"{self.sizes[axis]} {axis}" for axis in (*self._axes, *self._numbered))
        return f"{self._pattern} ({sizes})"

    def _fault(self, problem: str) -> FileError:
        return FileError(f"In {self._container.path}, {problem}")

    def _check_numbering(self, found: int) -> None:
        if found != len(self._nodes):
            raise self._fault(f"two arrays named {self._pattern} have the same number. Remove one.")
        complete = math.prod(map(len, self._numbers))
        if found != complete:
            absent = next(numbers for numbers in product(*self._numbers) if numbers not in self._nodes)
            which = ", ".join(f"{axis} {number}" for axis, number in zip(self._numbered, absent, strict=True))
            raise self._fault(
                f"{self._pattern} is missing for {which}. Save the file again with all of them."
            )
        for axis, numbers in zip(self._numbered, self._numbers, strict=True):
            # A lost frame is only a lost frame, but a lost transmit or position would misplace the rest.
            steps = np.diff(numbers)
            if axis != "frame" and len(set(steps)) > 1:
                gap = int(steps.argmax())
                raise self._fault(
                    f"{self._pattern} jumps from {axis} {numbers[gap]} to {numbers[gap + 1]}. "
                    "Save the file again with all of them, evenly numbered."
                )

    def _fit_axes(self) -> dict[str, int]:
        """Which stored axis each name belongs to. MATLAB adds and drops axes of length 1 as it likes."""
        shape = self._first.shape
        kept = list(range(len(shape)))
        for axis in reversed(range(len(shape))):
            if shape[axis] == 1 and len(kept) > len(self._axes):
                kept.remove(axis)
        dropped_by_matlab = self._container.kind.startswith("MAT") and len(kept) < len(self._axes)
        if len(kept) != len(self._axes) and not dropped_by_matlab:
            raise self._fault(
                f"{self._first.entry} has {len(kept)} axes, which does not fit the {len(self._axes)} "
                f"named: {', '.join(self._axes)}."
            )
        return dict(zip(self._axes, kept, strict=False))

    def check_size(self, itemsize: int) -> None:
        """Refuse frames that are too short, or too large at `itemsize` bytes a sample."""
        if self.sizes["time"] < 2:
            raise self._fault(f"{self} has only one sample in each trace. Check which axis is time.")
        try:
            limits.check_frame_size(self.trace_count, self.sizes["time"], itemsize)
        except InputError as error:
            raise self._fault(f"{self} is too large. {error}") from None
        shots = self.trace_count // self.sizes["receiver"] // self.sizes["trace"]
        if self.trace_count > MOST_TRACES or max(shots, self.sizes["receiver"]) > limits.SCAN_POSITIONS:
            raise self._fault(
                f"{self} is too large: a frame may have {MOST_TRACES} traces, and {limits.SCAN_POSITIONS} "
                "transmits, receivers or positions. Check which axis is time."
            )

    def read(self, frame: int) -> NDArray[Any]:
        """One frame as a new array. Integers keep their type; others become float32 or complex64."""
        choices = [
            [(frame, numbers[frame])] if axis == "frame" else list(enumerate(numbers))
            for axis, numbers in zip(self._numbered, self._numbers, strict=True)
        ]
        pieces = list(product(*choices))
        if len(pieces) == 1:
            result = self._piece(self._nodes[tuple(number for _, number in pieces[0])], frame)
        else:
            result = np.empty([self.sizes[axis] for axis in _FRAME_AXES], self.dtype)
            for piece in pieces:
                places = {axis: slice(i, i + 1) for axis, (i, _) in zip(self._numbered, piece, strict=True)}
                where = tuple(places.get(axis, slice(None)) for axis in _FRAME_AXES)
                result[where] = self._piece(self._nodes[tuple(number for _, number in piece)], frame)
        return np.ascontiguousarray(result).reshape(self.trace_count, -1)

    def _piece(self, node: Node, frame: int) -> NDArray[Any]:
        """One array's share of a frame, with the axes `_FRAME_AXES`."""
        stored = self._stored_axes
        values = self._container.read(
            node, self.dtype, (stored["frame"], frame) if "frame" in stored else None
        )
        if self.dtype.kind in "fc":
            parts = (values.real, values.imag) if self.dtype.kind == "c" else (values,)
            if not all(np.isfinite([part.min(), part.max()]).all() for part in parts):
                raise self._fault(
                    f"{node.name} has {np.count_nonzero(~np.isfinite(values))} NaN or infinite samples "
                    f"in frame {frame} (counted from 0). Replace them, with zeros for example."
                )
        order = [stored[axis] for axis in _FRAME_AXES if axis in stored]
        order += [axis for axis in range(values.ndim) if axis not in order]
        shape = [self.sizes[axis] if axis in stored else 1 for axis in _FRAME_AXES]
        return values.transpose(order).reshape(shape)


class StoredPairs:
    """IQ samples whose real and imaginary parts are stored apart."""

    def __init__(self, container: Container, real: StoredTraces, imaginary: StoredTraces) -> None:
        if real.sizes != imaginary.sizes or "c" in (real.dtype.kind, imaginary.dtype.kind):
            raise FileError(
                f"In {container.path}, {real} and {imaginary} should be real arrays of the same shape, "
                "since they are the two parts of IQ samples."
            )
        real.check_size(8)
        self._real, self._imaginary = real, imaginary

    def read(self, frame: int) -> NDArray[Any]:
        samples = self._real.read(frame).astype(np.complex64)
        samples.imag = self._imaginary.read(frame)
        return samples
