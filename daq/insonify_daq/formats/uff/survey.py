"""Finds the UFF objects in a file by their class, and tells apart the other formats that are called UFF."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from insonify_daq.errors import FileError, InputError, suggest
from insonify_daq.formats.faults import DAMAGE

_CHANNEL_DATA = "uff.channel_data"
_OTHER_SCHEMA = "the other schema"
_MOST_GROUPS, _MOST_MEMBERS = 200, 1000
# A delimiter and the type of a dataset, in six columns each. A column of numbers would go on with a third.
_UNIVERSAL = re.compile(
    rb" {4}-1 *\r?\n(?: {4}\d\d| {3}\d{3}| {2}\d{4})(?:b | *\r?\n(?![ \d-]{6}\r?\n[ \d-]{6}\r?\n))"
)


def recognises(path: Path) -> bool:
    try:
        head = _head(path)
        return bool(_UNIVERSAL.match(head)) or (head.startswith(b"\x89HDF") and bool(_classes(path)))
    except DAMAGE:
        return False


def find_channel_data(path: Path, wanted: str | None) -> str:
    """The name of the group to read."""
    try:
        if _UNIVERSAL.match(_head(path)):
            raise FileError(
                f"{path} is in the Universal File Format of modal analysis, which only shares its initials with "
                "USTB's Ultrasound File Format. Export its traces as CSV, or to .mat for use with a layout."
            )
        classes = _classes(path)
    except DAMAGE:
        raise FileError(f"{path} is cut off, damaged or being written. Copy or save it again.") from None
    names = [name for name, kind in classes.items() if kind == _CHANNEL_DATA]
    if not names:
        raise FileError(_without_channel_data(path, classes))
    listed = [name if name.isprintable() else ascii(name) for name in names]
    if wanted is not None and wanted.strip("/") not in names:
        raise InputError(f"{path} has no channel data named {wanted!r}. {suggest(wanted, listed)}")
    if wanted is None and len(names) > 1:
        raise InputError(
            f"{path} holds {len(names)} sets of channel data: {', '.join(listed[:20])}. "
            f"Choose one, as in --read channel_data={listed[0]}."
        )
    return names[0] if wanted is None else wanted.strip("/")


def _without_channel_data(path: Path, classes: dict[str, str]) -> str:
    kinds = set(classes.values())
    if _OTHER_SCHEMA in kinds:
        return (
            f"{path} is in the other Ultrasound File Format, the one with unique_waves and unique_events, "
            "and not in USTB's. Save it with USTB or pyuff-ustb, or describe it with --layout."
        )
    remedy = "Open the file with the uff.channel_data that it was made from."
    if "uff.beamformed_data" in kinds:
        return f"{path} holds only beamformed data: an image, and no channel data to reconstruct. {remedy}"
    return f"{path} holds no channel data, only {', '.join(map(ascii, sorted(kinds))) or 'other things'}."


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(256)


def _classes(path: Path) -> dict[str, str]:
    """The class of each outermost UFF object, by name. Plain groups and lists of channel data are entered."""
    import h5py

    from insonify_daq.formats.arrays.hdf5 import text_attribute

    classes = {}
    with h5py.File(path, "r") as file:
        waiting = deque([("", file["/"])])
        for _ in range(_MOST_GROUPS):
            if not waiting:
                break
            name, group = waiting.popleft()
            kind = text_attribute(group, "class")[:80] if name else ""
            is_list = kind == _CHANNEL_DATA and not _has(group, "data") and not _has(group, "sequence")
            members = list(_groups(group)) if is_list or not kind.startswith("uff.") else []
            if kind.startswith("uff.") and not members:
                classes[name] = kind
            elif name == _CHANNEL_DATA or _has(group, "unique_waves") or _has(group, "unique_wave"):
                classes[name] = _OTHER_SCHEMA
            else:
                waiting += [(f"{name}/{key}".lstrip("/"), member) for key, member in members]
    return classes


def _has(group: Any, key: str) -> bool:
    return bool(group.id.links.exists(key.encode()))


def _groups(group: Any) -> Iterator[tuple[str, Any]]:
    """The groups directly inside, without following any link."""
    import h5py

    for key in islice(group, _MOST_MEMBERS):
        is_local = isinstance(key, str) and isinstance(group.get(key, getlink=True), h5py.HardLink)
        if is_local and group.get(key, getclass=True) is h5py.Group:
            yield key, group[key]
