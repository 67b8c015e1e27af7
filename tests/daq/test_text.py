import pytest

from insonify_daq.errors import FileError, InputError
from insonify_daq.text import parse_toml, read_text

TEXT = '# Café\r\nwindow = "20 µs"  # Straße\r\n'


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        TEXT.encode().replace("é".encode(), b"\xe9"),
    ],
    ids=range(7),
)
def test_every_encoding_gives_the_same_text(tmp_path, caplog, content):
    (tmp_path / "setup.toml").write_bytes(content)
    assert read_text(tmp_path / "setup.toml") == TEXT.replace("\r", "")
    assert not caplog.records


def test_a_value_in_an_unknown_code_page_is_pointed_out(tmp_path, monkeypatch):
    warnings = []
    monkeypatch.setattr("insonify_daq.text.log.warning", warnings.append)
    (tmp_path / "setup.toml").write_bytes('# Образец\nname = "Образец"\n'.encode("cp1251"))
    read_text(tmp_path / "setup.toml")
    assert len(warnings) == 1
    assert "line 2" in warnings[0]
    assert "save the file as UTF-8" in warnings[0]


def test_a_binary_file_is_refused(tmp_path):
    (tmp_path / "setup.toml").write_bytes(b"\x89HDF\0\0\0")
    with pytest.raises(FileError, match="binary"):
        read_text(tmp_path / "setup.toml")


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("pitch = 0.3 mm", "in quotes"),
        ("pitch = “0.3 mm”", "curly quotes"),
        ('pitch\xa0= "0.3 mm"', "no-break space"),
        ('pitch = "0.3 mm', "quotes and brackets closed"),
        ('pitch: "0.3 mm"', "not a colon"),
        ("pitch =", "Give the key a value"),
        ("gain = 1,5", "decimal point"),
        ("gain = .5", "digit on each side"),
        ("invert = True", "lower case"),
        ("elements = 2", "twice"),
        ("order = [1 2]", "comma between"),
        ('center frequency = "5 MHz"', "underscores"),
        ('file = "C:\\Users"', "single quotes"),
        ("// note", "comment with #"),
        ("```", "fence"),
    ],
)
def test_a_syntax_error_has_its_line_and_a_remedy(line, remedy):
    with pytest.raises(InputError, match=f"(?s)setup.toml, line 3: .*{remedy}"):
        parse_toml(f"[probe]\nelements = 1\n{line}\nkind = 'linear'\n", "setup.toml")
