"""A `trl` in an Excel workbook."""

from __future__ import annotations

import io
import warnings
from typing import Any

from spikeio.errors import SpikeioError, UnreadableError
from spikeio.trials.remarks import Remarks
from spikeio.trials.trl.cells import NEVER_COMPUTED, Entry, Row, Sheet
from spikeio.trials.trl.headers import names_all_roles
from spikeio.trials.trl.sheets import count_numbers, sheet_trl
from spikeio.trials.trl.table import Trl
from spikeio.wording import listed


def workbook_trl(data: bytes, name: str, remarks: Remarks) -> Trl:
    sheets = _sheets(data, name)
    tables = [title for title, rows in sheets.items() if any(count_numbers(row.cells) >= 3 for row in rows)]
    named = [title for title in sheets if title.strip().lower() == "trl"]
    headed = [
        title for title in tables if any(names_all_roles(list(map(str, row.cells))) for row in sheets[title][:20])
    ]
    choices = named or headed or tables or [title for title in sheets if sheets[title]][:1]
    if not choices:
        raise UnreadableError(f"{name} is empty. Export it again.")
    if len(choices) > 1:
        titles = listed([f"'{title}'" for title in choices])
        raise SpikeioError(f"{name} has trials on the sheets {titles}. Rename the one to use to 'trl'.")
    (title,) = choices
    if len(tables) > 1:
        remarks.facts.append(f"The trl is sheet '{title}' of {name}.")
    source = f"{name}, sheet '{title}'" if len(sheets) > 1 else name
    return sheet_trl(Sheet(source, sheets[title], "row", may_have_decimal_commas=True), remarks)


def _sheets(data: bytes, name: str) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no numbers
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=cached) for cached in (True, False)
            )
            return {sheet.title: _rows(sheet, formulas[sheet.title]) for sheet in values.worksheets}
    except Exception as error:  # openpyxl passes on whatever zipfile and the XML parser raise
        raise UnreadableError(f"{name} is not a readable workbook ({error}). Save it again as .xlsx or CSV.") from None


def _rows(values: Any, formulas: Any) -> list[Row]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs declare a size that would hide rows
    rows = []
    for number, (shown, typed) in enumerate(zip(values.values, formulas.values, strict=True), 1):
        cells = list(map(_entry, shown, typed))
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(number, [*cells, *[""] * (width - len(cells))]) for number, cells in rows]


def _entry(value: object, formula: object) -> Entry:
    if value is None:
        # A program that writes formulas stores no results; only a spreadsheet computes them.
        is_blank = formula is None or '""' in str(formula)
        return "" if is_blank else NEVER_COMPUTED
    return +value if isinstance(value, (int, float)) else str(value).strip()
