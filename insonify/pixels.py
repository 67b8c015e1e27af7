"""Where pixels end. It stands apart from the pictures, so that the page need not import matplotlib."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def pixel_edges(centres: NDArray[Any]) -> NDArray[Any]:
    if len(centres) == 1:
        return centres + np.array([-5e-5, 5e-5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
