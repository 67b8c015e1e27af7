"""The command that compares methods."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from insonify.cli import files, flags
from insonify.outputs import check_output
from insonify_daq.errors import InputError

if TYPE_CHECKING:
    from insonify.opening import Source
    from insonify_reconstruct.methods.recipe import Recipe


@flags.with_source
@flags.with_recipe(without=["method", "settings", "y"])
def compare(
    file: "Source",
    changes: "Recipe",
    methods: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="The methods [all that suit, but for slow ones].")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="OPTION=VALUE",
            help="An option of the scores, of one method (das.window=hann), or of every method that has it "
            "(method.f_number=1.75). Repeatable.",
        ),
    ] = None,
    transmits: Annotated[
        str | None, typer.Option(metavar="N[,N...]", help="Use only so many, spread evenly: 1,11,75 [all].")
    ] = None,
    frame: flags.Frame = 0,
    dynamic_range: flags.DynamicRange = None,
    out: Annotated[Path, typer.Option(metavar="FIGURE", help="A .png, .svg or .pdf to write.")] = Path(
        "comparison.png"
    ),
    table: Annotated[
        list[Path] | None,
        typer.Option("--table", metavar="TABLE", help="Write the table too, as .csv or .json. Repeatable."),
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Image one frame with several methods.

    It gives one figure, and one table of quality and time.

    The grid, medium and processing come from the setup in the recording unless flags say otherwise.
    Every method starts from its own defaults.
    """
    from insonify import products
    from insonify.comparison import table as tables
    from insonify.comparison import trials
    from insonify.comparison.figure import draw_comparison
    from insonify.plugins.registry import registry
    from insonify_daq.options import parse_options
    from insonify_reconstruct.measure.quality.scoring import SCORES, ScoreOptions
    from insonify_reconstruct.methods.plan import build_scene
    from insonify_reconstruct.methods.recipe import Choice

    shown = flags.dynamic_range(dynamic_range)
    check_output(out, (".png", ".svg", ".pdf"))
    for path in table or ():
        check_output(path, (".csv", ".json"))
    catalogue = registry().catalogue
    with file.open_with_frames() as recording, files.progress_bar():
        chosen, recipe = products.frame_of(recording, frame), products.recipe_for(recording, changes)
        if methods is None:
            names = trials.suitable_methods(catalogue, build_scene(recipe, chosen.geometry))
        else:
            names = [name.strip() for name in methods.split(",")]
        groups = flags.grouped_settings(settings, ["method", *names])
        choices = trials.choose_methods(catalogue, {name: groups[name] for name in names}, groups["method"])
        scoring = products.with_phantom(recording, Choice(name=SCORES.name, **groups[""]))
        options = parse_options(ScoreOptions, scoring.options, "The scores")
        counts = [len(chosen.geometry.transmits)] if transmits is None else _counts(transmits)
        comparison = trials.compare(catalogue, recipe, chosen, choices, counts, options)
    simulated = recording.run.simulated
    text = products.as_json(simulated, tables.as_values(comparison))
    print(text.rstrip() if as_json else "\n".join(tables.as_lines(comparison, simulated)))
    for path in table or ():
        path.write_text(
            text if path.suffix.lower() == ".json" else tables.as_csv(comparison, simulated), "utf-8"
        )
        files.log.info(f"Wrote {path}")
    if all(trial.image is None for trial in comparison.trials):
        raise InputError("No method gave an image, so there is no figure. The table gives the reasons.")
    title = f"{file.path.name}{' (simulated)' * simulated} · {comparison.scene.medium}"
    if len(counts) == 1:
        title += f" · {counts[0]} transmit{'s' * (counts[0] > 1)}"
    draw_comparison(comparison.trials, title, shown).savefig(out, bbox_inches="tight", pad_inches=0.15)
    files.log.info(f"Wrote {out}")


def _counts(text: str) -> list[int]:
    parts = [part.strip() for part in text.split(",")]
    if not all(part.isdecimal() and len(part) < 10 for part in parts):
        raise InputError(f"--transmits takes how many to use, such as 11 or 1,11,75, and not {text!r:.40}.")
    return list(dict.fromkeys(map(int, parts)))


COMMANDS = (compare,)
