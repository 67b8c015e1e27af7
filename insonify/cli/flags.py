"""Flags that several commands share."""

import functools
import inspect
import shlex
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from insonify_daq.errors import InputError

if TYPE_CHECKING:
    from insonify_reconstruct.methods.recipe import Recipe


def _flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A recording, any readable file, or a folder of traces.")
]
SetupFile = Annotated[
    Path, typer.Argument(metavar="SETUP.toml", help="The setup; `insonify init` writes one.")
]
Layout = Annotated[Path | None, _flag("--layout", "LAYOUT.toml", "Where things are in your own file.")]
Step = Annotated[str | None, _flag("--step", "LENGTH", "Between the traces of a folder or a table: 1mm")]
Read = Annotated[
    list[str] | None,
    _flag("--read", "OPTION=VALUE", "An option of the file's format; see `insonify methods`. Repeatable."),
]
Method = Annotated[str | None, _flag("--method", "NAME", "The method; see `insonify methods`.")]
Set = Annotated[list[str] | None, _flag("--set", "OPTION=VALUE", "An option of the method. Repeatable.")]
X = Annotated[str | None, _flag("--x", "FIRST:LAST:STEP", "Pixels along the array: --x=-10mm:10mm:0.1mm")]
Y = Annotated[str | None, _flag("--y", "FIRST:LAST:STEP", "Pixels across it, for a volume.")]
Z = Annotated[str | None, _flag("--z", "FIRST:LAST:STEP", "Pixels in depth: --z=5mm:50mm:0.1mm")]
Speed = Annotated[str | None, _flag("--speed", "SPEED", "Sound speed of a uniform medium: 1540m/s")]
Layers = Annotated[str | None, _flag("--layers", "LAYERS", "Flat layers: 1480m/s:73mm,2730m/s:31mm,6320m/s")]
Medium = Annotated[Path | None, _flag("--medium", "FILE", "An image file that maps the sound speed.")]
Estimate = Annotated[str | None, _flag("--estimate", "METHOD", "First find the speeds with it: bent-ray")]
Scheduler = Annotated[
    str | None,
    _flag("--scheduler", "ADDRESS", "Spread the work over a dask cluster: tcp://HOST:8786, or local"),
]
ImageOut = Annotated[
    Path | None, _flag("--out", "IMAGE", "Save the last image: .png, .svg, .pdf, .h5, .mat, .tif or .nrrd.")
]
Headless = Annotated[bool, typer.Option("--headless", help="Open no page, run to an end, and exit.")]
Sim = Annotated[bool, typer.Option("--sim", help="Use emulators in place of the instruments.")]
Frames = Annotated[
    int | None, typer.Option("--frames", min=1, metavar="N", help="Stop after so many frames.")
]
Listen = Annotated[str | None, _flag("--listen", "ENDPOINT", "Stream here too: tcp://127.0.0.1:5555")]
Page = Annotated[str, _flag("--page", "[HOST:]PORT", "Where the page listens [127.0.0.1:8750].")]
Wait = Annotated[bool, typer.Option("--wait", help="Set up, then wait for the page's Start button.")]
Frame = Annotated[int, typer.Option("--frame", metavar="N", help="Which frame, from 0; -1 is the last.")]
DynamicRange = Annotated[
    str | None,
    typer.Option(
        "--dynamic-range",
        metavar="LEVEL",
        help="How far below the brightest pixel black is [the setup's, or 50dB].",
    ),
]
Keys = Annotated[Path | None, _flag("--keys", "FOLDER", "Keys from `insonify keys`; needed off loopback.")]
Plugins = Annotated[
    list[Path] | None, _flag("--plugin", "FILE.py", "Load a plugin that is not installed. Repeatable.")
]


def as_options(
    settings: list[str] | None, flag: str = "--set", example: str = "f_number=1.5"
) -> dict[str, str]:
    options = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals or name.strip() in ("", "name"):
            raise InputError(f"{flag} {setting} is not OPTION=VALUE. Write it like {flag} {example}.")
        options[name.strip().replace("-", "_")] = value.strip()
    return options


def quantity(flag: str, text: str | None, unit: str) -> float | None:
    from insonify_daq.units import parse_quantity

    try:
        return None if text is None else parse_quantity(text, unit)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def command_line(*arguments: str | Path) -> str:
    """A command to suggest, quoted so that it can be pasted into this system's shell."""
    words = ["insonify", *map(str, arguments)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def recipe_from_flags(
    method: str | None,
    settings: list[str] | None,
    axes: tuple[str | None, str | None, str | None],
    media: tuple[str | None, str | None, Path | None],
    estimate: str | None = None,
) -> "Recipe":
    """`axes` are --x, --y and --z, and `media` are --speed, --layers and --medium."""
    from insonify_daq.options import parse_options
    from insonify_reconstruct.methods.recipe import Choice, GridOptions, MediumOptions, Recipe

    options = as_options(settings)
    speed, layers, file = media
    medium = {
        "speed": speed,
        "layers": layers,
        "file": file and str(file),
        "estimate": estimate and {"name": estimate},
    }
    return Recipe(
        method=Choice(name=method, **options),
        grid=parse_options(GridOptions, dict(zip("xyz", axes, strict=True)), "The grid"),
        medium=parse_options(MediumOptions, medium, "The medium"),
    )


_RECIPE_FLAGS = {
    "method": Method,
    "settings": Set,
    "x": X,
    "y": Y,
    "z": Z,
    "speed": Speed,
    "layers": Layers,
    "medium": Medium,
    "estimate": Estimate,
}


def with_recipe(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags that say how to reconstruct, and hands it their sum as `changes`."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        method, settings, x, y, z, speed, layers, medium, estimate = (
            given.pop(name) for name in _RECIPE_FLAGS
        )
        command(
            changes=recipe_from_flags(method, settings, (x, y, z), (speed, layers, medium), estimate), **given
        )

    return _with_flags(run, _RECIPE_FLAGS, "changes")


def with_source(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags that say how to read its `file`, which it then gets as a `Source`."""

    @functools.wraps(command)
    def run(file: Path, layout: Path | None, step: str | None, read: list[str] | None, **given: Any) -> None:
        from insonify.opening import Source

        options = as_options(read, "--read", "channel=2") | ({} if step is None else {"step": step})
        command(file=Source(file, layout, options), **given)

    own = inspect.signature(run).parameters.values()
    retyped = [each.replace(annotation=File) if each.name == "file" else each for each in own]
    vars(run)["__signature__"] = inspect.Signature(retyped)
    return _with_flags(run, {"layout": Layout, "step": Step, "read": Read})


def with_plugins(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command --plugin. The command line is the only way to load code that is not installed."""

    @functools.wraps(command)
    def run(plugins: list[Path] | None = None, **given: Any) -> None:
        if plugins:
            from insonify.plugins.registry import use_plugins

            use_plugins(plugins)
        command(**given)

    return _with_flags(run, {"plugins": Plugins})


def with_scheduler(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(scheduler: str | None = None, **given: Any) -> None:
        if scheduler is None:
            return command(**given)
        from insonify_reconstruct.tasks.cluster import using_scheduler

        with using_scheduler(scheduler):
            return command(**given)

    return _with_flags(run, {"scheduler": Scheduler})


def _with_flags(run: Callable[..., None], flags: dict[str, Any], replaced: str = "") -> Callable[..., None]:
    """Tells typer of the flags, in place of the parameter `replaced` or else after all."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(name, keyword, default=None, annotation=kind) for name, kind in flags.items()]
    own = [each.replace(kind=keyword) for each in inspect.signature(run).parameters.values()]
    place = next((n for n, each in enumerate(own) if each.name == replaced), len(own))
    parameters = [*own[:place], *added, *own[place + 1 :]]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    vars(run)["__signature__"] = inspect.Signature(parameters)
    return run
