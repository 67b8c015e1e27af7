import codecs
from pathlib import Path

import pytest

from commands import SMALL_SETUP, refusal, succeeds
from insonify import InsonifyError
from insonify.demos import demo_names
from insonify.setup import load_setup, parse_setup


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('pitch = "0.3 mm"', "pitch = 0.3", r"probe\.pitch: 0\.3 needs a unit.*0\.3 mm"),
        ('pitch = "0.3 mm"', "pitch = 0.3 mm", r"(?s)line 11.*in quotes"),
        ('pitch = "0.3 mm"', "pitch = “0.3 mm”", r"(?s)line 11.*curly"),
        ('pitch = "0.3 mm"', 'pitch = "0,3 mm"', "comma"),
        ('pitch = "0.3 mm"', 'pitch = "0.3 MHz"', "not a length"),
        ('pitch = "0.3 mm"', 'pich = "0.3 mm"', r"'probe\.pich'.*Did you mean 'pitch'"),
        ('pitch = "0.3 mm"', "", "needs pitch"),
        ("[probe]", "[prob]", "Did you mean 'probe'"),
        ('"micropulse"', '"micropuls"', "Did you mean 'micropulse'"),
        ('gain = "20 dB"', 'gian = "20 dB"', r"\[instruments\.array\].*Did you mean 'gain'"),
        ('gain = "20 dB"', 'gain = "200 dB"', r"\[instruments\.array\].*gain"),
        ('speed = "1540 m/s"', "", "sound speed is missing"),
        ('speed = "1540 m/s"', 'speed = "1.54 m/s"', "Check its unit"),
        ('speed = "1540 m/s"', 'layers = "1480m/s,2730m/s"', "speed:thickness"),
        ('"-6mm:6mm:0.1mm"', '"-6m:6m:0.1um"', "limit"),
        ("[grid]", '[method]\nname = "stollt"\n[grid]', "Did you mean 'stolt'"),
        ("[grid]", '[method]\nname = "das"\nfnumber = 2\n[grid]', "Did you mean 'f_number'"),
        ("[grid]", '[[processing]]\nname = "time-gain"\n[grid]', "slope is missing"),
        ("[grid]", '[measure]\nname = "point"\n[grid]', "Did you mean 'points'"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(right, wrong, message):
    assert right in SMALL_SETUP
    with pytest.raises(InsonifyError, match=message) as refused:
        parse_setup(SMALL_SETUP.replace(right, wrong), "bench.toml", Path())
    assert str(refused.value).startswith("bench.toml")


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(codecs.BOM_UTF8, "utf-8"), (codecs.BOM_UTF16_BE, "utf-16-be"), (b"", "utf-16-le"), (b"", "cp1252")],
)
def test_it_reads_as_windows_saves_it(tmp_path, mark, encoding):
    text = SMALL_SETUP.replace(" us", " µs").replace(" deg", "°").replace("\n", "\r\n")
    (tmp_path / "setup.toml").write_bytes(mark + text.encode(encoding))
    saved, clean = load_setup(tmp_path / "setup.toml"), parse_setup(SMALL_SETUP, "", tmp_path)
    assert (saved.tables.probe, saved.tables.sequence) == (clean.tables.probe, clean.tables.sequence)
    assert saved.connections == clean.connections


@pytest.mark.parametrize("name", demo_names())
def test_init_writes_a_setup_that_loads_and_never_replaces_an_edited_one(tmp_path, name):
    path = tmp_path / "mine.toml"
    succeeds("init", name, "--out", path)
    assert load_setup(path).sample()
    path.write_text("# mine")
    assert "left alone" in refusal("init", name, "--out", path)
    assert path.read_text() == "# mine"
