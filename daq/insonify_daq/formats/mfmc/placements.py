"""Where the probes stand for each A-scan, as 4 × 4 matrices from probe to global coordinates."""

from dataclasses import dataclass

import numpy as np

from insonify_daq.errors import InputError
from insonify_daq.formats.mfmc.fields import Fields
from insonify_daq.model.values import Floats, Indices

_SAME = 1e-9
_INDICES_AT_ONCE = 2**14


@dataclass(frozen=True)
class Placements:
    matrices: Floats
    """Shape (placements, probes, 4, 4). No two placements are alike."""
    rows: Indices
    """Shape (rows, A-scans): each distinct way in which a frame's A-scans are placed."""
    frame_row: Indices

    @property
    def moves(self) -> bool:
        return len(self.rows) > 1

    @property
    def whole_frames(self) -> bool:
        """Whether the probes stand still during each frame."""
        return self.rows.shape[1] == 1

    @property
    def sweep(self) -> int:
        """After how many frames the probes go the same way again. All of them, if they never do."""
        order = self.frame_row
        starts = np.flatnonzero(order[: len(order) // 2 + 1] == order[0])[1:].tolist()
        repeats = (n for n in starts if len(order) % n == 0 and np.array_equal(order[n:], order[:-n]))
        return next(repeats, len(order))

    def as_poses(self) -> tuple[Floats, Floats] | None:
        """The probes' matrices on a carrier, and its x, y, z and azimuth in each frame, if stages could do that."""
        if not self.whole_frames:
            return None
        matrices = self.matrices[self.rows[:, 0]]
        # A probe that does not lie along x is mounted so, and turns from there.
        mount = np.eye(4)
        if abs(matrices[0, 0, 0, 0] - 1) > _SAME**2 + 1e-15:
            mount[:3, :3] = matrices[self.frame_row[0], 0, :3, :3]
        carrier = matrices[:, 0] @ mount.T
        mounted = np.linalg.inv(carrier)[:, None] @ matrices
        if (
            max(np.abs(carrier[:, 1:3, 0]).max(), 1 - carrier[:, 0, 0].min(), np.ptp(mounted, axis=0).max())
            > _SAME
        ):
            return None
        mounted[0, 0] = mount
        azimuth = np.arctan2(carrier[:, 1, 2], carrier[:, 2, 2])
        poses = np.column_stack([carrier[:, :3, 3], azimuth])[self.frame_row]
        return mounted[0], poses


def read_placements(sequence: Fields, probes: int, frames: int, scans: int) -> Placements:
    origin = sequence.numbers("PROBE_POSITION", -1, probes, 3)
    x, y = (sequence.numbers(f"PROBE_{axis}_DIRECTION", *origin.shape) for axis in "XY")
    x = _unit(x)
    y = _unit(y)
    y = _unit(y - x * (x * y).sum(axis=2, keepdims=True))
    matrices = np.zeros((*origin.shape[:2], 4, 4))
    matrices[..., :3, :] = np.stack([x, y, np.cross(x, y), origin], axis=-1)
    matrices[..., 3, 3] = 1
    distinct, same = np.unique(matrices + 0.0, axis=0, return_inverse=True)
    return Placements(distinct, *_read_rows(sequence, same.ravel().astype(np.int32), frames, scans))


def _unit(vectors: Floats) -> Floats:
    length = np.linalg.norm(vectors, axis=2, keepdims=True)
    if not (length > 1e-12).all():
        raise InputError("PROBE_X_DIRECTION and PROBE_Y_DIRECTION must be neither zero nor parallel.")
    return vectors / length


def _read_rows(sequence: Fields, same: Indices, frames: int, scans: int) -> tuple[Indices, Indices]:
    """The table has an entry for every A-scan in the file, so it is read in pieces."""
    table = sequence.dataset("PROBE_PLACEMENT_INDEX")
    if table.shape == (frames, scans) and table.dtype.kind in "iuf":
        count = max(_INDICES_AT_ONCE // scans, 1)
        pieces = (table[first : first + count] for first in range(0, frames, count))
    else:
        pieces = (whole for whole in [sequence.numbers("PROBE_PLACEMENT_INDEX", frames, scans)])
    rows: dict[bytes, int] = {}
    frame_row = []
    for piece in pieces:
        wrong = ~((piece >= 1) & (piece <= len(same)) & (piece == np.round(piece)))
        if wrong.any():
            raise InputError(
                f"PROBE_PLACEMENT_INDEX names placement {piece[wrong][0]:g}, "
                f"but they are numbered from 1 to {len(same)}."
            )
        placed = same[piece.astype(np.intp) - 1]
        for row, still in zip(placed, (placed == placed[:, :1]).all(axis=1), strict=True):
            frame_row.append(rows.setdefault((row[:1] if still else row).tobytes(), len(rows)))
    arrays = [np.frombuffer(row, np.int32) for row in rows]
    width = max(map(len, arrays))
    return np.array([np.broadcast_to(row, width) for row in arrays]), np.array(frame_row, np.int32)
