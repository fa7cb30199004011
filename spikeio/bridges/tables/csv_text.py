"""CSV that a spreadsheet leaves alone, and CSV as a spreadsheet saves it."""

from __future__ import annotations

import codecs
import csv
import itertools
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from spikeio.bridges.tables.reading import TIMES, UNITS, standard_name
from spikeio.errors import NoSpikeDataError, UnreadableError
from spikeio.trials.text_files import decoded
from spikeio.wording import counted

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
# What a spreadsheet runs as a formula, trims, or takes for a number, a date or a truth value; and our own mark.
_AT_RISK = re.compile(
    rf"(?is)[=+\-@'#\s\uff1d\uff0b\uff0d\uff20].*|.*\s|true|false"
    rf"|(?![1-9]\d{{0,10}}\Z|0\Z)(?=.*\d)([\d.,:/%$€£()\s+-]|e|[ap]m|{_MONTH})+"
)
_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50


def guarded(text: str) -> str:
    """An apostrophe in front keeps text from becoming anything else."""
    return f"'{text}" if _AT_RISK.fullmatch(text) else text


def unguarded(text: str) -> str:
    bare = text.lstrip(" ")
    return bare[1:] if bare.startswith("'") and _AT_RISK.fullmatch(bare[1:]) else text.strip()


def write_csv(frame: Any, path: Path) -> None:
    import pyarrow
    import pyarrow.csv

    columns, texts = {}, list(frame.columns)
    for name, column in frame.items():
        if column.dtype.kind in "biuf":
            # A single's shortest spelling would be read back as another double.
            values = column.to_numpy({"b": np.uint8, "f": np.float64}.get(column.dtype.kind))
            columns[guarded(name)] = pyarrow.array(values, from_pandas=True)
        else:
            codes, found = column.factorize()
            texts += (names := [guarded(item) if isinstance(item, str) else repr(item) for item in found])
            columns[guarded(name)] = pyarrow.DictionaryArray.from_arrays(
                pyarrow.array(codes, mask=codes < 0), pyarrow.array(names, pyarrow.string())
            )
    with open(path, "wb") as file:
        # Without the mark, Excel reads UTF-8 as the system's code page.
        file.write(b"" if all(text.isascii() for text in texts) else codecs.BOM_UTF8)
        pyarrow.csv.write_csv(pyarrow.table(columns), file)


def read_csv(content: bytes, notes: list[str]) -> Any:
    """A DataFrame of text, indexed by the row numbers that a spreadsheet shows."""
    import pyarrow
    import pyarrow.csv

    content = _as_utf8(content, notes)
    names, delimiter, header_row, offset = _header(content)
    bad_rows = []

    def on_bad_row(row: Any) -> str:
        bad_rows.extend([row] if row.text.strip(f"{delimiter} \t\x1a") else [])
        return "skip"

    places = [str(place) for place in range(len(names))]
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.py_buffer(content[offset:] or b"\n"),
            pyarrow.csv.ReadOptions(column_names=places, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=on_bad_row
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(places, pyarrow.string())),
        )
    except pyarrow.ArrowInvalid as error:
        raise UnreadableError(
            f"it cannot be read as CSV ({str(error)[:100]}). Look for a quote that is not closed."
        ) from None
    if bad_rows:
        row = bad_rows[0]
        raise UnreadableError(
            f"row {header_row + row.number} has {counted(row.actual_columns, 'cell')}, but the header "
            f"has {len(names)}. "
            "Correct or delete it; if it is the last, the file may be cut short."
        )
    frame = table.to_pandas()
    frame.index += header_row + 1
    filled = frame.apply(lambda column: column.str.strip() != "") if len(frame) else frame.astype(bool)
    kept = [place for place, name in enumerate(names) if name or filled.iloc[:, place].any()]
    frame = frame.iloc[np.flatnonzero(filled.any(axis="columns")), kept]
    return frame.set_axis([names[place] or f"(column {place + 1})" for place in kept], axis="columns")


def _as_utf8(content: bytes, notes: list[str]) -> bytes:
    with suppress(UnicodeDecodeError):
        if b"\0" not in content and (content.isascii() or content.decode()) and content.strip():
            return content.removeprefix(codecs.BOM_UTF8)
    text = decoded(content, "the file")
    if text.is_guessed:
        notes.append("The file is not UTF-8, so its text was read as Windows-1252. Check the labels.")
    return "\n".join(text.lines).encode()


def _header(content: bytes) -> tuple[list[str], str, int, int]:
    """The names, the delimiter, the header's row number, and where the rows begin. Titles may stand above it."""
    lines = list(itertools.islice(re.finditer(rb"([^\r\n]*)(\r\n|\r|\n|\Z)", content), _LINES_ABOVE_HEADER))
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            cells = next(
                csv.reader([line[1][:100_000].decode(errors="ignore")], delimiter=delimiter, skipinitialspace=True), []
            )
            names = {standard_name(cell) for cell in cells}
            if names & set(TIMES) and names & set(UNITS):
                return [unguarded(cell) for cell in cells], delimiter, number, line.end()
    first = next((line[1].decode() for line in lines if line[1].strip()), "")
    raise NoSpikeDataError(
        "a table of spikes needs a header with label, and timestamp, seconds, or trial and time. "
        f"This one begins with '{first[:80]}'. Name its columns so."
    )
