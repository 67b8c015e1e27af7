"""Flags that several commands share."""

import functools
import inspect
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from insonify_daq.errors import InputError, suggest

if TYPE_CHECKING:
    from insonify_reconstruct.methods.recipe import Recipe

Command = Callable[..., None]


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
    _flag("--dynamic-range", "LEVEL", "How far below the brightest pixel black is [the setup's, or 50dB]."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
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


def dynamic_range(text: str | None) -> float | None:
    level = quantity("--dynamic-range", text, "dB")
    if level is not None and not level > 0:
        raise InputError("--dynamic-range must be more than 0 dB.")
    return level


def frame_range(text: str, count: int) -> range:
    """The frames that --frame names, of `count`: N, which may count from the end, FIRST:LAST, or all."""
    if text == "all":
        return range(count)
    if re.fullmatch(r"-?\d{1,18}", text) and -count <= int(text) < count:
        return range(number := int(text) % count, number + 1)
    if (ends := re.fullmatch(r"(\d{1,18}):(\d{1,18})", text)) and int(ends[1]) <= int(ends[2]) < count:
        return range(int(ends[1]), int(ends[2]) + 1)
    raise InputError(
        f"There is no frame {text:.40}. Give --frame N or FIRST:LAST within 0:{count - 1}, or all."
    )


def grouped_settings(settings: list[str] | None, prefixes: Collection[str]) -> dict[str, dict[str, str]]:
    """The options of each --set PREFIX.OPTION=VALUE, by prefix. Those that have none are under ""."""
    groups: dict[str, dict[str, str]] = {prefix: {} for prefix in ("", *prefixes)}
    for setting in settings or ():
        prefix = setting.partition("=")[0].rpartition(".")[0]
        if prefix not in groups:
            raise InputError(
                f"--set {setting} is for {prefix!r}, which is not in use. {suggest(prefix, prefixes)}"
            )
        groups[prefix] |= as_options([setting.removeprefix(f"{prefix}.")])
    return groups


def command_line(*arguments: str | Path) -> str:
    """A command to suggest, quoted so that it can be pasted into this system's shell."""
    words = ["insonify", *map(str, arguments)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


_RECIPE_FLAGS = {
    "method": Method,
    "settings": Set,
    "x": Annotated[
        str | None, _flag("--x", "FIRST:LAST:STEP", "Pixels along the array: --x=-10mm:10mm:0.1mm")
    ],
    "y": Annotated[str | None, _flag("--y", "FIRST:LAST:STEP", "Pixels across it, for a volume.")],
    "z": Annotated[str | None, _flag("--z", "FIRST:LAST:STEP", "Pixels in depth: --z=5mm:50mm:0.1mm")],
    "speed": Annotated[str | None, _flag("--speed", "SPEED", "Sound speed of a uniform medium: 1540m/s")],
    "layers": Annotated[
        str | None, _flag("--layers", "LAYERS", "Flat layers: 1480m/s:73mm,2730m/s:31mm,6320m/s")
    ],
    "medium": Annotated[str | None, _flag("--medium", "FILE", "An image file that maps the sound speed.")],
    "estimate": Annotated[
        str | None, _flag("--estimate", "METHOD", "First find the speeds with it: bent-ray")
    ],
}


def recipe_from_flags(given: Mapping[str, Any]) -> "Recipe":
    """`given` holds the values of any of `_RECIPE_FLAGS`."""
    from insonify_daq.options import parse_options
    from insonify_reconstruct.methods.recipe import Choice, GridOptions, MediumOptions, Recipe

    medium = {
        "speed": given.get("speed"),
        "layers": given.get("layers"),
        "file": given.get("medium"),
        "estimate": given.get("estimate") and {"name": given["estimate"]},
    }
    return Recipe(
        method=Choice(name=given.get("method"), **as_options(given.get("settings"))),
        grid=parse_options(GridOptions, {axis: given.get(axis) for axis in "xyz"}, "The grid"),
        medium=parse_options(MediumOptions, medium, "The medium"),
    )


def with_recipe(without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Gives a command the flags for the method, grid and medium, and hands it their sum as `changes`."""
    offered = {name: flag for name, flag in _RECIPE_FLAGS.items() if name not in without}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            changes = recipe_from_flags({name: given.pop(name) for name in offered})
            command(changes=changes, **given)

        return _with_flags(run, offered, "changes")

    return decorate


def with_source(command: Command) -> Command:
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


def with_plugins(command: Command) -> Command:
    """Gives a command --plugin. The command line is the only way to load code that is not installed."""

    @functools.wraps(command)
    def run(plugins: list[Path] | None = None, **given: Any) -> None:
        if plugins:
            from insonify.plugins.registry import use_plugins

            use_plugins(plugins)
        command(**given)

    return _with_flags(run, {"plugins": Plugins})


def with_scheduler(command: Command) -> Command:
    @functools.wraps(command)
    def run(scheduler: str | None = None, **given: Any) -> None:
        if scheduler is None:
            return command(**given)
        from insonify_reconstruct.tasks.cluster import using_scheduler

        with using_scheduler(scheduler):
            return command(**given)

    return _with_flags(run, {"scheduler": Scheduler})


def _with_flags(run: Command, flags: dict[str, Any], replaced: str = "") -> Command:
    """Tells typer of the flags, in place of the parameter `replaced` or else after all."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(name, keyword, default=None, annotation=kind) for name, kind in flags.items()]
    own = [each.replace(kind=keyword) for each in inspect.signature(run).parameters.values()]
    place = next((n for n, each in enumerate(own) if each.name == replaced), len(own))
    parameters = [*own[:place], *added, *own[place + 1 :]]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    vars(run)["__signature__"] = inspect.Signature(parameters)
    return run
