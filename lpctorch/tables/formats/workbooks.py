"""Excel and OpenDocument workbooks. A sheet becomes lines of text, and is then read as text is."""

import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lpctorch.errors import InputError
from lpctorch.messages import listing, quote
from lpctorch.tables.file import TableFile
from lpctorch.tables.formats.packing import most_unpacked, too_large
from lpctorch.tables.text.delimiters import as_lines
from lpctorch.tables.text.lines import Line

ALWAYS, NEVER = 500_000, 20_000_000  # cells, empty ones included, that a sheet may span, and not
CELLS_PER_BYTE = 30  # in between. A matrix that is 99% blanks has about 15
_REMEDY = "Delete any stray cell far from the table, or save the sheet as CSV."
CRASH = f"the workbook is damaged, or a sheet spans more cells than the limit allows. {_REMEDY}"


def read_sheet(file: TableFile) -> list[Line]:
    """The sheet that --variable names, or the only likely one. Formulas are never run."""
    path = file.path
    size = path.stat().st_size
    most = min(NEVER, max(ALWAYS, CELLS_PER_BYTE * size))
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > most_unpacked(path):
            raise too_large(path, "Save the sheet as CSV.")
    sheets = _filled_sheets(path, file.variable, 2**28 + 100 * most + 20 * size)
    # A sheet of text alone may be an edge list, so only a single column passes for notes.
    tables = [name for name, each in sheets.items() if each.end[1]] or list(sheets)
    if not tables:
        raise InputError("the sheet is empty.")
    if len(tables) > 1:
        raise InputError(f"there are several sheets: {_all(tables)}. Choose one with --variable.")
    if len(sheets) > 1:
        file.notices.append(f"read sheet {quote(tables[0])}, the only one with several columns.")
    height, width = (last + 1 for last in sheets[tables[0]].end)
    if height * width > most:
        raise InputError(
            f"sheet {quote(tables[0])} reaches row {height} and column {width}, which is past the "
            f"limit of {most:,} cells for a workbook of its size. {_REMEDY}"
        )
    rows = sheets[tables[0]].to_python(skip_empty_area=False)
    return as_lines(enumerate(([_written(cell) for cell in row] for row in rows), start=1))


def _filled_sheets(path: Path, sheet: str | None, memory: int) -> dict[str, Any]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    with _capped(memory), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        if sheet is not None and sheet not in names:
            raise InputError(
                f"there is no sheet {quote(sheet)}. Give --variable one of {_all(names)}."
            )
        try:
            sheets = {name: book.get_sheet_by_name(name) for name in names if sheet in (None, name)}
        except CalamineError as error:
            if "limit" in str(error):  # the parser's own, in recent versions
                raise InputError(f"a sheet spans more cells than the limit. {_REMEDY}") from None
            raise
    return {name: each for name, each in sheets.items() if each.end}


@contextmanager
def _capped(memory: int) -> Iterator[None]:
    """On Linux, allow so many more bytes. The parser fills a sheet's span before it tells it."""
    if sys.platform != "linux":
        yield
        return
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    memory += int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    if before[0] != resource.RLIM_INFINITY:
        memory = min(memory, before[0])
    resource.setrlimit(resource.RLIMIT_AS, (memory, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def _written(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _all(names: list[str]) -> str:
    return listing([quote(name) for name in names])
