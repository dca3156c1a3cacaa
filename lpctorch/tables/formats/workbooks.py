"""Excel and OpenDocument workbooks. A sheet becomes lines of text, and is then read as text is."""

import csv
import io
import sys
import zipfile
from pathlib import Path

from lpctorch.errors import InputError
from lpctorch.messages import listing, quote
from lpctorch.notices import option, tell
from lpctorch.tables.file import TableFile

ALWAYS = 500_000  # cells, empty ones included, that a sheet may always span
NEVER = 20_000_000
CELLS_PER_BYTE = 30  # in between. A matrix that is 99% blanks has about 15
_REMEDY = "Delete any stray cell far from the table, or save the sheet as CSV."


def read_sheet(file: TableFile) -> str:
    """The sheet that `variable` names, or the only likely one. It caps the memory: isolate it."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    size = file.path.stat().st_size
    most = min(NEVER, max(ALWAYS, CELLS_PER_BYTE * size))
    if zipfile.is_zipfile(file.path):
        with zipfile.ZipFile(file.path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        file.check_unpacked(size, "Save the sheet as CSV.")
    _cap_memory(2**28 + 200 * most + 20 * size)
    with file.path.open("rb") as opened:
        book = CalamineWorkbook.from_filelike(opened)
    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    try:
        wanted = (name for name in names if file.variable in (None, name))
        sheets = {name: sheet for name in wanted if (sheet := book.get_sheet_by_name(name)).end}
    except CalamineError as error:
        if "limit" in str(error):  # the parser's own, in recent versions
            raise InputError(f"a sheet spans more cells than the limit. {_REMEDY}") from None
        raise
    # A sheet of text alone may be an edge list, so only a single column passes for notes.
    tables = [name for name, sheet in sheets.items() if sheet.end and sheet.end[1]] or list(sheets)
    if len(tables) != 1:
        fault = "there are several sheets" if tables else "that sheet is empty, or is not among"
        listed = listing([quote(name) for name in tables or names])
        raise InputError(f"{fault}: {listed}. Choose one with {option('variable')}.")
    if len(sheets) > 1:
        tell(f"read sheet {quote(tables[0])}, the only one with several columns.")
    height, width = (last + 1 for last in sheets[tables[0]].end or ())
    if height * width > most:
        raise InputError(
            f"sheet {quote(tables[0])} reaches row {height} and column {width}, which is past the "
            f"limit of {most:,} cells for a workbook of its size. {_REMEDY}"
        )
    text = io.StringIO()
    rows = sheets[tables[0]].to_python(skip_empty_area=False)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        map(_written, row) for row in rows
    )
    return text.getvalue()


def _cap_memory(more: int) -> None:
    """On Linux, allow so many more bytes. The parser fills a sheet's span before it tells it."""
    if sys.platform == "linux":
        import resource

        more += int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        resource.setrlimit(resource.RLIMIT_AS, (more if soft < 0 else min(more, soft), hard))


def _written(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else " ".join(str(cell).split())
