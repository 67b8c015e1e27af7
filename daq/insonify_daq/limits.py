"""The largest inputs accepted. Each is checked before memory is set aside for it."""

from insonify_daq.errors import InputError

FRAME_BYTES = 2**30
HEADER_BYTES = 2**26
TEXT_FILE_BYTES = 2**20
RANGE_POINTS = 10**6
SCAN_POSITIONS = 10**6
GRID_PIXELS = 2**25
WORKING_ARRAY_BYTES = 2**31


def check_frame_size(traces: int, samples: int, itemsize: int) -> None:
    """Refuse a frame that would be larger than `FRAME_BYTES`."""
    size = int(traces) * int(samples) * int(itemsize)
    if size > FRAME_BYTES:
        raise InputError(
            f"A frame of {traces} traces of {samples} samples takes {size / 2**30:.1f} GiB, and the limit "
            f"is {FRAME_BYTES / 2**30:.0f} GiB. Use fewer or shorter traces."
        )
