"""A script: an .xls or .ods workbook on standard input, and its sheets as JSON on standard output.

One wrong byte can make calamine hang or abort, so it runs in a process of its own. The arguments
are the limits on cells, characters and bytes of memory.
"""

import json
import sys
from contextlib import suppress
from io import BytesIO
from typing import Any


def _sheets(data: bytes, most_cells: int, most_characters: int) -> dict[str, Any]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(BytesIO(data))
    sheets, cells, characters = [], 0, 0
    for each in (each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet):
        sheet = book.get_sheet_by_name(each.name)
        cells += (sheet.end[0] + 1) * (sheet.end[1] + 1) if sheet.end else 0
        rows = sheet.to_python(skip_empty_area=False) if cells <= most_cells else []
        characters += sum(len(cell) for row in rows for cell in row if isinstance(cell, str))
        if characters <= most_characters:
            sheets.append([each.name, each.visible == SheetVisibleEnum.Visible, rows])
    return {"sheets": sheets, "cells": cells, "characters": characters}


if __name__ == "__main__":
    cells, characters, memory = map(int, sys.argv[1:])
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    print(json.dumps(_sheets(sys.stdin.buffer.read(), cells, characters), default=str))
