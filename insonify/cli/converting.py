"""The command that converts."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from insonify.cli import files, flags
from insonify_daq.errors import FileError, InputError

if TYPE_CHECKING:
    from insonify.opening import Source


@flags.with_source
def convert(
    file: "Source",
    out: Annotated[
        Path,
        typer.Argument(
            metavar="OUT",
            help="Its suffix names the format: .h5, .mat, .npz, .uff, .mfmc or .sgy for a recording; "
            ".png, .h5, .mat, .tif or .nrrd for an image.",
        ),
    ],
    frame: Annotated[
        str | None,
        typer.Option(metavar="N|FIRST:LAST|all", help="Which frames, from 0; -1 is the last [all]."),
    ] = None,
) -> None:
    """Write a recording or an image in another format.

    It says what that format cannot hold.
    """
    from insonify import api
    from insonify.converting import writer_for
    from insonify.opening import PICTURE_SUFFIXES

    if file.is_image:
        if frame is not None:
            raise InputError(f"{file.path} is one image, and has no frames. Leave out --frame.")
        if out.exists() and out.samefile(file.path):
            raise FileError(f"{out} is the file to be converted. Choose another name.")
        files.tell(api.save_image(api.open_image(file.path), out))
    elif out.suffix.lower() in PICTURE_SUFFIXES:
        command = flags.command_line("reconstruct", file.path, "--out", out)
        raise InputError(f"{file.path} is not an image that insonify made. To image its traces: {command}")
    else:
        writer_for(out)
        with file.open_with_frames() as recording, files.progress_bar("Converting"):
            numbers = flags.frame_range("all" if frame is None else frame, len(recording))
            losses = api.save_recording(recording, out, frames=numbers)
        files.tell(losses)
    print(f"Wrote {out}")


COMMANDS = (convert,)
