"""Excel and OpenDocument workbooks. A sheet becomes lines of text, and is then read as text is."""

from pathlib import Path

from lpctorch.errors import InputError
from lpctorch.tables.grid import listing, quote
from lpctorch.tables.text.delimiters import as_lines
from lpctorch.tables.text.lines import Line


def read_sheet(path: Path, notices: list[str], sheet: str | None) -> list[Line]:
    """The sheet of that name, or the only one that could be meant. Formulas are never run."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None and sheet not in names:
        raise InputError(f"there is no sheet {quote(sheet)}. Give --variable one of {_all(names)}.")
    sheets = {
        name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        for name in (names if sheet is None else [sheet])
    }
    # A sheet of text alone may be an edge list, so only a single column passes for notes.
    filled = [name for name, rows in sheets.items() if rows]
    tables = [name for name in filled if len(sheets[name][0]) > 1] or filled
    if not tables:
        raise InputError("the sheet is empty.")
    if len(tables) > 1:
        raise InputError(f"there are several sheets: {_all(tables)}. Choose one with --variable.")
    if len(filled) > 1:
        notices.append(f"read sheet {quote(tables[0])}, the only one with several columns.")
    rows = ([_written(cell) for cell in row] for row in sheets[tables[0]])
    return as_lines(enumerate(rows, start=1))


def _written(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _all(names: list[str]) -> str:
    return listing([quote(name) for name in names])
