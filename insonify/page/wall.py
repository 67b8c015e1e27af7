"""A survey's wall for the tab: a map of several stations, or a curve of one, with what is flagged."""

from contextlib import suppress

import numpy as np

from insonify.page.pictures import pack, pack_section
from insonify.recorded import recorded_choice
from insonify.setup import resolve_measurement
from insonify.views.labels import labelled_values
from insonify.views.wall_logs import flagged_boxes, judged, shown_range
from insonify_daq.errors import InsonifyError
from insonify_reconstruct.measure.wall import WallOptions
from insonify_reconstruct.model import Image

_MOST_LISTED = 50
_MOST_OUTLINED = 2000


def pack_wall(unrolled: Image, setup: str) -> bytes:
    """Anomalies are flagged as the `[measure]` table of the run's `setup` asks."""
    nominal, anomalies = judged(unrolled, _options(setup))
    radii = labelled_values(unrolled)[0]
    low, high = shown_range(radii, nominal)
    header = {
        "channel": "wall",
        "label": "",
        "levels": False,
        "nominal": nominal,
        "stations": len(radii),
        "flagged": len(anomalies),
        "anomalies": anomalies[-_MOST_LISTED:],
        "boxes": flagged_boxes(unrolled, anomalies[-_MOST_OUTLINED:]),
    }
    if len(radii) == 1:
        degrees = np.degrees(unrolled.axes["azimuth"]).tolist()
        return pack({**header, "kind": "curve", "places": degrees, "low": low, "high": high}, radii[0])
    # What is missing gets the lowest colour to itself.
    missing = bool(np.isnan(radii).any())
    low -= 0.15 * (high - low) * missing
    return pack_section(
        np.nan_to_num(radii, nan=low), unrolled.axes, low, high, {**header, "missing": missing}
    )


def _options(setup: str) -> WallOptions:
    with suppress(InsonifyError):  # a replayed setup may name a measurement that is not known here
        chosen = resolve_measurement(recorded_choice(setup, "measure"), "")
        if chosen and isinstance(chosen[1], WallOptions):
            return chosen[1]
    return WallOptions()
