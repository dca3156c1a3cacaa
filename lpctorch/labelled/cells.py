"""What a cell means: a number, a missing value, or text."""

import math
import re
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

MISSING = {"", "na", "n/a", "nan", "<na>", "null", "none", "missing", "?", "-", "--", "."}
MISSING |= {"#n/a", "#div/0!", "#num!", "#value!", "#ref!", "\N{EN DASH}", "\N{EM DASH}"}
_WORDS = dict.fromkeys(MISSING, math.nan) | {"true": 1.0, "false": 0.0}
_MINUS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_GROUPING = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
# These turn cells into what float() reads. It would take 1_000, so underscores are spoiled.
_TO_PYTHON = {
    ".": str.maketrans("dD_", "ee!") | _MINUS,
    ",": str.maketrans("dD_,.", "ee!.,") | _MINUS,
}
_GROUPED = re.compile(rf"[+-]?[1-9]\d{{0,2}}([,{_GROUPING}])\d{{3}}(?:\1\d{{3}})*(?:\.\d*)?")
_BARE_EXPONENT = re.compile(r"([+-]?\d?\.\d+)([+-]\d{3})")  # Fortran drops the E beyond 1e99
_FRACTIONAL = re.compile(r"[+-]?(?=\d*[.e])(\d*\.?\d*)(?:e[+-]?\d+)?", re.IGNORECASE)


def parse(cell: str, decimal: str) -> float | None:
    """The cell's value: NaN if it is missing, None if it is text."""
    plain = cell.strip().translate(_TO_PYTHON[decimal])
    try:
        return float(plain)
    except ValueError:
        pass
    if grouped := _GROUPED.fullmatch(plain):
        return float(plain.replace(grouped[1], ""))
    if fortran := _BARE_EXPONENT.fullmatch(plain):
        return float(f"{fortran[1]}e{fortran[2]}")
    return _WORDS.get(cell.strip().lower())


def is_text(cell: str) -> bool:
    """Whether the cell is neither a number, with either decimal mark, nor a missing value."""
    return parse(cell, ".") is None and parse(cell, ",") is None


def is_number(cell: str) -> bool:
    return cell.strip().lower() not in MISSING and not is_text(cell)


def is_grouped(cell: str, decimal: str) -> bool:
    """Whether the cell is a number with thousands separators."""
    return bool(_GROUPED.fullmatch(cell.translate(_TO_PYTHON[decimal])))


def to_numbers(frame: Any, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """A DataFrame's values, with NaN for a cell that is missing or is text; and which are text."""
    odd = np.array([dtype.kind not in "biuf" for dtype in frame.dtypes.tolist()], bool)
    text = np.zeros(frame.shape, bool, order="F")
    with np.errstate(over="ignore", invalid="ignore"):  # reported later, cell by cell
        if not odd.any():
            return frame.to_numpy(float, na_value=np.nan), text
        values = np.empty(frame.shape, order="F")
        values[:, ~odd] = frame.iloc[:, ~odd].to_numpy(float, na_value=np.nan)
    cells = frame.iloc[:, odd].set_axis(range(odd.sum()), axis=1).melt()["value"]
    if cells.dtype == object:
        cells = cells.map(partial(_as_written, decimal), na_action="ignore")
    cells = cells.astype(str)
    times = cells.str.contains(":", regex=False).to_numpy()  # which are text, and may be many
    codes, distinct = cells.mask(times).factorize()  # the code -1 is for a missing cell
    parsed = np.array([*(parse(cell, decimal) for cell in distinct.tolist()), math.nan])
    worded = times | np.array([each is None for each in parsed])[codes]
    values[:, odd] = parsed.astype(float)[codes].reshape(odd.sum(), len(frame)).T
    text[:, odd] = worded.reshape(odd.sum(), len(frame)).T
    return values, text


def _as_written(decimal: str, cell: object) -> str:
    """Numbers among text have been parsed already, whatever their mark was."""
    return str(cell).replace(".", decimal) if isinstance(cell, float) else str(cell)


def rounding(cells: Iterable[str], values: np.ndarray, decimal: str) -> float:
    """10^(1-d) for the most digits d in some written cells and values; 0 if all are whole."""
    values = values[np.isfinite(values)]
    plain = [cell.translate(_TO_PYTHON[decimal]).replace(",", "") for cell in cells]
    matches = filter(None, map(_FRACTIONAL.fullmatch, [*plain, *map(repr, values.tolist())]))
    fractions = [match[1] for match in matches if match[0].partition(".")[2] != "0"]
    digits = max((len(text.replace(".", "").lstrip("0")) for text in fractions), default=0)
    # Float32 numbers, printed in full or in their shortest form, have more digits than precision.
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    exact = (single == values).all() or (single.astype(str).astype(float) == values).all()
    if digits > 7 and exact and (values != values.round()).any():
        return float(np.finfo(np.float32).eps)
    return 10.0 ** (1 - digits) if digits else 0.0
