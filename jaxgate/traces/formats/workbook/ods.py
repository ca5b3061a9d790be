"""The size of an ods sheet, in which a few bytes can repeat a row or a space a million times."""

from typing import IO
from xml.parsers import expat

from jaxgate.traces.recording import check_size

_MOST_REPEATED = 200_000  # cells and spaces; a recording's rows differ in their times


class _Count:
    """Repeats count only before or in a filled cell: programs pad sheets with empty ones."""

    def __init__(self) -> None:
        self.written = self.spanned = self.spaces = 0  # over all sheets
        self.row = self.column = self.width = self.earlier = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        given = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if tag == "table":
            self.row, self.width, self.earlier = 0, 0, self.spanned
        elif tag == "table-row":
            self.row, self.column = self.row + abs(int(given.get("number-rows-repeated", 1))), 0
        elif tag in ("table-cell", "covered-table-cell"):
            self.column += abs(int(given.get("number-columns-repeated", 1)))
            self.written += 1
        elif tag == "s":
            self.spaces += abs(int(given.get("c", 1))) - 1
        if tag in ("p", "s") or any("value" in key for key in given):
            self.width = max(self.width, self.column)
            self.spanned = self.earlier + self.row * self.width
            limit = _MOST_REPEATED + 4 * self.written
            check_size(self.spanned + self.spaces, limit, "repeated cells")


def check_repeats(content: IO[bytes]) -> None:
    parser = expat.ParserCreate()
    parser.StartElementHandler = _Count().start
    parser.ParseFile(content)
