"""Keeps slowly computed bytes on disk. A shelf that cannot be read or written only costs time."""

import hashlib
import os
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import platformdirs


@dataclass(frozen=True)
class Shelf:
    """A folder in the user's cache. Past `limit` bytes, the least recently used files go."""

    name: str
    limit: int

    def _path(self, key: str) -> Path:
        folder = Path(os.environ.get("INSONIFY_CACHE") or platformdirs.user_cache_dir("insonify"))
        return folder / self.name / f"{key}.{self.name}"

    def get(self, key: str) -> memoryview | None:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            checksum, content = stored[:32], memoryview(stored)[32:]
            if hashlib.sha256(content).digest() == checksum:
                with suppress(OSError):
                    os.utime(self._path(key))
                return content
        return None

    def put(self, key: str, content: bytes) -> None:
        if len(content) > self.limit // 2:
            return
        # Renamed into place, so that another process never reads half a file.
        partial = self._path(f"partial-{uuid.uuid4().hex}")
        with suppress(OSError):
            partial.parent.mkdir(parents=True, exist_ok=True)
            try:
                with partial.open("wb") as file:
                    file.writelines((hashlib.sha256(content).digest(), content))
                partial.replace(self._path(key))
            finally:
                partial.unlink(missing_ok=True)
            self._evict(partial.parent)

    def remove(self, key: str) -> None:
        with suppress(OSError):
            self._path(key).unlink()

    def _evict(self, folder: Path) -> None:
        files = [(path.stat(), path) for path in folder.glob(f"*.{self.name}")]
        total = 0
        for status, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
            total += status.st_size
            if total > self.limit:
                path.unlink(missing_ok=True)
