"""The command that measures."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from insonify.cli import files, flags
from insonify.outputs import check_output
from insonify_daq.errors import InputError

if TYPE_CHECKING:
    from insonify.opening import Source
    from insonify_reconstruct.methods.recipe import Choice, Recipe
    from insonify_reconstruct.model import Image


@flags.with_source
@flags.with_recipe(without=["settings"])
def measure(
    file: "Source",
    changes: "Recipe",
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]", help="The measurement: bone, wall, points, scores, lines, motion or autofocus."
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="OPTION=VALUE",
            help="An option of the measurement, or method.OPTION=VALUE. Repeatable.",
        ),
    ] = None,
    frame: flags.Frame = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="RESULTS", help="Write them too: .csv or .json, or for a wall .las."),
    ] = None,
    as_json: flags.Json = False,
    save_image: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="IMAGE", help="Save the final image: .png, .h5, .mat, .tif or .nrrd. Repeatable."
        ),
    ] = None,
    save_medium: Annotated[
        Path | None, typer.Option(metavar="MODEL.h5", help="Save the speeds that were found, for --medium.")
    ] = None,
) -> None:
    """Take measurements from a recording or an image.

    Measure a bone, a borehole's wall, point reflectors, image quality or the sound speed.

    Whatever the flags leave open comes from the setup in the recording. For bone, --speed is the
    couplant's and --set speed=3500m/s the bone's. An image file will do for points, scores and lines.
    """
    from insonify import api, products
    from insonify.recorded import recorded_choice
    from insonify.report.wording import as_lines
    from insonify_reconstruct.methods.recipe import Choice, Recipe

    groups = flags.grouped_settings(settings, ["method"])
    changes = changes.model_copy(update={"method": Choice(name=changes.method.name, **groups["method"])})
    options = groups[""]
    for path in filter(None, [*(save_image or ()), save_medium]):
        api.check_image_path(path)
    if out is not None:
        check_output(out, (".json", ".csv", ".las"))
    image: Image | None
    if file.is_image:
        if changes != Recipe() or frame or save_medium:
            raise InputError(
                f"{file.path} is a finished image, so flags for the method, grid, medium and frame do not apply. "
                "Leave them out, or give the recording."
            )
        image, model = api.open_image(file.path), None
        simulated = image.details.get("simulated") == "true"
        values = products.measure_image(image, Choice(name=name or "scores", **options))
    else:
        with file.open_with_frames() as recording, files.progress_bar():
            choice = _chosen(recorded_choice(recording.run.setup, "measure"), name, options)
            made = products.measure(recording, frame, changes, choice)
            if save_medium and made.model is None:
                raise InputError(f"{choice.name} built no speed model of this data. Leave out --save-medium.")
            image = made.image() if save_image else None
        values, model, simulated = made.values, made.model, recording.run.simulated
    print(products.as_json(simulated, values).rstrip() if as_json else "\n".join(as_lines(values, simulated)))
    if out is not None:
        out.write_text(products.as_file(simulated, values, out), encoding="utf-8")
    for result, paths in ((image, save_image), (model, save_medium and [save_medium])):
        for path in paths or ():
            if result is not None:
                files.tell(api.save_image(result, path))
    for path in filter(None, [out, *(save_image or ()), save_medium]):
        files.log.info(f"Wrote {path}")


def _chosen(recorded: "Choice", name: str | None, options: dict[str, str]) -> "Choice":
    """Naming another measurement than the recorded one drops the recorded options."""
    from insonify.setup import MEASUREMENTS

    if not (name or recorded.name):
        raise InputError(
            f"The file does not say what to measure. Add one of these: {', '.join(MEASUREMENTS)}."
        )
    kept = recorded.options if name in (None, recorded.name) else {}
    return type(recorded)(name=name or recorded.name, **(kept | options))


COMMANDS = (measure,)
