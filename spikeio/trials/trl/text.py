"""A `trl` in a text file."""

from __future__ import annotations

import csv
import re

from spikeio.errors import UnreadableError
from spikeio.trials.remarks import Remarks
from spikeio.trials.text_files import decoded
from spikeio.trials.trl.cells import Row, Sheet
from spikeio.trials.trl.headers import names_all_roles
from spikeio.trials.trl.sheets import count_numbers, sheet_trl
from spikeio.trials.trl.table import Trl

_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES = 200
# Not #N/A, #DIV/0! or ####, which a spreadsheet writes in place of a number.
_COMMENT = re.compile(r"\s*(?:%+|#(?!N/A|[A-Z/0]+[!?]|#{2,}[,;\t])#*)(.*)")


def text_trl(data: bytes, name: str, remarks: Remarks) -> Trl:
    text = decoded(data, name)
    lines = [(number, line) for number, line in enumerate(text.lines, 1) if line.strip()]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1]) if lines else None
    lines = lines[1:] if declared else lines
    try:
        sample = [line for _, line in lines if not _COMMENT.match(line)][:_SAMPLE_LINES]
        separator = declared[1] if declared else max(_SEPARATORS, key=lambda option: _fit(sample, option))
        rows = _rows(lines, separator)
    except csv.Error as error:
        raise UnreadableError(f"{name} cannot be read as a table: {error}. Save it again as CSV.") from None
    trl = sheet_trl(Sheet(name, rows, "line", separator not in ", "), remarks)
    if text.is_guessed and trl.trialinfo is not None and not trl.numbers:
        remarks.doubts.append(f"{name} is not UTF-8, so its text was read as Windows-1252. Check trialinfo.")
    return trl


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip().removesuffix(";").strip()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _fit(lines: list[str], separator: str) -> tuple[int, float]:
    """How many lines it splits into three numbers or more, then how much of the lines it makes numbers of."""
    rows = [[cell for cell in _cells(line, separator) if cell] for line in lines]
    counts = [(count_numbers(cells), len(cells)) for cells in rows if len(cells) > 1]
    return sum(numbers >= 3 for numbers, _ in counts), sum(numbers / width for numbers, width in counts)


def _rows(lines: list[tuple[int, str]], separator: str) -> list[Row]:
    rows: list[Row] = []
    has_numbers = False
    for number, line in lines:
        comment = _COMMENT.match(line)
        cells = _cells(comment[1] if comment else line, separator)
        # numpy writes its header as a comment.
        if any(cells) and (not comment or (not has_numbers and names_all_roles(cells))):
            rows.append(Row(number, cells))
            has_numbers = has_numbers or count_numbers(cells) >= 3
    return rows
