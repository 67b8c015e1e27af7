"""The commands that run live: demo, init, scan, replay, serve and keys."""

import itertools
import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from insonify.cli import benches, flags
from insonify.cli.files import tell
from insonify_daq.errors import FileError, InputError, InsonifyError

if TYPE_CHECKING:
    from insonify.live.session import Ending
    from insonify.opening import Source
    from insonify.setup import Setup
    from insonify_reconstruct.methods.recipe import Choice, Recipe

log = logging.getLogger("insonify")

Demo = Annotated[
    str, typer.Argument(metavar="NAME", help="The demo: phantom, bone, borehole, breast or concrete.")
]


def demo(
    name: Demo = "phantom",
    headless: flags.Headless = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where its files go [NAME-demo].")
    ] = None,
    frames: flags.Frames = None,
    method: flags.Method = None,
    settings: flags.Set = None,
    page: flags.Page = "",
    wait: flags.Wait = False,
) -> None:
    """Run a shipped setup on emulated instruments."""
    from insonify.demos import demo_text
    from insonify.live import session
    from insonify.products import write_products
    from insonify.setup import parse_setup
    from insonify_daq.store import journal_of

    text, outlet = demo_text(name), session.Outlet(headless, page=page, hold=wait)
    numbered = (
        Path(f"{name}-demo-{number}" if number > 1 else f"{name}-demo") for number in itertools.count(1)
    )
    folder = out or next(folder for folder in numbered if not folder.exists())
    if (folder / "scan.h5").exists() or journal_of(folder / "scan.h5").exists():
        raise FileError(f"{folder} already holds a recording. Choose another folder with --out.")
    setup = parse_setup(text, str(folder / "setup.toml"), folder)
    choice = _method_flags(setup, method, settings)
    _write_setup(folder / "setup.toml", text)
    with session.scan(
        setup, folder / "scan.h5", outlet, simulate=True, frames=frames, method=choice
    ) as ending:
        if ending.recording is not None:
            write_products(ending.recording, ending.image if ending.as_set_up else None, choice)
        print(f"{folder}: {', '.join(sorted(file.name for file in folder.iterdir()))}", flush=True)
    _finish(ending)


def init(
    name: Demo = "phantom",
    out: Annotated[Path, typer.Option(metavar="SETUP.toml", help="The file to write.")] = Path("setup.toml"),
) -> None:
    """Write a demo's setup, commented, to edit."""
    from insonify.demos import demo_text

    _write_setup(out, demo_text(name))
    print(f"Wrote {out}. Try it with: {flags.command_line('scan', out, '--sim')}")


def scan(
    setup_file: flags.SetupFile,
    sim: flags.Sim = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only check the path, and estimate time and size.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue a scan that was stopped or killed.")
    ] = False,
    headless: flags.Headless = False,
    out: Annotated[Path, typer.Option(metavar="SCAN.h5", help="The recording to write.")] = Path("scan.h5"),
    frames: flags.Frames = None,
    method: flags.Method = None,
    settings: flags.Set = None,
    page: flags.Page = "",
    wait: flags.Wait = False,
    listen: flags.Listen = None,
    keys: flags.Keys = None,
) -> None:
    """Scan, record, and image live.

    --method and --set change the live image only. The recording keeps the setup as it is written.
    """
    from insonify.demos import demo_names
    from insonify.live import session
    from insonify.products import as_flags
    from insonify.setup import load_setup

    if str(setup_file) in demo_names() and not setup_file.is_file():
        raise FileError(
            f"{setup_file} is a demo, not a file. Run `insonify demo {setup_file}`, "
            f"or write its setup with `insonify init {setup_file}`."
        )
    setup = load_setup(setup_file)
    for doubt in benches.doubts(setup):
        log.warning(f"{setup.where}: {doubt}")
    choice = _method_flags(setup, method, settings)
    if dry_run:
        benches.dry_run(_changed(setup, choice), out, setup.frames(frames, headless))
        return
    outlet = session.Outlet(headless, listen, keys, page, wait)
    with session.scan(
        setup, out, outlet, simulate=sim, frames=frames, resume=resume, method=choice
    ) as ending:
        if ending.recording:
            command = flags.command_line("reconstruct", ending.recording, *as_flags(choice))
            print(f"Recorded {ending.recording}. Image it with: {command}", flush=True)
            if ending.outcome.status != "complete" and setup.frames(frames, headless):
                print(
                    "The scan is not complete. Run the same command with --resume to continue it.", flush=True
                )
    _finish(ending)


@flags.with_source
@flags.with_recipe()
def replay(
    file: "Source",
    changes: "Recipe",
    headless: flags.Headless = False,
    rate: Annotated[
        str | None, typer.Option(metavar="RATE", help="Frames a second: 20Hz [as recorded].")
    ] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    out: flags.ImageOut = None,
    page: flags.Page = "",
    listen: flags.Listen = None,
    keys: flags.Keys = None,
) -> None:
    """Stream a recording as if it were live."""
    from insonify import api
    from insonify.live import session

    frame_rate = flags.quantity("--rate", rate, "Hz")
    if frame_rate is not None and frame_rate <= 0:
        raise InputError("--rate must be more than 0 Hz.")
    if loop and headless:
        raise InputError("--loop never ends, and --headless must. Give only one.")
    if out:
        api.check_image_path(out)
    outlet = session.Outlet(headless, listen, keys, page)
    with (
        file.open_with_frames() as recording,
        session.replay(recording, outlet, changes, frame_rate, loop) as ending,
    ):
        _finish(ending, out, needs_image=True)


@flags.with_recipe()
def serve(
    source: Annotated[str, typer.Option(metavar="ENDPOINT", help="The stream: tcp://127.0.0.1:5555")],
    changes: "Recipe",
    headless: flags.Headless = False,
    out: flags.ImageOut = None,
    page: flags.Page = "",
    keys: flags.Keys = None,
) -> None:
    """Image the stream of a scan that runs elsewhere."""
    from insonify import api
    from insonify.live import session

    if out:
        api.check_image_path(out)
    log.info(f"Following {source}")
    _finish(session.serve(source, changes, session.Outlet(headless, None, keys, page)), out, needs_image=True)


def keys(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to put them.")] = Path("keys"),
) -> None:
    """Make the keys that a stream between machines needs."""
    from insonify_daq.stream import create_keys

    create_keys(folder)
    print(f"Wrote keys to {folder}. Copy the folder to the other machine, and give --keys {folder} on both.")


def _method_flags(setup: "Setup", name: str | None, settings: list[str] | None) -> "Choice":
    """--method and --set, refused before any instrument is touched if they name nothing."""
    from insonify.plugins.registry import registry
    from insonify_daq.options import parse_options
    from insonify_reconstruct.methods.recipe import Choice

    choice = Choice(name=name, **flags.as_options(settings))
    if choice != Choice():
        changed = _changed(setup, choice).tables.method
        if changed.name is None:
            raise InputError(f"{setup.where} names no method for --set to change. Add --method.")
        parse_options(registry().catalogue.method(changed.name).options, changed.options, changed.name)
    return choice


def _changed(setup: "Setup", choice: "Choice") -> "Setup":
    from insonify_reconstruct.methods.recipe import Recipe

    method = setup.tables.changed_by(Recipe(method=choice)).method
    return replace(setup, tables=setup.tables.model_copy(update={"method": method}))


def _write_setup(path: Path, text: str) -> None:
    try:
        if path.exists() and path.read_bytes().replace(b"\r\n", b"\n") != text.encode():
            raise FileError(f"{path} exists, and is left alone. Choose another place with --out.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}. Choose another place with --out.") from None


def _finish(ending: "Ending", out: Path | None = None, *, needs_image: bool = False) -> None:
    from insonify import api

    if out and ending.image is not None:
        tell(api.save_image(ending.image, out))
        print(f"Wrote {out}")
    if ending.outcome.status == "failed":
        raise InsonifyError(ending.outcome.message)
    if needs_image and ending.image is None and ending.image_error:
        raise typer.Exit(1)  # the terminal has already shown why


COMMANDS = (demo, init, scan, replay, serve, keys)
