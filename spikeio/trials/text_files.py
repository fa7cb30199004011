"""Small text files, as editors and spreadsheets save them."""

from __future__ import annotations

import codecs
import re
from typing import NamedTuple

from spikeio.errors import UnreadableError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Text(NamedTuple):
    lines: list[str]
    # Not Unicode: ASCII is right, and the other letters are a guess.
    is_guessed: bool


def decoded(data: bytes, name: str) -> Text:
    """The lines of a file. A markdown code fence around them becomes blank lines, so that line numbers stay true."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text, is_guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        text, is_guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    if "\0" in text:
        raise UnreadableError(f"{name} is not a text file, or is damaged. Save it again as UTF-8 text.")
    if not text.strip():
        raise UnreadableError(f"{name} is empty. Export it again.")
    return Text(["" if line.startswith("```") else line for line in re.split(r"\r\n|\r|\n", text)], is_guessed)
