"""The lines, keywords and numbers of an Octave text file, read from start to end."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from spikeio.containers.limits import Damage, PastLimit, Truncation
from spikeio.progress import Advance
from spikeio.wording import byte_size

_CHUNK_BYTES = 1 << 20
_MAX_LINE_BYTES = 1 << 20
_MAX_BLANK_BYTES = 32 << 20
_BLANKS = re.compile(rb"\s*")
_COMMENT = re.compile(rb"[#%]")
_KEYWORD = re.compile(rb"[#%] ?([a-z]+): ?(.*)", re.DOTALL)
_PUNCTUATION = bytes.maketrans(b"(,)_", b"   ?")  # Python would read 1_0 as a number
# The NaNs by which Octave marks a missing value.
_NA_BITS = {8: 0x7FF840F4F40007A2, 4: 0x7FC207A2}


class Scanner:
    def __init__(self, file: BinaryIO, most_bytes: int, advance: Advance) -> None:
        self._file = file
        self._left = most_bytes
        self._advance = advance
        self._data = b""
        self._at = 0
        self._lines_passed = 0
        self._is_crlf: bool | None = None

    @property
    def line_number(self) -> int:
        return self._lines_passed + self._data.count(b"\n", 0, max(0, self._at - 1)) + 1

    def _fill(self) -> bool:
        chunk = self._file.read(_CHUNK_BYTES)
        self._left -= len(chunk)
        self._advance(len(chunk))
        if self._is_crlf is None:
            self._is_crlf = chunk.partition(b"\n")[0].endswith(b"\r")
            chunk = chunk.removeprefix(b"\xef\xbb\xbf")
        if self._is_crlf:
            for _ in range(2):  # at most a string's own CR, then the line's
                chunk += self._file.read(1) if chunk.endswith(b"\r") else b""
            chunk = chunk.replace(b"\r\n", b"\n")
        self._lines_passed += self._data.count(b"\n", 0, self._at)
        self._data, self._at = self._data[self._at :] + chunk, 0
        return bool(chunk)

    def require(self, count: int) -> None:
        """Refuse a declared size that the rest of the file cannot hold."""
        if count > self._left + len(self._data) - self._at:
            raise Truncation(f"a value needs at least {byte_size(count)}, which is more than is left of the file")

    def _line_end(self) -> int:
        while (end := self._data.find(b"\n", self._at)) < 0:
            if len(self._data) - self._at > _MAX_LINE_BYTES:
                raise Damage("a line that should be short does not end")
            if not self._fill():
                raise Truncation("the file ends in the middle of a variable")
        return end

    def line(self) -> bytes:
        end = self._line_end()
        line, self._at = self._data[self._at : end], end + 1
        return line

    def peek_line(self) -> bytes:
        end = self._line_end()
        return self._data[self._at : end]

    def skip_blanks(self) -> bool:
        """Whether anything else follows."""
        for _ in range(_MAX_BLANK_BYTES // _CHUNK_BYTES):
            blanks = _BLANKS.match(self._data, self._at)
            assert blanks
            self._at = blanks.end()
            if self._at < len(self._data):
                return True
            if not self._fill():
                return False
        raise PastLimit(f"it has more than {byte_size(_MAX_BLANK_BYTES)} of blank lines in a row")

    def optional(self, keyword: str) -> bytes | None:
        """The value on the next line, if that is `# keyword: value`."""
        if self.skip_blanks() and self._data[self._at] in b"#%":
            match = _KEYWORD.fullmatch(self.peek_line())
            if match and match[1] == keyword.encode():
                self.line()
                return match[2]
        return None

    def keyword(self, keyword: str) -> bytes:
        if (value := self.optional(keyword)) is None:
            self.line()
            raise Damage(f"the line '# {keyword}:' is missing")
        return value

    def optional_count(self, keyword: str) -> int | None:
        return None if (text := self.optional(keyword)) is None else count_in(text)

    def count(self, keyword: str) -> int:
        return count_in(self.keyword(keyword))

    def text(self, count: int) -> bytes:
        """`count` bytes of any kind, and the end of their line."""
        self.require(count + 1)
        parts = []
        while count >= len(self._data) - self._at:
            parts.append(self._data[self._at :])
            count -= len(parts[-1])
            self._at = len(self._data)
            if not self._fill():
                raise Truncation("the file ends in the middle of some text")
        parts.append(self._data[self._at : self._at + count])
        self._at += count + 1
        if self._data[self._at - 1] != ord("\n"):
            raise Damage("some text is not as long as it declares")
        return b"".join(parts)

    def numbers(self, count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
        pieces = list(self.number_pieces(count, dtype))
        return pieces[0] if len(pieces) == 1 else np.concatenate([np.empty(0, dtype), *pieces])

    def number_pieces(self, count: int, dtype: np.dtype[Any]) -> Iterator[NDArray[Any]]:
        """All numbers up to the next keyword, which must be `count` of them. A complex number counts twice."""
        self.require(2 * count)
        found, is_last = 0, False
        while not is_last and self.skip_blanks():
            if comment := _COMMENT.search(self._data, self._at):
                end, is_last = comment.start(), True
            elif (end := max(self._data.rfind(blank, self._at) for blank in (b"\n", b" "))) < 0:
                self._complete_number()
                continue
            words = self._data[self._at : end].translate(_PUNCTUATION).split()
            found += len(words)
            if found > count:
                raise Damage(f"an array holds more than the {count:,} numbers that it declares")
            if words:
                yield _parsed(words, dtype)
            self._at = end
        if found < count:
            fault = Damage if is_last else Truncation
            raise fault(f"an array holds {found:,} of the {count:,} numbers that it declares")

    def _complete_number(self) -> None:
        if len(self._data) - self._at > _MAX_LINE_BYTES:
            raise Damage("a number does not end")
        if not self._fill():
            raise Truncation("the file ends in the middle of a number")


def count_in(text: bytes) -> int:
    if not text.strip().isdigit() or len(text) > 30:
        raise Damage(f"'{text[:30].decode('latin-1')}' stands where a size belongs")
    return int(text)


def _parsed(words: list[bytes], dtype: np.dtype[Any]) -> NDArray[Any]:
    try:
        if dtype.kind != "f":
            return np.array(list(map(int, words)), dtype)
        try:
            numbers, missing = list(map(float, words)), []
        except ValueError:
            missing = [at for at, word in enumerate(words) if word == b"NA"]
            numbers = [0.0 if word == b"NA" else float(word) for word in words]
    except (ValueError, OverflowError):
        raise Damage(f"an array of {dtype} holds something that is not such a number") from None
    with np.errstate(over="ignore"):
        result = np.array(numbers, dtype)
    if missing:
        result.view(f"u{dtype.itemsize}")[missing] = _NA_BITS[dtype.itemsize]
    return result
