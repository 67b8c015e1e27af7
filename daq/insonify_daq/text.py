"""Text files as people save them: with a byte-order mark, in UTF-16 or in a Windows code page."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from insonify_daq import limits
from insonify_daq.errors import FileError, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes) -> str:
    """Decode by the byte-order mark if there is one, else as UTF-16, UTF-8 or Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.decode(encoding or "cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
    return text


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
    if "\\" in line:
        return "Put text with backslashes in 'single quotes'."
    if re.search(r"=\s*\[?\s*[-+\w.]", line):
        return 'Put text, and numbers with units, in quotes: pitch = "0.3 mm".'
    return "Each line must be a [table], a key = value or a # comment, with quotes and brackets closed."
