"""Finds the reader for what a user names, and opens it."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from insonify.plugins.registry import registry
from insonify_daq.errors import FileError, InputError, InsonifyError, locate
from insonify_daq.formats.arrays import list_arrays
from insonify_daq.formats.layout import open_with_layout
from insonify_daq.formats.reader import Reader
from insonify_daq.formats.scopes.folder import open_folder
from insonify_daq.model import Recording
from insonify_daq.options import parse_options
from insonify_daq.store import journal_of
from insonify_reconstruct.model.image_file import is_image_file

log = logging.getLogger("insonify")

PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".tif", ".tiff", ".nrrd")
"""What insonify writes for other programs, and never reads."""


@dataclass(frozen=True)
class Source:
    """A file or a folder of traces, and what the user says about how to read it."""

    path: Path
    layout: Path | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    typed: bool = True
    """Whether the options were typed, and so need their units."""

    @property
    def is_image(self) -> bool:
        return self.layout is None and not self.options and is_image_file(self.path)

    @property
    def needs_layout(self) -> bool:
        """Whether it is a file of arrays in no known format, and has no layout yet."""
        path = self.path
        if self.layout or not path.is_file() or is_image_file(path):
            return False
        for reader in registry().readers.values():
            with suppress(Exception):  # opening the file reports a broken reader
                if reader.recognises(path):
                    return False
        return list_arrays(path) is not None and not _is_exported_image(path)

    def open(self) -> Recording:
        if _is_folder(self.path):
            if self.layout is not None:
                raise InputError(
                    f"{self.path} is a folder, and a layout describes one file. Name the file, or leave out "
                    "the layout and give the positions' spacing, such as --step 1mm."
                )
            # "." has no name to show in a title.
            folder = self.path if self.path.name not in ("", "..") else self.path.resolve()
            return open_folder(folder, self.options, _first_to_recognise, typed=self.typed)
        path = _readable(self.path)
        if self.layout is not None:
            if self.options:
                raise InputError(f"A layout says all about {path}. Leave out {', '.join(self.options)}.")
            return open_with_layout(path, self.layout)
        reader = _reader_of(path)
        if self.options and not reader.options.model_fields:
            raise InputError(
                f"{path} is in the format {reader.name}, which takes no options. "
                f"Leave out {', '.join(self.options)}."
            )
        where = f"Reading {path} as {reader.name}"
        return reader.open(path, parse_options(reader.options, self.options, where, typed=self.typed))

    def open_with_frames(self) -> Recording:
        """For a command: the reader's notes are shown, and a recording that is still empty is refused."""
        recording = self.open()
        for note in recording.notes:
            log.info(f"Note: {note}")
        if not len(recording):
            recording.close()
            raise FileError(f"{self.path} holds no frames yet.")
        return recording


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:  # such as a name that is too long, which `_readable` reports
        return False


def _readable(path: Path) -> Path:
    try:
        if path.name and not path.exists() and journal_of(path).exists():
            path = journal_of(path)
        with path.open("rb") as file:
            if not file.read(1):
                raise FileError(f"{path} is empty. Copy or save it again.")
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    return path


def _first_to_recognise(path: Path) -> Reader | None:
    return next((reader for reader in registry().readers.values() if _recognises(reader, path)), None)


def _reader_of(path: Path) -> Reader:
    if reader := _first_to_recognise(path):
        return reader
    if is_image_file(path):
        raise FileError(f"{path} holds an image, not traces. Give the recording that it was made from.")
    if arrays := list_arrays(path):
        if _is_exported_image(path):
            raise FileError(f"{path} is an image that insonify exported. Give its .h5, or the recording.")
        largest = sorted(arrays, key=lambda array: (-len(array.shape), array.name))[:12]
        listing = "".join(f"\n  {array}" for array in largest)
        raise FileError(
            f"{path} is in no format that insonify knows. Say where its samples and geometry are with "
            f"--layout. `insonify info FILE --draft layout.toml` starts one. "
            f"Its {len(arrays)} arrays include:{listing}"
        )
    if path.suffix.lower() == ".toml":
        raise FileError(
            f"{path} holds no traces. Run a setup with `insonify scan`, or give a layout with --layout."
        )
    if path.suffix.lower() in PICTURE_SUFFIXES:
        raise FileError(
            f"{path} is a picture, which insonify writes but does not read. Give the recording, or an image's .h5."
        )
    known = ", ".join(registry().readers)
    raise FileError(f"{path} is in none of the formats that insonify reads: {known}. Check the path.")


def _is_exported_image(path: Path) -> bool:
    return any(array.name == "insonify_image_version" for array in list_arrays(path) or ())


def _recognises(reader: Reader, path: Path) -> bool:
    try:
        return reader.recognises(path)
    except InsonifyError:
        raise
    except Exception as error:  # a broken reader must not keep the others from their files
        log.warning(f"The reader {reader.name} failed in {locate(error)}")
        return False
