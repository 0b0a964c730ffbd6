"""A script for ``unpacking``: writes a workbook's sheets as text, with tabs, and lists them."""

import csv
import json
import sys
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any


def _text(value: object) -> str:
    """calamine gives an error, such as #DIV/0!, as an empty cell."""
    match value:
        case float():  # As the same track's name would be if it were stored as text.
            return repr(value).removesuffix(".0")
        case int():
            return str(int(value))
        case timedelta():  # A clock of 24 hours or more goes on from the day that clocks fall on.
            moment = datetime(1970, 1, 1) + value
            return str(moment if value.days else moment.time())
        case date() | time():
            return str(value)
    return " ".join(str(value).split())


def _write(sheet: Any, path: Path) -> int:
    """Returns the number of its first row, from 1. Columns that are all empty are left out."""
    rows = sheet.to_python()
    top, left = sheet.start or (0, 0)
    for (first, column), (last, last_column) in sheet.merged_cell_ranges or ():
        # A name that is merged down a column, as pandas writes an index, holds for each row.
        if column == last_column and first >= top and rows and 0 <= column - left < len(rows[0]):
            for row in rows[first - top + 1 : last - top + 1]:
                row[column - left] = rows[first - top][column - left]
    used = [i for i in range(len(rows[0]) if rows else 0) if any(row[i] != "" for row in rows)]
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file, delimiter="\t").writerows([_text(row[i]) for i in used] for row in rows)
    return int(top) + 1


def main(path: str, folder: str, choice: str) -> list[dict[str, object]]:
    """``choice`` is a name or number as JSON; with null, every sheet on show is written."""
    import python_calamine as calamine

    with Path(path).open("rb") as file:  # By its content, since many an .xls is an .xlsx.
        book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = [own for own in book.sheets_metadata if own.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if (wanted := json.loads(choice)) is None:
        chosen = [own.name for own in sheets if own.visible == calamine.SheetVisibleEnum.Visible]
    else:
        chosen = [name for name in names if name.casefold() == wanted]
        chosen = chosen or [
            name for number, name in enumerate(names) if wanted in (number, str(number))
        ]
    return [
        {
            "name": name,
            "first_row": name in chosen
            and _write(book.get_sheet_by_name(name), Path(folder, str(number))),
        }
        for number, name in enumerate(names)
    ]


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
