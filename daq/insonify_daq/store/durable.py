"""File operations that survive a crash or a rival process, on every system."""

import os
import sys
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import IO


def lock(file: FileIO) -> bool:
    """Take the writer's lock, which ends when the file is closed or the process dies. Readers ignore it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            # Windows stops others from reading locked bytes, so the locked one lies far past any data.
            file.seek(2**43)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # Some network drives have no locks. A new scan still cannot take an existing journal.
    return True


def sync(file: IO[bytes]) -> None:
    """Wait until what was written would survive a power failure."""
    if sys.platform == "darwin":
        import fcntl

        # There, fsync leaves the bytes in the drive's own cache. Some network drives know nothing better.
        with suppress(OSError):
            fcntl.fcntl(file, fcntl.F_FULLFSYNC)
            return
    os.fsync(file.fileno())


def install(temporary: Path, path: Path, *, replace: bool = False) -> None:
    """Give a finished file its name, so that it appears whole or not at all, even if the power fails."""
    with temporary.open("r+b") as file:
        sync(file)
    if replace:
        temporary.replace(path)
    else:
        _rename_if_free(temporary, path)
    with suppress(OSError):  # Windows cannot sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _rename_if_free(temporary: Path, path: Path) -> None:
    try:
        # Unlike a rename, a link never replaces a file.
        os.link(temporary, path)
    except OSError:
        if os.path.lexists(path):
            raise FileExistsError(f"{path} exists already") from None
        temporary.rename(path)  # FAT and exFAT have no links.
    else:
        temporary.unlink()
