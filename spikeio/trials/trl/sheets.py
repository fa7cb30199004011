"""The `trl` in rows of cells, from a text file or a workbook: where its titles, header and trials are."""

from __future__ import annotations

from collections.abc import Sequence

from spikeio.errors import SpikeioError
from spikeio.trials.remarks import Remarks
from spikeio.trials.trl.cells import ColumnReader, Entry, Row, Sheet, cell_numeral, row_name
from spikeio.trials.trl.headers import column_order, names_all_roles, role_of
from spikeio.trials.trl.numerals import is_missing, numeral
from spikeio.trials.trl.table import LAYOUT, Trl, checked_trl, counts_rows
from spikeio.wording import counted, listed


def count_numbers(cells: Sequence[Entry]) -> int:
    return sum(cell_numeral(cell) is not None for cell in cells)


def _is_data(cells: Sequence[Entry]) -> bool:
    """A trial, sound or damaged, rather than a title such as `Subject, 12, Session, 3`."""
    filled = [cell for cell in cells if cell != ""]
    numbers, leading = count_numbers(filled), count_numbers(filled[:3])
    if leading >= 2 or (numbers >= 3 and 2 * numbers > len(filled)):
        return True
    return (leading > 0 or len(filled) >= 3) and not any(map(_is_word, filled[:3]))


def _is_word(cell: Entry) -> bool:
    """Not a number, nor what stands in for one: `n/a`, `#REF!`, `(500)`."""
    text = str(cell)
    return not (is_missing(text) or text.startswith("#") or numeral(text.strip("()-")))


def sheet_trl(sheet: Sheet, remarks: Remarks) -> Trl:
    source, word = sheet.source, sheet.row_word
    header, rows = _header_and_rows(sheet, remarks)
    names, cells = _columns(sheet, header, rows, remarks)
    numbers = column_order(source, names, remarks)
    names, cells = [names[at] for at in numbers], [cells[at] for at in numbers]
    labels = [f"'{name[:40]}'" if name else str(at + 1) for name, at in zip(names, numbers, strict=True)]
    reader = ColumnReader(sheet, rows, labels, cells)
    columns = [reader.column(at, remarks) for at in range(len(cells))]
    trl = checked_trl(source, columns, names, lambda at: row_name(word, rows, at), remarks)
    reader.doubt_rounding(columns, remarks)
    return trl


def _header_and_rows(sheet: Sheet, remarks: Remarks) -> tuple[list[str], list[Row]]:
    rows = sheet.rows
    start = next((at for at, row in enumerate(rows) if count_numbers(row.cells) >= 3), len(rows))
    start = next((at for at in range(start, len(rows)) if _is_data(rows[at].cells)), start)
    above = [[str(cell) for cell in row.cells] for row in rows[:start]]
    header = next((at for at in reversed(range(start)) if names_all_roles(above[at])), None)
    if header is None:
        start = next((at for at in range(start) if _is_data(rows[at].cells)), start)
        wide = [at for at in range(start) if sum(map(bool, above[at])) >= 2]
        header = max(wide, key=lambda at: (sum(role_of(name) is not None for name in above[at]), at), default=None)
    else:  # below a true header, only a row of units may come before the trials
        start = next((at for at in range(header + 1, start) if count_numbers(rows[at].cells)), start)
    if start == len(rows):
        raise SpikeioError(f"{sheet.source} has no trials: no {sheet.row_word} holds numbers. {LAYOUT}")
    first = [cell for cell in rows[start].cells if cell != ""]
    if header is None and start + 1 < len(rows) and list(map(str, first)) == list(map(str, range(max(3, len(first))))):
        remarks.doubts.append(
            f"{sheet.source}, {sheet.row_word} {rows[start].number} holds 0, 1, 2: it was taken as the column numbers "
            "that pandas writes, not as a trial. If it is a trial, put a header above it."
        )
        return [str(cell) for cell in rows[start].cells], rows[start + 1 :]
    if skipped := [str(row.number) for at, row in enumerate(rows[:start]) if at != header]:
        remarks.facts.append(f"Passed over as titles in {sheet.source}: {sheet.row_word} {listed(skipped)}.")
    return [] if header is None else above[header], rows[start:]


def _width(cells: Sequence[Entry]) -> int:
    return next((at + 1 for at in reversed(range(len(cells))) if cells[at] != ""), 0)


def _columns(sheet: Sheet, header: list[str], rows: list[Row], remarks: Remarks) -> tuple[list[str], list[list[Entry]]]:
    """The cells column by column, and their names. Unnamed empty columns on either side are no part of the table."""
    width = max(_width(row.cells) for row in rows)
    if short := next((row for row in rows if len(row.cells) < width), None):
        widest = next(row for row in rows if _width(row.cells) == width)
        raise SpikeioError(
            f"{sheet.source}, {sheet.row_word} {short.number} has {counted(len(short.cells), 'column')}, but "
            f"{sheet.row_word} {widest.number} has {width}. Give every trial the same columns, without commas between "
            "thousands, and remove what is not a trial."
        )
    header = header[: _width(header)]
    if len(header) > width and all(len(row.cells) >= len(header) for row in rows):
        width = len(header)
    cells = [[row.cells[at] for row in rows] for at in range(width)]
    if header and len(header) == width - 1 and _are_row_numbers(cells[0]):
        header = ["", *header]  # R leaves out the name of its row numbers
    if len(header) != width:
        header = _fitted_header(sheet, header, rows[0], width)
    margin = next(at for at in range(width) if header[at] or any(cell != "" for cell in cells[at]))
    header, cells = header[margin:], cells[margin:]
    if len(header) > 3 and not header[0] and header[1] and _are_row_numbers(cells[0]):
        remarks.facts.append(f"The unnamed first column of {sheet.source} numbers its rows, and was passed over.")
        return header[1:], cells[1:]
    return header, cells


def _are_row_numbers(cells: Sequence[Entry]) -> bool:
    return counts_rows([number.with_point if (number := cell_numeral(cell)) else None for cell in cells])


def _fitted_header(sheet: Sheet, header: list[str], first: Row, width: int) -> list[str]:
    """Names for `width` columns from a row of another length, which is either a title or a sign of trouble."""
    if sum(role_of(name) is not None for name in header) < 2:
        return [""] * width
    if len(header) < width and sheet.may_have_decimal_commas:
        return header + [""] * (width - len(header))
    if (
        len(header) > width
        and [role for name in header if (role := role_of(name)) is not None] == [0, 1, 2]
        and width == 3
    ):
        return [""] * width  # names with spaces in them, above columns that spaces separate
    raise SpikeioError(
        f"{sheet.source}: the header has {counted(len(header), 'name')}, but {sheet.row_word} {first.number} has "
        f"{counted(width, 'column')}. Give each column one name, and write numbers without commas."
    )
