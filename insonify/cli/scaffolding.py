"""The command that starts a plugin: plugin new."""

import keyword
import re
import shlex
import shutil
import sys
from enum import StrEnum
from importlib import metadata, resources, util
from pathlib import Path
from typing import Annotated

import typer

from insonify_daq.errors import FileError, InputError

_LONGEST_NAME = 40
# The names of the package's own files, and those that Windows keeps for devices.
_RESERVED = re.compile(r"tests?|conftest|setup|con|prn|aux|nul|(com|lpt)\d")


class Kind(StrEnum):
    method = "method"
    step = "step"
    filter = "filter"
    driver = "driver"
    reader = "reader"


_ABOUT = {
    Kind.method: "It is a delay-and-sum in NumPy, for RF and IQ.",
    Kind.step: "It silences traces that are far louder than the rest.",
    Kind.filter: "It fades an image's weak echoes.",
    Kind.driver: "It drives a fictional instrument with an invented protocol, and comes with its emulator.",
    Kind.reader: "It reads line scans in a made-up format.",
}
_USES = {
    Kind.method: [
        "insonify demo phantom --method my-plugin",
        "insonify replay phantom-demo/scan.h5 --loop --method my-plugin --plugin my_plugin.py  # reloads on save",
    ],
    Kind.step: ["insonify scan setup.toml --sim"],
    Kind.filter: ["insonify scan setup.toml --sim"],
    Kind.driver: ["insonify scan setup.toml --sim"],
    Kind.reader: [
        "python -c \"import pathlib, my_plugin; my_plugin.write_example(pathlib.Path('example.bin'))\"",
        "insonify reconstruct example.bin",
    ],
}


def new(
    folder: Annotated[
        Path, typer.Argument(metavar="NAME", help="The plugin's name, and the folder to make.")
    ],
    kind: Annotated[
        Kind, typer.Option("--kind", help="What it provides. A step changes traces, and a filter images.")
    ] = Kind.method,
) -> None:
    """Start a plugin of your own.

    It is an installable package with a working example, tests and a README.
    """
    if folder.exists() or folder.is_symlink():
        raise FileError(f"{folder} already exists, and nothing is overwritten. Choose another name.")
    if not folder.parent.is_dir():
        raise FileError(f"There is no folder {folder.parent} to put {folder.name} in. Make it first.")
    name = _plugin_name(folder.name)

    def named(text: str) -> str:
        return re.sub("my([-_])plugin", lambda found: name.replace("-", found[1]), text)

    commands = ["pip install -e .", "insonify plugin check my-plugin", *_USES[kind]]
    files = {named(file): named(text) for file, text in _templates(kind, commands).items()}
    folder.mkdir()
    try:
        (folder / "tests").mkdir()
        for file, text in files.items():
            (folder / file).write_text(text, encoding="utf-8")
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    print(f"Wrote the {kind} {name} in {folder}. {_ABOUT[kind]} Next:")
    place = f'"{folder}"' if sys.platform == "win32" else shlex.quote(str(folder))
    print(*(f"  {line}" for line in (f"cd {place}", *map(named, commands))), sep="\n")


def _templates(kind: Kind, commands: list[str]) -> dict[str, str]:
    def read(file: str) -> str:
        return (resources.files("insonify.scaffolds") / file).read_text(encoding="utf-8")

    files = {
        "pyproject.toml": read("pyproject.toml.in").format(kind=kind),
        "README.md": read("README.md.in").format(kind=kind, about=_ABOUT[kind], commands="\n".join(commands)),
        "my_plugin.py": read(f"{kind}.py"),
        "tests/test_my_plugin.py": read(f"{kind}.test.py.in"),
    }
    if kind in (Kind.step, Kind.filter, Kind.driver):
        files["setup.toml"] = read(f"{kind}.setup.toml.in")
    return files


def _plugin_name(typed: str) -> str:
    """In lower case with hyphens, as the built-ins are named. The module has underscores instead."""
    if len(typed) > _LONGEST_NAME or not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", typed):
        raise InputError(
            f"{typed[:80]!r} cannot name a plugin. Start with a letter, and use up to {_LONGEST_NAME} ASCII "
            "letters and digits, with - or _ between words, as in my-method."
        )
    name = typed.lower().replace("_", "-")
    if clash := _clash(name):
        raise InputError(f"{name!r} is {clash}. Choose another name, such as lab-{name}.")
    return name


def _clash(name: str) -> str | None:
    from insonify.plugins.registry import names_of, registry

    module = name.replace("-", "_")
    if keyword.iskeyword(module):
        return "a Python keyword"
    if module in sys.stdlib_module_names:
        return "a module of Python's standard library"
    if _RESERVED.fullmatch(module):
        return "a reserved file name"
    for plugin in registry().everything():
        taken = [each for item in plugin.provided for each in names_of(item)]
        if name in (plugin.source.name, *taken):
            return f"already taken by {plugin.source.origin}"
    if module in sys.modules or util.find_spec(module) or any(metadata.distributions(name=name)):
        return "the name of an installed package, which it would replace or hide"
    return None
