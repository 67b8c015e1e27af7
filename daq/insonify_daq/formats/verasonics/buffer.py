"""A receive buffer: its stored frames, and their order in time."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from insonify_daq import limits
from insonify_daq.formats.arrays import Container, Node
from insonify_daq.formats.verasonics.structs import HOW_TO_SAVE
from insonify_daq.formats.verasonics.workspace import Workspace


class Buffer:
    """Frames are numbered from 1."""

    def __init__(self, file: Container, workspace: Workspace) -> None:
        self._file, self._workspace = file, workspace
        self.number, self._node = self._choose()
        self.name, shape = self._node.name, self._node.shape
        if len(shape) not in (2, 3) or self._node.kind.startswith(("complex", "bool")):
            raise workspace.fault(
                f"{self._node.entry} should be real, with the axes rows, channels and frames."
            )
        self.rows, self.columns, self.frames = (*shape, 1)[:3]
        self.dtype = np.dtype("float32" if self._node.kind.startswith("float") else self._node.kind)
        if self.rows * self.columns * self.dtype.itemsize > limits.FRAME_BYTES:
            raise workspace.fault(
                f"a frame of {self._node.entry} is larger than the limit of {limits.FRAME_BYTES / 2**30:.0f} GiB. "
                "Save it without its unused rows, or acquire fewer rows in a frame."
            )

    def _choose(self) -> tuple[int, Node]:
        file, options = self._file, self._workspace.options
        node = file.find(options.data)
        if node and node.read:
            named = re.search(r"\{(\d+)\}$", node.name)
            return options.buffer or (int(named[1]) if named else 1), node
        cells = file.children(node).values() if node and node.kind == "cell" else ()
        filled = {n: cell for n, cell in enumerate(map(file.examine, cells), 1) if cell.read}
        if not filled:
            raise self._workspace.fault(f"{options.data} holds no samples. {HOW_TO_SAVE}")
        listed, number = ", ".join(map(str, filled)), options.buffer or min(filled)
        if number not in filled:
            raise self._workspace.fault(f"there is no buffer {number} with samples. Choose from: {listed}.")
        if len(filled) > 1 and not options.buffer:
            self._workspace.note(f"Of the buffers {listed}, buffer {number} is read", "buffer=N")
        return number, filled[number]

    def read(self, frame: int) -> NDArray[Any]:
        """Shape (columns, rows)."""
        stored = self._file.read(
            self._node, self.dtype, (2, frame - 1) if len(self._node.shape) == 3 else None
        )
        if self.dtype.kind == "f" and not np.isfinite([stored.min(), stored.max()]).all():
            raise self._workspace.fault(
                f"frame {frame} of {self.name} has NaN or infinite samples. Replace them."
            )
        return stored.reshape(self.rows, self.columns).T

    def order(self, described: Collection[int]) -> list[int]:
        """Those of the `described` frames that hold echoes, from the oldest to the newest."""
        workspace = self._workspace
        frames = sorted(frame for frame in described if frame <= self.frames)
        if not frames:
            raise workspace.fault(f"no receive event fills a frame of {self.name}. Check --read buffer=N.")
        if chosen := workspace.options.buffer_frame:
            if chosen not in frames:
                raise workspace.fault(
                    f"buffer_frame must be a frame that is filled, {frames[0]} to {frames[-1]}."
                )
            return [chosen]
        if len(frames) < self.frames:
            workspace.note(f"Only {len(frames)} of the buffer's {self.frames} frames have receive events")
        last = self._last_frame(max(described))
        older, newer = [f for f in frames if f > last], [f for f in frames if f <= last]
        if older and newer and not self.read(older[0]).any():
            workspace.note(
                f"The buffer was not yet full, so its frames after frame {last} are left out", "last_frame=0"
            )
            return newer
        if older and newer:
            workspace.note(f"The ring buffer is read from its oldest frame, {older[0]}", "last_frame=0")
        return older + newer

    def _last_frame(self, most_described: int) -> int:
        workspace, buffers = self._workspace, self._workspace.resource.inner("RcvBuffer")
        if (last := workspace.options.last_frame) is not None:
            if last > self.frames:
                raise workspace.fault(
                    f"{self.name} has {self.frames} frames, so last_frame cannot be {last}."
                )
            return last
        planned = buffers.number("numFrames", self.number, max(most_described, self.frames))
        if planned != self.frames:
            workspace.note(
                f"{self.name} has {self.frames} frames and the buffer had {planned:g}, so they are taken as its "
                "first, in their stored order",
                "last_frame=N",
            )
            return 0
        if self.frames > 1 and not buffers.has("lastFrame", self.number):
            workspace.note("lastFrame is absent, so the frames keep their stored order", "last_frame=N")
        return buffers.whole("lastFrame", self.number, 0, self.frames, default=0)
