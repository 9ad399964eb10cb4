"""The workbook against one whose every cell XlsxWriter has written."""

import io
from xml.etree import ElementTree
from zipfile import ZIP_DEFLATED, ZipFile

import polars as pl
import xlsxwriter

from hospcore.report import workbook

TEXTS = [
    "=1+1",
    " a ",
    "<b>&amp;\"'",
    "{}",
    "two\nlines\r",
    "\x01\ufffe",
    "_x0041_",
    "é日本😀",
    "042",
    None,
    "x" * 40_000,
]
TABLE = pl.DataFrame(
    {
        "text": TEXTS,
        "share": [0.1, -2.5e-12, 1e21, float("nan"), float("inf"), None, 3.0, 0.0, 1 / 8, 7.25, 1.5],
        "count": [0, 10, -3, None, 2**40, 1, 2, 3, 4, 5, 6],
        "flag": [True, False, None] * 3 + [True, True],
        "nothing": pl.Series([None] * 11, dtype=pl.String),
    }
)


def cells_of(book, number):
    """Below the header: each cell's kind and value by its place, and the sheet's extent."""
    with ZipFile(book) as parts:
        sheet = ElementTree.fromstring(parts.read(f"xl/worksheets/sheet{number}.xml"))
    cells = {}
    for cell in (cell for row in sheet.findall(".//{*}row")[1:] for cell in row):
        text = "".join(cell.itertext())
        cells[cell.get("r")] = cell.get("t"), text if cell.get("t") else float(text)
    return cells, sheet.find("{*}dimension").get("ref")


def test_every_cell_is_as_xlsxwriter_would_write_it(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_ROWS_AT_ONCE", 4)
    workbook.write_workbook({"empty": TABLE.clear(), "t": TABLE}, {"t": "About"}, "Heading", tmp_path / "a.xlsx")
    expected = io.BytesIO()
    options = {"constant_memory": True, "strings_to_formulas": False}
    with xlsxwriter.Workbook(expected, options) as book:
        sheet = book.add_worksheet()
        for line, row in enumerate([TABLE.columns, *TABLE.rows()]):
            for column, cell in enumerate(row):
                if isinstance(cell, str):
                    sheet.write_string(line, column, cell)
                elif str(cell) not in ("None", "nan", "inf"):
                    sheet.write(line, column, cell)
    assert cells_of(tmp_path / "a.xlsx", 2) == cells_of(expected, 1)
    with ZipFile(tmp_path / "a.xlsx") as parts:
        assert {part.compress_type for part in parts.infolist()} == {ZIP_DEFLATED}


def test_a_long_table_goes_on_in_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_ROWS_ON_A_SHEET", 4)
    table = pl.DataFrame({"month": range(9)})
    workbook.write_workbook({"t": table}, {"t": "About"}, "Heading", tmp_path / "a.xlsx")
    sheets = pl.read_excel(tmp_path / "a.xlsx", sheet_id=0)
    assert list(sheets) == ["contents", "t", "t 2", "t 3"]
    assert pl.concat(list(sheets.values())[1:]).equals(table)
