"""Numbers as people write them."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from jaxgate.traces.units import plain

MISSING = ["", "-", "--", "na", "nan", "n/a", "#n/a", "#nv", "null", "none"]

_ONES = str.maketrans("23456789", "1" * 8)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a decimal or a thousand?
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class Notation(NamedTuple):
    """A file's decimal mark, if it is known, and whether the other mark groups thousands."""

    mark: str | None
    grouped: bool = False

    def parse(self, cell: str) -> float:
        """The number in a cell: NaN if it is none, and infinite if it is one that is unusable."""
        cell = cell if cell.isascii() else plain(cell)
        if not is_number(cell):
            return math.nan
        if _EITHER.fullmatch(cell) and cell[-4] != self.mark and not self.grouped:
            return math.inf
        mark = self.mark or "."
        if not _FORMS[mark].fullmatch(cell):
            # A spreadsheet may convert some numbers and leave others: 0,5 beside 6.5e-07.
            if self.grouped or cell.count(".") + cell.count(",") > 1:
                return math.inf
            mark = "," if mark == "." else "."
        return float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))

    def complaint(self, cell: str) -> str:
        """Why `parse` gave no finite number, and the remedy."""
        cell = plain(cell)
        if _EITHER.fullmatch(cell):
            return "could be a decimal or a thousand. Give --decimal point or --decimal comma"
        if is_number(cell) and not _FORMS[self.mark or "."].fullmatch(cell):
            mark = "comma" if self.mark == "," else "point"
            return f"does not fit a decimal {mark}. Correct it, or set --decimal"
        return "is not a finite number. Correct it or empty the cell"


def is_number(cell: str) -> bool:
    return len(cell) < 100 and any(form.fullmatch(cell) for form in _FORMS.values())


def notation(cells: Iterable[str], decimal: str | None, default: str | None) -> Notation:
    """The notation given, or else the one shown by the first numbers that can be read one way."""
    if decimal is not None:
        return Notation("," if decimal == "comma" else ".", grouped=True)
    # Numbers that differ only in their digits are written alike, so each form is tried once.
    marked = islice((cell[:100] for cell in cells if "." in cell or "," in cell), 20_000)
    forms = Counter("\0".join(marked).translate(_ONES).split("\0"))
    votes: Counter[str] = Counter()
    telling = []
    for cell, count in forms.items():
        if (
            len(marks := [mark for mark, form in _FORMS.items() if form.fullmatch(plain(cell))])
            == 1
        ):
            votes[marks[0]] += count
            telling.append((marks[0], cell))
    if not telling:
        return Notation(default)
    mark = votes.most_common(1)[0][0]
    other = "," if mark == "." else "."
    return Notation(mark, any(other in cell for fit, cell in telling if fit == mark))
