"""What one cell of text means: a number, a missing value, or neither."""

import math
import re
from collections.abc import Iterable

import numpy as np

from lpctorch.errors import InputError
from lpctorch.messages import quote

_MISSING = {"", "na", "n/a", "nan", "<na>", "null", "none", "missing", "?", "-", "--", "."}
_MISSING |= {"#n/a", "#div/0!", "#num!", "#value!", "#ref!", "\N{EN DASH}", "\N{EM DASH}"}
_WORDS = dict.fromkeys(_MISSING, math.nan) | {"true": 1.0, "false": 0.0}
_MINUS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_GROUPING = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
# These turn cells into what float() reads. It would take 1_000, so underscores are spoiled.
TO_PYTHON = {
    ".": str.maketrans("dD_", "ee!") | _MINUS,
    ",": str.maketrans("dD_,.", "ee!.,") | _MINUS,
}
_GROUPED = re.compile(rf"[+-]?[1-9]\d{{0,2}}([,{_GROUPING}])\d{{3}}(?:\1\d{{3}})*(?:\.\d*)?")
_BARE_EXPONENT = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})")  # Fortran drops the E beyond 1e99
_FRACTIONAL = re.compile(r"[+-]?(?=\d*[.e])(\d*\.?\d*)(?:e[+-]?\d+)?", re.IGNORECASE)


def parse(cell: str, decimal: str) -> float | None:
    """The cell's value: NaN if it is missing, None if it is text."""
    cell = cell.strip()
    plain = cell.translate(TO_PYTHON[decimal])
    try:
        return float(plain)
    except ValueError:
        pass
    if grouped := _GROUPED.fullmatch(plain):
        return float(plain.replace(grouped[1], ""))
    if fortran := _BARE_EXPONENT.fullmatch(plain):
        return float(f"{fortran[1]}e{fortran[2]}")
    return _WORDS.get(cell.lower())


def is_number(cell: str) -> bool:
    """Whether the cell has a value with either decimal mark."""
    value = parse(cell, ".")
    if value is None:
        value = parse(cell, ",")
    return value is not None and not math.isnan(value)


def is_text(cell: str) -> bool:
    """Whether the cell is neither a number nor a missing value."""
    return parse(cell, ".") is None and parse(cell, ",") is None


def is_whole(cell: str) -> bool:
    """Whether the cell is written as an integer."""
    return cell.strip().lstrip("+-").isdecimal()


def is_grouped(cell: str, decimal: str) -> bool:
    """Whether the cell is a number with thousands separators."""
    return bool(_GROUPED.fullmatch(cell.strip().translate(TO_PYTHON[decimal])))


def decimal_mark(rows: Iterable[tuple[int, list[str]]], delimiter: str) -> str:
    """The mark that most of the telling cells use. Cells that disagree are refused later."""
    votes = {".": 0, ",": 0}
    doubtful = None
    for number, cells in rows:
        for cell in cells[:200]:
            point = parse(cell, ".")
            comma = parse(cell, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += 1
            # 1.234 means a thousand only in the locales that separate cells with semicolons.
            elif point and comma and abs(point - comma) > 0 and ("," in cell or delimiter == ";"):
                doubtful = doubtful or (number, cell.strip(), point, comma)
    if doubtful and not any(votes.values()):
        number, cell, point, comma = doubtful
        raise InputError(
            f"{quote(cell)} in row {number} could be {point:g} or {comma:g}. "
            "Say which with --decimal . or --decimal , respectively."
        )
    return "," if votes[","] > votes["."] else "."


def rounding(cells: Iterable[str], decimal: str) -> float:
    """10^(1-d) for the most significant digits d in any cell; NaN if all are whole numbers."""
    plain = (cell.strip().translate(TO_PYTHON[decimal]).replace(",", "") for cell in cells)
    matches = filter(None, map(_FRACTIONAL.fullmatch, plain))
    fractions = [match[1] for match in matches if match[0].partition(".")[2] != "0"]
    digits = max((len(text.replace(".", "").lstrip("0")) for text in fractions), default=0)
    return 10.0 ** (1 - digits) if digits else math.nan


def was_float32(values: np.ndarray) -> bool:
    """Whether these are float32 numbers, printed in full or in their shortest form."""
    values = values[np.isfinite(values)][:1000]
    if (values == values.round()).all():  # whole numbers fit float32 without having been rounded
        return False
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return bool((single == values).all() or (single.astype(str).astype(float) == values).all())
