"""Char arrays from text that a file does not store as UTF-16."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from spikeio.containers.limits import Damage
from spikeio.matlab import Char, Shape, matlab_shape, size_text


def decoded_name(name: bytes) -> str:
    """UTF-8, or else one character for each byte."""
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")


def char_from_bytes(data: bytes, shape: Shape) -> Char:
    """Text with one element for each byte, as Octave has it. UTF-8 rows are decoded; other bytes keep their codes."""
    codes = np.frombuffer(data, np.uint8).reshape(shape, order="F")
    if not data.isascii():
        try:
            return _from_rows([row.tobytes().decode() for row in _rows(codes)], shape)
        except UnicodeDecodeError:
            pass
    return Char(codes.astype(np.uint16))


def char_from_utf8(data: bytes, shape: Shape) -> Char:
    """Writers disagree on what `shape` counts: bytes (Octave), UTF-16 units (MATLAB) or code points (scipy)."""
    if len(data) == math.prod(shape):
        return char_from_bytes(data, shape)
    return char_from_encoded(data, "utf-8", shape)


def char_from_encoded(data: bytes, encoding: str, shape: Shape) -> Char:
    try:
        text = data.decode(encoding, "surrogatepass")
    except UnicodeDecodeError:
        raise Damage(f"a {size_text(shape)} char array is not valid {encoding.upper()}") from None
    units = Char(text).units
    if units.size == math.prod(shape):
        return Char(units.reshape(shape, order="F"))
    if len(text) != math.prod(shape):
        raise Damage(f"a {size_text(shape)} char array holds {len(text):,} characters")
    points = np.frombuffer(text.encode("utf-32-le", "surrogatepass"), "<u4").reshape(shape, order="F")
    return _from_rows([row.tobytes().decode("utf-32-le", "surrogatepass") for row in _rows(points)], shape)


def _rows(codes: NDArray[np.unsignedinteger]) -> NDArray[np.unsignedinteger]:
    return np.moveaxis(codes, 1, -1).reshape(-1, codes.shape[1])


def _from_rows(rows: Sequence[str], shape: Shape) -> Char:
    """Rows that come out shorter than the others get blanks, as from MATLAB's `char`."""
    encoded = [row.encode("utf-16-le", "surrogatepass") for row in rows]
    width = max(map(len, encoded))
    padded = b"".join(row + b" \0" * ((width - len(row)) // 2) for row in encoded)
    units = np.frombuffer(padded, "<u2").astype(np.uint16).reshape(shape[0], *shape[2:], width // 2)
    units = np.moveaxis(units, -1, 1)
    return Char(units.reshape(matlab_shape(units.shape)))
