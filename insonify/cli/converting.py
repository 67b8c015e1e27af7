"""The command that converts."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from insonify.cli import flags

if TYPE_CHECKING:
    from insonify.opening import Source

log = logging.getLogger("insonify")


@flags.with_source
def convert(
    file: "Source",
    out: Annotated[Path, typer.Argument(metavar="OUT", help="Its suffix names the format.")],
) -> None:
    """Write a recording or an image in another format, and say what that cannot hold."""
    from insonify import api
    from insonify.converting import writer_for

    if file.is_image:
        api.save_image(api.open_image(file.path), out)
    else:
        writer_for(out)
        with file.open_with_frames() as recording:
            for loss in api.save_recording(recording, out):
                log.info(f"Note: {loss}")
    print(f"Wrote {out}")


COMMANDS = (convert,)
