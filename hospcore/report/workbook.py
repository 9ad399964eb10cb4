"""The released tables as one Excel workbook.

XlsxWriter makes the workbook with its headers. Its call for each cell would take as long as drawing the charts, so
Polars writes the rows' XML column by column, in the same form (ECMA-376, part 1, section 18.3.1.4).
"""

import io
import re
from collections.abc import Iterator
from datetime import datetime
from html import escape
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import polars as pl
from xlsxwriter import Workbook
from xlsxwriter.utility import xl_col_to_name

from hospcore.tables import Frames

# A sheet holds 2 ** 20 rows, the header included.
_ROWS_ON_A_SHEET = 2**20 - 1
_CHARACTERS_IN_A_CELL = 32_767
_ROWS_AT_ONCE = 50_000
# Excel writes a character that XML forbids as _x0001_, and so must do that to an underscore that would start one.
_BY_NUMBER = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


def write_workbook(tables: Frames, about: dict[str, str], heading: str, path: Path) -> None:
    """A sheet for each table that has rows, after one that lists them with what they are `about`."""
    headers = io.BytesIO()
    # By the sheet's file within the workbook.
    rows_of: dict[str, pl.DataFrame] = {}
    with Workbook(headers, {"in_memory": True}) as book:
        # A date of creation would make the file differ from run to run.
        book.set_properties({"created": datetime(2000, 1, 1)})
        bold, contents = book.add_format({"bold": True}), book.add_worksheet("contents")
        contents.set_column(0, 0, 30)
        contents.write_string(0, 0, heading, bold)
        filled = {name: table for name, table in tables.items() if table.height}
        for place, (name, table) in enumerate(filled.items(), 2):
            contents.write_row(place, 0, [name, about[name]])
            for number, rows in enumerate(table.iter_slices(_ROWS_ON_A_SHEET), 1):
                sheet = book.add_worksheet(name if number == 1 else f"{name} {number}")
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, table.width - 1, 16)
                sheet.write_row(0, 0, table.columns, bold)
                rows_of[f"xl/worksheets/sheet{sheet.index + 1}.xml"] = rows
    with ZipFile(headers) as source, ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as target:
        for part in source.infolist():
            content = source.read(part).decode()
            with target.open(part.filename, "w") as file:
                for text in _filled(content, rows_of[part.filename]) if part.filename in rows_of else [content]:
                    file.write(text.encode())


def _filled(sheet: str, rows: pl.DataFrame) -> Iterator[str]:
    """The XML of a sheet that has a header, with these rows under it."""
    last_cell = f"{xl_col_to_name(rows.width - 1)}{rows.height + 1}"
    top, end, bottom = re.sub(r'(?<=<dimension ref=")[^"]*', f"A1:{last_cell}", sheet).partition("</sheetData>")
    yield top
    for part in rows.with_row_index("?line", 2).iter_slices(_ROWS_AT_ONCE):
        cells = (_cells(part[name], xl_col_to_name(place)) for place, name in enumerate(rows.columns))
        row = pl.concat_str(pl.format('<row r="{}">', "?line"), *cells, pl.lit("</row>"), ignore_nulls=True)
        yield part.select(row.str.join()).item()
    yield end + bottom


def _cells(column: pl.Series, letters: str) -> pl.Expr:
    """Null where a cell is empty. Text is never taken for a formula or a link."""
    value, start = pl.col(column.name), f'<c r="{letters}{{}}"'
    if column.dtype == pl.Boolean:
        return pl.format(start + ' t="b"><v>{}</v></c>', "?line", value.cast(pl.Int8))
    if column.dtype.is_numeric():
        return pl.format(start + "><v>{}</v></c>", "?line", pl.when(value.is_finite()).then(value))
    escaped = {text: _as_xml(text) for text in column.drop_nulls().unique()}
    text = value.replace_strict(escaped, default=None, return_dtype=pl.String)
    return pl.format(start + ' t="inlineStr"><is><t xml:space="preserve">{}</t></is></c>', "?line", text)


def _as_xml(text: str) -> str:
    return escape(_BY_NUMBER.sub(lambda found: f"_x{ord(found[0]):04X}_", text[:_CHARACTERS_IN_A_CELL]), quote=False)
