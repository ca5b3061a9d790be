"""From bytes to a sheet: the encoding, the line ends, the comments and the separator."""

import codecs
import csv
import re
from collections.abc import Iterator
from statistics import median_low

import numpy as np

from jaxgate.errors import InputError
from jaxgate.findings import Finding, note
from jaxgate.traces.formats.tables.labels import role
from jaxgate.traces.formats.tables.numbers import Notation, is_number, notation
from jaxgate.traces.formats.tables.sheet import Sheet, from_rows
from jaxgate.traces.options import Options
from jaxgate.traces.recording import MAX_VALUES, check_size
from jaxgate.traces.units import plain

_MARKS = {  # UTF-32 first, since one of its marks begins with UTF-16's
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_HEAD = 100  # lines that may hold titles and labels
_NEWLINES = ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029")
COMMENT = re.compile(r'\s*"?#(?!N/A|NV\b|[A-Z/0]+[!?])')  # but not a spreadsheet's error value
# Where spaces part the columns, a unit stays with the word before it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: (?i:mV)\b)?(?: ?[(\[][^()\[\]]{0,40}[)\]])?)')


def decode(data: bytes, encoding: str | None, findings: list[Finding]) -> str:
    """Text with plain line ends."""
    encoding = _marked(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise InputError(
                f"it is not valid {encoding}: it is cut short, or in another encoding. "
                "Save it again as UTF-8."
            ) from None
        text = data.decode("cp1252", errors="replace")
        # These four are the same in the Windows code pages for Latin, Greek and Cyrillic.
        if re.search(r"[^\x00-\x7fµ–°\xa0]", text):
            findings.append(
                note("encoding", "read as Windows-1252; if names look wrong, give --encoding.")
            )
    text = text.rstrip("\x1a")
    if "\0" in text:
        raise InputError(
            "it is damaged, or of a binary format that is not supported. "
            "Export it as CSV, xlsx, ATF, ABF or Patchmaster ASCII."
        )
    for newline in _NEWLINES:
        if newline[0] in text:  # a search for one character is many times faster
            text = text.replace(newline, "\n")
    return text.replace("\ufeff", "").replace("\u200b", "")


def _marked(data: bytes) -> str | None:
    for marks, encoding in _MARKS.items():
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def to_sheet(text: str, options: Options) -> tuple[Sheet, list[str]]:
    """The cells of a delimited text, and its comments."""
    count = text.count("\n")
    check_size(2 * count, MAX_VALUES, "cells")
    sample = _sample(text, count)
    separator = _separator(sample[:: len(sample) // 25 + 1])
    sample = sample[:: sample[-1].count(separator) // 5 + 1] if count > 2000 and sample else sample
    rows = [_split(line, separator) for line in sample]
    check_size(count * median_low([len(row) for row in rows] or [1]), MAX_VALUES, "cells")
    # Files with semicolons come from places where 1.234 may be a thousand.
    default = None if separator == ";" else "."
    found = notation((cell for row in rows for cell in row), options.decimal, default)
    lines = text.split("\n")
    longest = max((len(x) for x in lines if not x.startswith("# voltage_history")), default=0)
    check_size(longest, 1_000_000, "characters in a line")
    comments = take_comments(lines, separator)
    sheet = _wide_and_plain(lines, separator, found)
    return sheet or from_rows(
        _rows(lines, separator), len(lines), found, separator == " "
    ), comments


def _wide_and_plain(lines: list[str], separator: str, found: Notation) -> Sheet | None:
    """A recording with a column for each sweep, whose body NumPy reads several times faster.

    The body's cells lose their text, which only a column of names or of latencies would need.
    """
    body = lines[_HEAD : len(lines) - (not lines[-1])]
    if found.mark != "." or separator == " " or len(body) < _HEAD or not all(body):
        return None
    try:
        head = from_rows(_rows(lines[:_HEAD], separator), _HEAD, found)
        numbers = np.loadtxt(body, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    labels = {role(cell) for cell in head.cells[np.isnan(head.numbers)].tolist()}
    if labels & {"sweep", "latency"} or numbers.shape != (len(body), head.cells.shape[1]):
        return None
    if not np.isfinite(numbers).all():
        return None
    cells = np.full((len(head.lines) + len(body), numbers.shape[1]), "0", head.cells.dtype)
    cells[: len(head.lines)] = head.cells
    numbered = np.r_[head.lines, _HEAD + 1 + np.arange(len(body))]
    return Sheet(cells, np.r_[head.numbers, numbers], numbered, found)


def _sample(text: str, count: int) -> list[str]:
    """Lines that may hold data: all of a short file, or a thousand spread over a long one."""
    if count <= 2000:
        lines = text.split("\n")
    else:
        places = range(0, len(text), len(text) // 1000)
        starts = sorted({text.rfind("\n", 0, place) + 1 for place in places})
        lines = [text[start : text.find("\n", start)] for start in starts]
    return [line[:20_000] for line in lines if re.search(r"\d", line) and not COMMENT.match(line)]


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(_rows([line], separator))[1]
    except InputError:
        return []


def _count(line: str, separator: str) -> tuple[int, int]:
    """How many numbers a line holds under this separator, and how many words."""
    cells = [plain(cell) for cell in _split(line, separator)[:200] if cell.strip()]
    numbers = sum(map(is_number, cells))
    return numbers, len(cells) - numbers


def _separator(sample: list[str]) -> str:
    words: dict[str, list[int]] = {
        separator: [w for n, w in (_count(line, separator) for line in sample) if n >= 2]
        for separator in "\t;|, "
    }
    most = max(map(len, words.values()))
    if not most:
        return next((s for s in "\t;," if any(s in line for line in sample)), ",")
    likely = [separator for separator in words if 2 * len(words[separator]) >= most]
    # Commas and spaces also occur within cells; the true separator leaves fewer broken numbers.
    broken = {separator: median_low(words[separator]) for separator in likely}
    if likely == [",", " "] and broken[" "] < broken[","]:
        return " "
    if likely[0] == " ":  # a header such as "t,-40 mV,0 mV" splits into numbers at its spaces
        return next((s for s in "\t;|," if words[s] and broken[" "]), " ")
    return likely[0]


def take_comments(lines: list[str], separator: str) -> list[str]:
    """Empty the comment lines, and return their text."""
    comments = []
    for index in [i for i, line in enumerate(lines) if "#" in line and COMMENT.match(line)]:
        line = lines[index].strip()
        if line.startswith('"'):  # as a spreadsheet saves it again
            line = separator.join(_split(line, separator))
        text = line.lstrip("#")
        comments.append(text.strip().rstrip(separator + " "))
        # NumPy and gnuplot write the header as a comment, directly above the numbers.
        below = _count("".join(lines[index + 1 : index + 2]), separator)
        labels = ":" not in text and below[0] >= 2 and _count(text, separator)[1] == sum(below)
        lines[index] = text if labels else ""
    return comments


def _rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for number, line in enumerate(lines, 1):
            worded = re.search(r'["(\[vV]', line)
            yield number, ["".join(w) for w in _WORD.findall(line)] if worded else line.split()
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            # A cell may hold a line break, but a stray quotation mark must not swallow data.
            if (end := reader.line_num) > start and any(
                _count(line.replace('"', ""), separator)[0] >= 2 for line in lines[start : end - 1]
            ):
                raise csv.Error
            yield start, row
            start = end + 1
    except csv.Error:
        raise InputError(
            f"line {start}: a cell runs on without end. Close its quotation mark, or shorten it."
        ) from None
