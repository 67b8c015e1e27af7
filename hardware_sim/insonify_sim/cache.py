"""Keeps slowly computed echoes on disk. A cache that cannot be read or written only costs time."""

import hashlib
from collections.abc import Callable

import numpy as np

from insonify_reconstruct.shelf import Shelf
from insonify_sim.acquisition import Volts

LIMIT_BYTES = 2**29


def fingerprint(*parts: object) -> str:
    """A key from arrays, bytes, and values whose `repr` says everything about them."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            part = f"{part.dtype}{part.shape}".encode() + part.tobytes()
        digest.update(hashlib.sha256(part if isinstance(part, bytes) else repr(part).encode()).digest())
    return digest.hexdigest()[:32]


def cached(key: str, shape: tuple[int, int], compute: Callable[[], Volts]) -> Volts:
    """The array stored under `key`, or else that of `compute`, which is then stored."""
    shelf = Shelf("echoes", LIMIT_BYTES)
    content = shelf.get(key)
    if content is not None and len(content) == 4 * shape[0] * shape[1]:
        return np.frombuffer(content, "<f4").reshape(shape).astype(np.float32)
    volts = compute()
    shelf.put(key, volts.astype("<f4", copy=False).tobytes())
    return volts
