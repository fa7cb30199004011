"""A table's cells as numbers, also where they are text as a spreadsheet saved it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

import numpy as np

from spikeio.bridges.numbers import exactly
from spikeio.errors import SpikeioError
from spikeio.formats.view import Numbers
from spikeio.trials.trl.numerals import is_missing, numeral

DecimalMark: TypeAlias = Literal[".", ","] | None


class NotANumber(SpikeioError):
    """A column holds text."""


def decimal_mark(samples: Iterable[str]) -> DecimalMark:
    """The mark that the first cell needs which can be read in one way only."""
    for text in samples:
        if (number := numeral(text.strip())) and None in (number.with_point, number.with_comma):
            return "," if number.with_point is None else "."
    return None


def numbers_in(column: Any, mark: DecimalMark = ".") -> Numbers:
    """A pandas Series as an array with NaN for missing cells. It is of Python numbers if no class holds them all."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return np.asarray(column)
    if column.dtype.kind in "biuf" and not column.hasnans:
        return np.asarray(column.to_numpy(column.dtype.numpy_dtype))
    if column.dtype.kind in "mMc":
        raise NotANumber(f"the column {column.name} holds {column.dtype}. Give plain numbers, such as seconds.")
    if column.dtype != object and (quick := _plain_numbers(column, mark)) is not None:
        return quick
    cells = zip(column.index, column.to_numpy(object), column.isna(), strict=True)
    items = [
        math.nan if missing else _number(cell, mark, f"row {row}, column {column.name}") for row, cell, missing in cells
    ]
    return narrowest(np.array(items, object))


def narrowest(values: Numbers) -> Numbers:
    """Python numbers in the first class that holds them all, if there is one."""
    if values.dtype != object:
        return values
    whole = bool(len(values)) and all(isinstance(item, int) or float(item).is_integer() for item in values)
    dtypes = (np.int64, np.uint64, np.float64) if whole else (np.float64,)
    return next((cast for dtype in dtypes if (cast := exactly(values, dtype)) is not None), values)


def _plain_numbers(column: Any, mark: DecimalMark) -> Numbers | None:
    """The quick way, for text in the usual spelling."""
    import pyarrow
    import pyarrow.compute

    texts = pyarrow.array(column)
    if not (pyarrow.types.is_string(texts.type) or pyarrow.types.is_large_string(texts.type)):
        return None
    # A spreadsheet's 1.23457E+15 has lost digits, and pyarrow reads 0x10 as a number.
    if pyarrow.compute.any(
        pyarrow.compute.match_substring_regex(texts, r"E\+|[xX]" + (r"|\." if mark == "," else ""))
    ).as_py():
        return None
    texts = pyarrow.compute.replace_substring(texts, ",", ".") if mark == "," else texts
    texts = pyarrow.compute.if_else(pyarrow.compute.equal(texts, ""), None, texts)
    for kind in ("float64",) if texts.null_count else ("int64", "uint64", "float64"):
        try:
            values = np.array(texts.cast(kind).to_numpy(zero_copy_only=False))
        except pyarrow.ArrowInvalid:
            continue
        return None if kind == "float64" and (abs(values) >= 2**53).any() else values
    return None


def _number(cell: Any, mark: DecimalMark, where: str) -> int | float:
    if isinstance(cell, (int, float, np.integer, np.floating, np.bool_)):
        return cell.item() if isinstance(cell, np.generic) else cell
    text = str(cell).strip()
    if is_missing(text):
        return math.nan
    number = numeral(text)
    value = number and (number.with_comma if mark == "," else number.with_point)
    if number is None or value is None:
        hint = "" if number is None else f" with a decimal {'comma' if mark == ',' else 'point'}, like the others"
        raise NotANumber(f"{where}: '{text[:40]}' is not a number{hint}. Correct the cell, or delete the row.")
    if mark is None and "," in text and number.with_comma not in (None, value):
        raise SpikeioError(
            f"{where}: '{text}' may be {value} or {number.with_comma}. "
            "Save numbers without separators of thousands, and with a decimal point."
        )
    if "E+" in text and number.digits < 15 and abs(value) >= 10 ** max(number.digits, 11):
        raise SpikeioError(
            f"{where}: a spreadsheet has rounded this number to {text}. "
            "Go back to the file as it was written, or import the column as text."
        )
    return value
