"""The script that ``unpacking`` runs to write a workbook's sheets as tab-separated text."""

import csv
import json
import sys
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from xml.parsers import expat

#: A merged range of cells, as the (row, column) of its first and of its last cell, from 0.
Range = tuple[tuple[int, int], tuple[int, int]]
_ODF_TABLE = "urn:oasis:names:tc:opendocument:xmlns:table:1.0 "


def _text(value: object) -> str:
    """Return a cell's value as text on one line. calamine gives an error such as #DIV/0! as ""."""
    match value:
        case float():  # The track id 7.0 must match the same id stored as the text "7".
            return repr(value).removesuffix(".0")
        case int():
            return str(int(value))
        case timedelta():  # Times of day count from 1970-01-01, so 25:00 is on 1970-01-02.
            moment = datetime(1970, 1, 1) + value
            return str(moment if value.days else moment.time())
        case date() | time():
            return str(value)
    return " ".join(str(value).split())


def _merged_in_ods(path: str) -> dict[str, list[Range]]:
    """Return the merged ranges of each sheet in an OpenDocument file, which calamine leaves out.

    The result is empty for a workbook of any other format.
    """
    merged: dict[str, list[Range]] = {}
    ranges: list[Range] = []
    row = next_row = column = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        """Keep track of the row and the column at which an XML element starts."""
        nonlocal ranges, row, next_row, column

        def count(what: str) -> int:
            return int(attributes.get(f"{_ODF_TABLE}number-{what}", 1))

        match tag.removeprefix(_ODF_TABLE):
            case "table":
                ranges, next_row = merged.setdefault(attributes.get(_ODF_TABLE + "name", ""), []), 0
            case "table-row":
                row, next_row, column = next_row, next_row + count("rows-repeated"), 0
            case "table-cell" | "covered-table-cell":
                if (height := count("rows-spanned")) > 1:
                    ranges.append(((row, column), (row + height - 1, column)))
                column += count("columns-repeated")

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if "content.xml" in archive.namelist():
                parser = expat.ParserCreate(namespace_separator=" ")
                parser.StartElementHandler = start
                with archive.open("content.xml") as content:
                    parser.ParseFile(content)
    return merged


def _write_sheet(sheet: Any, merged: list[Range], path: Path) -> int:
    """Write a sheet as tab-separated text, and return the number, from 1, of its first row in use.

    Columns that are all empty are left out. ``merged`` serves if calamine knows no merged range.
    """
    rows = sheet.to_python()
    top, left = sheet.start or (0, 0)
    for (first, column), (last, _) in sheet.merged_cell_ranges or merged:
        # A name that is merged down a column, as pandas writes an index, holds for each row.
        if 0 <= first - top < len(rows) and 0 <= column - left < len(rows[0]):
            for row in rows[first - top + 1 : last - top + 1]:
                row[column - left] = rows[first - top][column - left]
    used = [i for i in range(len(rows[0]) if rows else 0) if any(row[i] != "" for row in rows)]
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file, delimiter="\t").writerows([_text(row[i]) for i in used] for row in rows)
    return int(top) + 1


def main(path: str, folder: str, choice: str) -> list[dict[str, object]]:
    """Write the chosen sheets of a workbook into ``folder``, and return a list of all its sheets.

    ``choice`` is a sheet's name or number as JSON; with null, every visible sheet is written. Each
    file is named for its sheet's number. A sheet that was not written has the ``first_row`` False.
    """
    import python_calamine as calamine

    with Path(path).open("rb") as file:  # The content decides the format, since suffixes can lie.
        book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if (wanted := json.loads(choice)) is None:
        chosen = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    else:
        chosen = [name for name in names if name.casefold() == wanted]
        chosen = chosen or [name for i, name in enumerate(names) if wanted in (i, str(i))]
    merged = _merged_in_ods(path)
    return [
        {
            "name": name,
            "first_row": name in chosen
            and _write_sheet(
                book.get_sheet_by_name(name), merged.get(name, []), Path(folder, str(number))
            ),
        }
        for number, name in enumerate(names)
    ]


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
