"""Keeps slowly computed echoes on disk. A cache that cannot be read or written only costs time."""

import hashlib
import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs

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
    folder = Path(os.environ.get("INSONIFY_CACHE") or platformdirs.user_cache_dir("insonify")) / "echoes"
    path = folder / f"{key}.echoes"
    with suppress(OSError):
        stored = path.read_bytes()
        checksum, content = stored[:32], memoryview(stored)[32:]
        if len(content) == 4 * shape[0] * shape[1] and hashlib.sha256(content).digest() == checksum:
            with suppress(OSError):
                os.utime(path)
            return np.frombuffer(content, "<f4").reshape(shape).astype(np.float32)
    volts = compute()
    if volts.nbytes <= LIMIT_BYTES // 2:
        with suppress(OSError):
            _store(path, volts.astype("<f4", copy=False).tobytes())
            _evict(folder)
    return volts


def _store(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Renamed into place, so that another process never reads half a file.
    partial = path.with_name(f"partial-{uuid.uuid4().hex}.echoes")
    try:
        with partial.open("wb") as file:
            file.writelines((hashlib.sha256(content).digest(), content))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _evict(folder: Path) -> None:
    """Remove the least recently used files that take the folder past its limit."""
    files = [(path.stat(), path) for path in folder.glob("*.echoes")]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
        total += status.st_size
        if total > LIMIT_BYTES:
            path.unlink(missing_ok=True)
