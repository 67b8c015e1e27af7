"""Holds the manual to the product. CONTRIBUTING.md says what is run when."""

import contextlib
import functools
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import typer

import insonify
from bones import bone_scan
from boreholes import CONCRETE, INTERFACES, PROBES, SPEEDS
from commands import succeeds
from echoes import fermat_time, gaussian_burst, plane_waves, record
from insonify import cli, sdk
from insonify.cli import flags
from insonify.demos import demo_text
from insonify.plugins.registry import registry
from insonify.setup import MEASUREMENTS, Tables
from insonify_daq.errors import InputError
from insonify_daq.model import Outcome, Run
from insonify_daq.model.turns import gather_turn
from insonify_daq.options import nested_options, parse_options
from insonify_daq.store import Recorder

ROOT = Path(__file__).parents[1]
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8")
    for page in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md")))
}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
FORMAT_NAMES = ("recording", "image", "journal")  # these follow "insonify" in our files' headers
TARGET = (2e-3, 15e-3)


def blocks(page, *languages):
    return [code for language, code in FENCE.findall(PAGES[page]) if language in languages]


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


def prose(page):
    return FENCE.sub("", PAGES[page])


def commands(page):
    """The arguments of each command in the page's blocks."""
    lines = "".join(blocks(page, "", "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("insonify ")]


def test_the_setup_reference_is_current():
    generated = runpy.run_path(str(ROOT / "docs/generate.py"))["setup_reference"]()
    assert PAGES["docs/setup.md"] == generated, "run python docs/generate.py"


def links(page):
    """Each link within the project, as a path from the root and an anchor."""
    for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", prose(page)):
        path = ((ROOT / page).parent / file).resolve() if file else (ROOT / page).resolve()
        yield path.relative_to(ROOT.resolve()).as_posix(), anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_a_file_and_a_heading():
    broken = [
        (page, file, anchor)
        for page in PAGES
        for file, anchor in links(page)
        if not (ROOT / file).exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_every_page_can_be_reached_from_the_readme():
    reached = ["README.md"]
    for page in reached:
        reached += {file for file, _ in links(page) if file in PAGES} - set(reached)
    assert set(PAGES) - set(reached) == set()


def test_the_scripts_and_examples_that_are_named_exist():
    pattern = r"(?<![\w/.])(?:validation|benchmarks|soak|tests|examples)/[\w/-]+\.\w+"
    named = {name for text in PAGES.values() for name in re.findall(pattern, text)}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_only_the_architecture_names_private_packages():
    private = re.compile(r"insonify_(daq|reconstruct|sim|plugins)\.")
    assert [page for page in PAGES if private.search(PAGES[page]) and page != "docs/architecture.md"] == []


@functools.cache
def command_line():
    return typer.main.get_command(cli.app)


def check_command(arguments, whole=True):
    """Parses without running. A mention in prose need not be `whole`, and has capitals for placeholders."""
    command, words = command_line(), list(arguments)
    while hasattr(command, "commands") and words and not words[0].startswith("-"):
        if words[0].isupper():
            return
        command = command.commands[words.pop(0)]
    if whole and "--help" not in words:
        command.make_context(command.name, list(words))
    given, _, _ = command.make_parser(typer.Context(command)).parse_args(words)
    given = {key: value for key, value in given.items() if isinstance(value, str | list)}
    given = {key: value for key, value in given.items() if not "".join(value).isupper()}
    if command.name in ("demo", "init") and "name" in given:
        demo_text(given["name"])
    flags.recipe_from_flags({key: given.get(key) for key in ("x", "y", "z", "speed", "layers")})
    if "read" in given:
        accepted_by_one([reader.options for reader in registry().readers.values()], given["read"])
    if "plugins" not in given:
        check_names(command.name, given)


def check_names(command, given):
    catalogue = registry().catalogue
    names = given["methods"].split(",") if "methods" in given else [given.get("method")]
    methods = [catalogue.method(name) for name in names if name] or list(catalogue.methods.values())
    if "estimate" in given:
        catalogue.method(given["estimate"])
    takers = methods
    if command == "measure":
        takers = [MEASUREMENTS[given["name"]]] if "name" in given else MEASUREMENTS.values()
    elif command == "compare":
        takers = [MEASUREMENTS["scores"]]
    groups = {}
    for setting in given.get("settings", ()):
        prefix = setting.partition("=")[0].rpartition(".")[0]
        groups.setdefault(prefix, []).append(setting.removeprefix(f"{prefix}."))
    for prefix, settings in groups.items():
        chosen = methods if prefix == "method" else [catalogue.method(prefix)] if prefix else takers
        accepted_by_one([each.options for each in chosen], settings)


def accepted_by_one(models, settings):
    for model in models:
        with contextlib.suppress(InputError):
            parse_options(model, flags.as_options(settings), "")
            return
    raise InputError(f"Nothing takes {settings}.")


@pytest.mark.parametrize("page", [page for page in PAGES if re.search(r"(^|`)insonify ", PAGES[page], re.M)])
def test_commands_parse(page):
    for arguments in commands(page):
        check_command(arguments)
    for mention in re.findall(r"`insonify ([^`]+)`", prose(page)):
        if mention not in FORMAT_NAMES:
            words = shlex.split(mention)
            check_command(words + ["VALUE"] * words[-1].startswith("--"), whole=False)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("migrate scan.h5", "migrate"),
        ("reconstruct", "FILE|file"),
        ("reconstruct scan.h5 --fast", "--fast"),
        ("reconstruct scan.h5 --method stol", "stol"),
        ("reconstruct scan.h5 --method das --set slants=3", "slants"),
        ("reconstruct scan.h5 --speed 1540", "unit"),
        ("measure scan.h5 bone --set radius=3mm", "radius"),
        ("info scan.csv --read colour=2", "colour"),
        ("demo knee", "knee"),
    ],
)
def test_a_wrong_command_would_be_noticed(line, complaint):
    with pytest.raises(Exception, match=complaint):
        check_command(line.split())


def check_table(title, table):
    """One table of a setup, by its schema and that of the plugin which it names."""
    known = registry()
    if title == "instruments":
        for name, options in table.items():
            parse_options(known.drivers[options.pop("driver")].options, options, name)
    elif title == "sample":
        parse_options(known.samples[table.pop("kind")].options, table, title)
    elif title == "processing":
        for step in table:
            parse_options(known.catalogue.processing[step.pop("name")].options, step, title)
    elif title in ("method", "beside"):
        parse_options(known.catalogue.method(table.pop("name")).options, table, title)
    elif title == "measure":
        parse_options(MEASUREMENTS[table.pop("name")].options, table, title)
    elif title == "x":  # a stage driver's example
        parse_options(sdk.LinearAxis, table, title)
    else:
        parse_options(nested_options(Tables)[title], table, title)


@pytest.mark.parametrize("page", pages_with("toml"))
def test_toml_is_a_valid_setup_or_layout(page, tmp_path):
    for text in blocks(page, "toml"):
        tables = tomllib.loads(text)
        if "samples" in tables:
            scipy.io.savemat(tmp_path / "scan.mat", {"RF": np.ones((64, 8, 5)), "param": {"fs": 25.0}})
            (tmp_path / "lab.toml").write_text(text, encoding="utf-8")
            with insonify.open(tmp_path / "scan.mat", layout=tmp_path / "lab.toml") as recording:
                assert recording[0].samples.shape == (40, 64)
        else:
            for title, table in tables.items():
                check_table(title, table)


def write_recording(path, frame, setup=""):
    path.parent.mkdir(exist_ok=True)
    with contextlib.closing(Recorder(path, Run(frame.geometry, simulated=True, setup=setup))) as recorder:
        recorder.append(frame)
        recorder.finish(Outcome("complete", 1))


def wall_echoes(radius):
    """Two azimuths of the demo's tool in closed form: each receiver's mirror image hears an inverted burst."""
    probe, pulse = PROBES[CONCRETE], insonify.Pulse(58e3, bandwidth=0.6, peak_delay=30e-6)
    speeds, interfaces = SPEEDS[CONCRETE], INTERFACES[CONCRETE]
    geometry = insonify.Geometry.from_firings(
        probe.build_elements(),
        [insonify.Firing(insonify.Transmit([0], pulse), probe.receivers)],
        sampling_frequency=250e3,
        sample_count=130,
        sound_speeds=speeds,
        interfaces=interfaces,
    )
    mirrored = speeds + speeds[-2::-1], interfaces + tuple(2 * radius - z for z in interfaces[::-1])
    places = geometry.elements.position[geometry.trace_receiver, 0]
    times = np.array([fermat_time((0, 0, 0), (x, 0, 2 * radius), *mirrored) for x in places])
    samples = gaussian_burst(geometry.times - times[:, None] - pulse.peak_delay, pulse).imag
    poses = [insonify.Pose(azimuth=azimuth) for azimuth in (0.0, 0.1)]
    return gather_turn([insonify.Frame(samples.astype(np.float32), geometry, pose=pose) for pose in poses])


@functools.cache
def tiny_scan(demo):
    """A frame like the demo's, and the demo's setup with few pixels."""
    if demo == "phantom":
        frame, x, z = record(plane_waves(), [TARGET]), "-3mm:7mm:0.1mm", "10mm:20mm:0.05mm"
    elif demo == "bone":
        frame, x, z = bone_scan(np.arange(24) * 0.2e-3, duration=9e-6), "0mm:4mm:0.1mm", "1mm:10mm:0.05mm"
    else:
        frame, x, z = wall_echoes(238.5e-3), "40mm:130mm:10mm", "160mm:280mm:5mm"
    return frame, re.sub(r"\[grid\]\n.*\n.*\n", f'[grid]\nx = "{x}"\nz = "{z}"\n', demo_text(demo))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """What the pages' Python reads."""
    folder = tmp_path_factory.mktemp("manual")
    frame, _ = tiny_scan("phantom")
    write_recording(folder / "scan.h5", frame)
    succeeds("convert", folder / "scan.h5", folder / "scan.npz")
    write_recording(folder / "line.h5", tiny_scan("bone")[0])
    succeeds("convert", folder / "line.h5", folder / "scan.sgy")
    succeeds("reconstruct", folder / "scan.h5", "--z=14mm:16mm:0.1mm", "--out", folder / "image.h5")
    return folder


@pytest.mark.parametrize("page", [page for page in pages_with("python") if page != "docs/stream.md"])
def test_python_runs(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "files"))
    names = {"__name__": "example"}
    for code in blocks(page, "python"):
        exec(code, names)
    if page in ("README.md", "docs/usage.md"):
        image = names["image"]
        assert image.z[image.envelope.max(axis=1).argmax()] == pytest.approx(TARGET[1], abs=1e-4)


def test_the_streams_subscriber_hears_its_source(capsys):
    subscriber, source = blocks("docs/stream.md", "python")
    with subprocess.Popen([sys.executable, "-c", source], stdout=subprocess.PIPE, text=True) as process:
        try:
            endpoint = process.stdout.readline().strip()
            exec(re.sub(r"tcp://[\d.:]+", endpoint, subscriber), {})
        finally:
            process.kill()
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(map(str, range(20)))


def acquires(arguments):
    return arguments[0] in ("demo", "scan") and "--dry-run" not in arguments


def walk_on_tiny_scans(page):
    """Runs a page's quick commands in order, with a tiny recording in place of each scan."""
    setups, said = {}, ""
    for arguments in commands(page):
        command, *rest = arguments
        out = rest[rest.index("--out") + 1] if "--out" in rest else None
        if command == "init":
            setups[out] = rest[0]
        if command == "demo":
            write_recording(Path(f"{rest[0]}-demo/scan.h5"), *tiny_scan(rest[0]))
        elif acquires(arguments):
            write_recording(Path(out or "scan.h5"), *tiny_scan(setups[rest[0]]))
        elif not {"doctor", "autofocus", "compare", "report"} & set(arguments):
            said += succeeds(*arguments).out
    return said


def walk_at_full_size(page):
    said = ""
    for arguments in commands(page):
        extra = ["--headless"] * acquires(arguments) + ["--sim"] * (arguments[0] in ("scan", "doctor"))
        command = [sys.executable, "-m", "insonify", *arguments, *extra]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
        assert done.returncode == 0, f"{shlex.join(arguments)}: {done.stderr}"
        said += done.stdout
    return said


THICKNESS = r"thickness +(5\.9|6[. ][0±])"
PROMISED = {
    "README.md": r"Wrote image\.png",
    "docs/guides/scanning.md": THICKNESS,
    "docs/guides/borehole.md": r"nominal radius +23[789]",
}


@pytest.mark.parametrize("page", PROMISED)
def test_a_guide_reaches_its_result_on_tiny_scans(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = walk_on_tiny_scans(page)
    assert re.search(PROMISED[page], said), said


@pytest.mark.skipif(not os.environ.get("INSONIFY_FULL_GUIDES"), reason="make validate STUDIES=manual runs it")
@pytest.mark.parametrize("page", [*PROMISED, "docs/guides/ring.md"])
def test_a_guide_reaches_its_result_at_full_size(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = walk_at_full_size(page)
    assert re.search(PROMISED.get(page, r"Wrote saft\.png"), said), said
