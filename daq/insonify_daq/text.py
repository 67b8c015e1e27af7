"""Text files as people save them: with a byte-order mark, in UTF-16 or in a Windows code page."""

import codecs
import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from insonify_daq import limits
from insonify_daq.errors import FileError, InputError

log = logging.getLogger("insonify")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes mark or imply."""
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if marked is None and 0 in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return marked or "utf-8"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    stray = error.object[error.start : error.end]
    return stray.decode("cp1252", errors="replace") if error.encoding == "utf-8" else "\ufffd", error.end


STRAY_BYTES = "insonify-windows-1252"
"""A decoder's `errors`: bytes that are not UTF-8 are Windows-1252, so that one does not garble the rest."""
codecs.register_error(STRAY_BYTES, _as_windows)


def decode_text(data: bytes) -> str:
    """Decode by the byte-order mark if there is one, else as UTF-16, UTF-8 or Windows-1252."""
    return data.decode(encoding_of(data), STRAY_BYTES).replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    """The text of a setup or layout file."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.TEXT_FILE_BYTES + 1)
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    text = decode_text(data)
    if len(data) > limits.TEXT_FILE_BYTES or "\0" in text:
        raise FileError(f"{path} is not a TOML file: it is binary or larger than 1 MiB. Check the path.")
    _warn_of_code_page(path, data)
    return text


def _warn_of_code_page(path: Path, data: bytes) -> None:
    """Nothing marks which code page a file is in. Comments do not matter, nor do the signs in units."""
    if encoding_of(data) != "utf-8":
        return
    for number, line in enumerate(data.splitlines(), 1):
        values = re.sub(rb"#[^\"']*$|^\s*#.*", b"", line).decode("utf-8", "surrogateescape")
        if re.search("(?![\udcb0\udcb2\udcb3\udcb5])[\udc80-\udcff]", values):
            log.warning(
                f"{path} is not UTF-8, so line {number} is read as Windows-1252: "
                f"{decode_text(line).strip()[:120]!r}. If that is wrong, save the file as UTF-8."
            )
            return


def parse_toml(text: str, where: str) -> dict[str, Any]:
    """Parse TOML, reporting a syntax error with its line and a remedy."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{where} is nested too deeply to be a setup or a layout.") from None
    except tomllib.TOMLDecodeError as error:
        reason = str(error).split(" (at ")[0]
        lines = text.rstrip("\n").split("\n")
        found = re.search(r"at line (\d+)", str(error))
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()[:120]
        raise InputError(f"{where}, line {number}: {reason}.\n  {line}\n{_remedy(line, reason)}") from None


def _remedy(line: str, reason: str) -> str:
    if re.search("[“”„‘’]", line):
        return 'Replace the curly quotes with straight ones (").'
    if "\xa0" in line:
        return "Replace the no-break space with a plain one."
    if line.startswith("```"):
        return "Remove the Markdown fence."
    if "overwrite" in reason or "twice" in reason:
        return "This key or table is given twice. Remove one."
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "Write the number with a decimal point."
    if re.search(r"=\s*(True|False|TRUE|FALSE|yes|no|on|off)\s*(#|$)", line):
        return "Write true or false, in lower case."
    if re.search(r"=\s*[-+]?(\.\d+|\d+\.)\s*(#|$)", line):
        return "Write a digit on each side of the decimal point, as in 0.5."
    if re.search(r"=\s*(#|$)", line):
        return "Give the key a value, or remove the line."
    if re.match(r"[\w.-]+\s*:", line):
        return "Put = between the key and its value, not a colon."
    if line.startswith(("//", ";", "%")):
        return "Start a comment with #."
    if "array" in reason:
        return "Put a comma between the items of the list that reaches this line, and close it with ]."
    if re.match(r"[\w-]+( +[\w-]+)+\s*=", line):
        return "Join the words of a key with underscores, as in center_frequency."
    if "\\" in line:
        return "Put text with backslashes in 'single quotes'."
    if re.search(r"=\s*\[?\s*[-+\w.]", line):
        return 'Put text, and numbers with units, in quotes: pitch = "0.3 mm".'
    return "Each line must be a [table], a key = value or a # comment, with quotes and brackets closed."
