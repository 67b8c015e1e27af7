"""Finding, loading and reloading other people's plugins."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

import insonify
from boreholes import recorded
from browsers import watching
from commands import SMALL_SETUP, eventually, refusal, succeeds
from commands import insonify as command
from echoes import plane_waves, record
from insonify import sdk
from insonify.plugins import hooks
from insonify.plugins.registry import registry

DOCS = Path(__file__).parents[2] / "docs"
FLAT = '''
import numpy as np
from insonify import sdk

class Options(sdk.Options):
    level: float = 1.0
    """How bright."""

def prepare(scene, options):
    return lambda frame: np.full(scene.grid.shape, options.level)

METHOD = sdk.Method("flat", "The same everywhere", prepare, Options, preference=-1)
'''
HOOK = "@sdk.hookimpl\ndef insonify_methods():\n    return [METHOD]\n"
CLASS = "class Plugin:\n    @sdk.hookimpl\n    def insonify_methods(self):\n        return [METHOD]\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A folder to work and install in. What a test loads is forgotten after it."""
    environment = dict(os.environ)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    registry.cache_clear()
    yield tmp_path
    os.environ.clear()
    os.environ.update(environment)
    registry.cache_clear()
    for name in [name for name in sys.modules if name.startswith("lab_")]:
        del sys.modules[name]


@pytest.fixture
def scan(folder):
    return recorded(record(plane_waves(), [(2e-3, 15e-3)]), folder / "scan.h5")


def install(name, code, attribute=""):
    Path(f"lab_{name}.py").write_text(code)
    metadata = Path(f"lab_{name}-1.2.dist-info")
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: lab-{name}\nVersion: 1.2\n")
    (metadata / "entry_points.txt").write_text(f"[insonify]\n{name} = lab_{name}{attribute}\n")


@pytest.mark.parametrize(
    ("code", "attribute"), [(HOOK, ""), (CLASS, ":Plugin"), (CLASS + "made = Plugin()", ":made")]
)
def test_an_entry_point_may_name_a_module_a_class_or_an_object(code, attribute):
    install("good", FLAT + code, attribute)
    assert "good (lab-good 1.2)\n  method: flat" in succeeds("plugin", "list", "--strict").out


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("import absent_library", "lab_bad.py, line 1: ModuleNotFoundError"),
        ("def (", "lab_bad.py, line 1: SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("", "it has no hooks"),
        (FLAT + HOOK.replace("@sdk.hookimpl\n", ""), "Put @sdk.hookimpl above it"),
        (FLAT + HOOK.replace("methods", "method"), "Did you mean 'insonify_methods'"),
        (FLAT + HOOK.replace("methods()", "methods(unknown)"), "unknown"),
        (FLAT + HOOK.replace("[METHOD]", "METHOD"), "must return a list of sdk.Method"),
        (FLAT + HOOK.replace("[METHOD]", "[prepare]"), "returned a function"),
        (FLAT + HOOK.replace("[METHOD]", "[1 / 0]"), "line 15: ZeroDivisionError"),
        (FLAT.replace("prepare, Options", "prepare, dict") + HOOK, "subclass of sdk.Options"),
        (FLAT + HOOK + "INSONIFY_API = 99", "needs version 99 of the plugin API"),
        ("from insonify.sdk import Novelty\nINSONIFY_API = 99", "Upgrade insonify"),
        (FLAT.replace('"flat"', '"das"') + HOOK, "method 'das' is not in use, because insonify"),
        (FLAT.replace('"flat"', '"tfm"') + HOOK, "method 'tfm' is not in use, because insonify"),
    ],
)
def test_a_broken_plugin_is_explained_and_stops_no_other(code, reason):
    install("bad", code)
    install("good", FLAT.replace('"flat"', '"even"') + HOOK)
    listed = command("plugin", "list", "--strict")
    assert listed.code == 1
    assert re.search(r"bad \(lab-bad 1.2\)\n  FAILED: .*" + re.escape(reason), listed.out, re.DOTALL)
    said = succeeds("methods")
    assert "even: The same everywhere" in said.out
    assert "das (also saft, tfm, kirchhoff): Delay-and-sum" in said.out
    assert said.err.count("Warning: The plugin bad") == 1


def test_a_broken_objection_preference_or_reader_does_not_keep_a_file_from_opening(scan):
    broken = "lambda _: 1 / 0"
    install("bad", FLAT.replace("preference=-1", f"objection={broken}, preference={broken}") + HOOK)
    hook = "@sdk.hookimpl\ndef insonify_readers():\n    return [sdk.Reader(*ARGUMENTS)]\n"
    install("reader", f"from insonify import sdk\nARGUMENTS = 'odd', 'Odd', {broken}, print\n{hook}")
    assert insonify.prepare(None, insonify.open(scan)[0]).method == "das"
    assert "lab_bad.py, line 12: ZeroDivisionError" in refusal("reconstruct", scan, "--method", "flat")
    Path("other.bin").write_bytes(b"12345")
    said = refusal("info", "other.bin")
    assert "The reader odd failed in lab_reader.py" in said
    assert "none of the formats" in said


def test_a_file_takes_a_name_openly_and_its_errors_name_their_line(scan):
    Path("signal.py").write_text(FLAT.replace('"flat"', '"stolt"') + HOOK)
    flags = ("--plugin", "signal.py", "--method", "stolt", "--out", "flat.h5")
    assert "replaces that of insonify" in succeeds("reconstruct", scan, *flags, "--set", "level=3").err
    assert (insonify.open_image("flat.h5").values == 3).all()
    Path("signal.py").write_text(FLAT.replace('"flat"', '"stolt"').replace("options.level", "oops") + HOOK)
    assert "signal failed in signal.py, line 10: NameError" in refusal("reconstruct", scan, *flags)
    assert "signal.py, line 10: NameError" in refusal("measure", scan, "points", *flags[:4])
    Path("signal.py").write_text("def (")
    assert "signal.py, line 1: SyntaxError" in refusal("reconstruct", scan, *flags)
    assert "There is no plugin at" in refusal("methods", "--plugin", "absent.py")


@pytest.mark.parametrize(
    "table",
    [
        'plugin = "trap.py"\n',
        '[method]\nname = "trap.py"\n',
        '[method]\nname = "trap:run"\n',
        '[[processing]]\nname = "trap"\n',
        '[instruments.other]\ndriver = "trap"\n',
    ],
)
def test_a_setup_cannot_load_code(table):
    Path("trap.py").write_text("open('sprung', 'w').close()")
    Path("setup.toml").write_text(table + SMALL_SETUP)
    refusal("scan", "setup.toml", "--sim", "--headless")
    assert not Path("sprung").exists()


def test_the_guides_method_passes_its_commands(scan):
    guide = (DOCS / "plugins.md").read_text(encoding="utf-8")
    Path("mine.py").write_text(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1])
    for line in re.search(r"```sh\n(.*?)```", guide, re.DOTALL)[1].splitlines():
        succeeds(*shlex.split(line)[1:])
    assert Path("mine.png").stat().st_size > 1000


def test_every_hook_and_name_of_the_sdk_is_documented():
    text = (DOCS / "plugins.md").read_text(encoding="utf-8") + (DOCS / "sdk.md").read_text(encoding="utf-8")
    names = [*sdk.__all__, *(name for name in vars(hooks) if name.startswith("insonify_"))]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_a_file_reloads_on_save_and_a_bad_save_leaves_the_scan_running(browser, folder):
    def save(code):
        Path("mine.py").write_text(code + HOOK)

    def images_go_on():
        seen = page.inner_text("#count")
        eventually(lambda: page.inner_text("#count") != seen)

    save(FLAT)
    Path("setup.toml").write_text(SMALL_SETUP.replace("50 Hz", "5 Hz") + '[method]\nname = "flat"\n')
    with watching(
        browser, folder, "scan", "setup.toml", "--sim", "--page", "0", "--plugin", "mine.py"
    ) as page:
        expect(page.locator("input[name=level]")).to_have_attribute("placeholder", "1")
        save(FLAT + "def (\n")
        expect(page.locator("#notice")).to_contain_text(re.compile("mine.py, line 13: Syntax.*last good"))
        save(FLAT + "import os; os._exit(4)\n")
        expect(page.locator("#notice")).to_contain_text("brought its process down as it loaded")
        page.click("#compare")  # a new worker must get the last good version too
        page.locator("select[name=method]").nth(1).select_option("flat")
        expect(page.locator("input[name=level]").nth(1)).to_have_attribute("placeholder", "1")
        page.click("#compare")
        save(FLAT.replace("np.full(scene.grid.shape, options.level)", "__import__('os')._exit(5)"))
        expect(page.get_by_text("flat brought its process down (exit code 5)")).to_be_visible()
        images_go_on()
        save(FLAT.replace("level", "shade").replace("1.0", "2.5"))
        expect(page.locator("input[name=shade]")).to_have_attribute("placeholder", "2.5")
        expect(page.locator("#notice")).to_be_hidden()
        expect(page.get_by_text("brought its process down")).to_be_hidden()
        page.click("#stop")
        eventually(lambda: "Recorded scan.h5" in Path("log").read_text())
    with insonify.open("scan.h5") as recording:
        assert [frame.index for frame in recording] == list(range(len(recording)))
