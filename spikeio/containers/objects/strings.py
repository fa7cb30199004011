"""MATLAB's `string` arrays, and names in whichever way a lab has stored them.

A string array is one row of uint64: version, rank, size, each string's length, then all the UTF-16 text.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from spikeio.containers.objects.directory import OpaqueError
from spikeio.containers.objects.properties import numbers_in, properties_of, reading
from spikeio.errors import SpikeioError
from spikeio.matlab import Cell, Char, MatObject, Shape, Value, describe, is_empty, matlab_shape

_VERSION = 1
_MISSING = 2**64 - 1


def string_shape(properties: Mapping[str, Value]) -> Shape:
    words = numbers_in(properties, "any").ravel("F")
    if words.dtype != np.uint64 or words.size < 4 or words[0] != _VERSION or not 2 <= words[1] <= 64:
        raise OpaqueError("its text is stored in an unknown form")
    rank = int(words[1])
    shape = matlab_shape(words[2 : 2 + rank])
    if 2 + rank + math.prod(shape) > words.size or max(shape) >= 2**48:
        raise OpaqueError("it holds fewer strings than its size says")
    return shape


def decoded_strings(properties: Mapping[str, Value]) -> list[str | None]:
    count = math.prod(string_shape(properties))
    words = numbers_in(properties, "any").ravel("F")
    first = 2 + int(words[1])
    text = words[first + count :].astype("<u8").tobytes()
    strings: list[str | None] = []
    at = 0
    for length in words[first : first + count].tolist():
        if length == _MISSING:
            strings.append(None)
            continue
        if at + 2 * length > len(text):
            raise OpaqueError("its text is cut short")
        strings.append(text[at : at + 2 * length].decode("utf-16-le", "surrogatepass"))
        at += 2 * length
    return strings


def encoded_strings(strings: Sequence[str | None], shape: Shape) -> dict[str, Value]:
    """The properties of a string array that holds `strings`, given in column-major order."""
    encoded = [None if string is None else string.encode("utf-16-le", "surrogatepass") for string in strings]
    lengths = [_MISSING if units is None else len(units) // 2 for units in encoded]
    text = b"".join(filter(None, encoded))
    head = np.array([_VERSION, len(shape), *shape, *lengths], np.uint64)
    return {"any": np.concatenate([head, np.frombuffer(text + bytes(-len(text) % 8), "<u8")]).reshape(1, -1)}


def string_values(obj: MatObject) -> list[str | None]:
    """The strings in column-major order. None is `<missing>`."""
    with reading(obj, "string"):
        return decoded_strings(properties_of(obj.payload, obj.subsystem))


def texts(value: Value) -> list[str]:
    """The names in a cell of texts, a char matrix (without its padding) or a string array. `<missing>` gives ''."""
    if isinstance(value, Cell):
        return [_one_text(item) for item in value]
    if isinstance(value, Char):
        return [row.rstrip(" \0") for row in value.rows]
    if isinstance(value, MatObject) and value.class_name == "string":
        return [string or "" for string in string_values(value)]
    if is_empty(value):
        return []
    raise SpikeioError(f"a {describe(value)} holds no names. Use a cell of text, a char matrix or a string array.")


def _one_text(item: Value) -> str:
    if isinstance(item, Char):
        return item.text
    if isinstance(item, MatObject) and item.class_name == "string" and item.shape == (1, 1):
        return texts(item)[0]
    if is_empty(item):
        return ""
    raise SpikeioError(f"a cell of names holds a {describe(item)}. Each of its entries must be one text.")
