"""Sines and cosines that a compiler can vectorise, which the library's are not."""

from typing import Any

import numpy as np

from insonify import sdk


def _fit(function: Any, powers: range) -> tuple[np.float32, ...]:
    turns = np.cos(np.linspace(0, np.pi, 200)) / 2
    terms = np.linalg.lstsq(turns[:, None] ** np.array(powers), function(2 * np.pi * turns), rcond=None)[0]
    return tuple(terms.astype(np.float32))


_C0, _C2, _C4, _C6, _C8 = _fit(np.cos, range(0, 10, 2))
_S1, _S3, _S5, _S7 = _fit(np.sin, range(1, 9, 2))


@sdk.kernel
def phasor(turns: Any) -> tuple[Any, Any]:
    """The cosine and sine of a float32 number of turns, to within 3e-4."""
    t = turns - np.rint(turns)
    u = t * t
    return _C0 + u * (_C2 + u * (_C4 + u * (_C6 + u * _C8))), t * (_S1 + u * (_S3 + u * (_S5 + u * _S7)))
