"""What the model's immutable values share: checked read-only arrays, and equality by content."""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from insonify_daq.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]


def frozen_array(values: ArrayLike, dtype: DTypeLike, shape: tuple[int, ...], name: str) -> NDArray[Any]:
    """A read-only, finite copy of `values`, broadcast to `shape`."""
    try:
        array = np.asarray(values, dtype)
        array = np.array(array if array.shape == shape else np.broadcast_to(array, shape), order="C")
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{name} must be numbers of shape {shape}.") from None
    if array.dtype.kind in "fc" and not np.isfinite(array).all():
        raise InputError(f"{name} must be finite.")
    array.setflags(write=False)
    return array


class Value:
    """Base of frozen dataclasses (declared with `eq=False`) that hold arrays."""

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        if self is other or type(self) is not type(other):
            return self is other
        names = [field.name for field in fields(self)]  # type: ignore[arg-type]
        pairs = ((getattr(self, name), getattr(other, name)) for name in names)
        return all(
            np.array_equal(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else a == b
            for a, b in pairs
        )
