"""A short cut for the many small arrays of a long cell or struct array, which HDF5 takes ten times longer to open.

Such an array lies wholly inside its object header. Once HDF5 has read one, another whose header is the same, byte for
byte, but for the data itself, is an array of the same class and size. Anything else is left to HDF5.
"""

from __future__ import annotations

import struct
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from spikeio.containers.mat73.conventions import stored_dtype
from spikeio.matlab import Char, Value

# From the HDF5 file format specification: version 1 object headers and their messages.
_PREFIX = struct.Struct("<BxH4xI4x")
_MESSAGE = struct.Struct("<HHB3x")
_BLOCK = struct.Struct("<QQ")
_NIL, _LAYOUT, _ATTRIBUTE, _CONTINUATION, _MODIFIED = 0x00, 0x08, 0x0C, 0x10, 0x12
_COMPACT_LAYOUT = b"\x03\x00"
_PATH_ATTRIBUTE = b"H5PATH\0"  # MATLAB's note of where the array is, so it differs each time
_LARGEST_BLOCK = 16 << 10
_MOST_MESSAGES = 32


class Header(NamedTuple):
    form: tuple[object, ...]
    data: bytes


class Lookalikes:
    def __init__(self, stream: BinaryIO, base: int, file_bytes: int) -> None:
        self._stream = stream
        self._base = base
        self._end = file_bytes - base
        self._examples: dict[object, Value] = {}

    def _read(self, address: int, size: int) -> bytes:
        if size > _LARGEST_BLOCK or address + size > self._end:
            return b""
        self._stream.seek(self._base + address)
        return self._stream.read(size)

    def header(self, address: int) -> Header | None:
        """The header at `address`, if it holds its own data."""
        try:
            version, count, size = _PREFIX.unpack(self._read(address, _PREFIX.size))
            if version != 1 or count > _MOST_MESSAGES:
                return None
            messages, at, data = self._read(address + _PREFIX.size, size), 0, None
            form: list[object] = []
            for _ in range(count):
                kind, size, flags = _MESSAGE.unpack_from(messages, at)
                at += _MESSAGE.size + size
                body = messages[at - size : at]
                if kind == _CONTINUATION:
                    messages += self._read(*_BLOCK.unpack(body))
                elif kind == _LAYOUT:
                    if not body.startswith(_COMPACT_LAYOUT):
                        return None
                    data = body[4 : 4 + int.from_bytes(body[2:4], "little")]
                    form.append(len(data))
                elif kind not in (_NIL, _MODIFIED) and not (kind == _ATTRIBUTE and body.startswith(_PATH_ATTRIBUTE, 8)):
                    form += (kind, flags, body)
        except struct.error:
            return None
        return Header(tuple(form), data) if data and at == len(messages) else None

    def learn(self, header: Header, dataset: Any, value: Value) -> None:
        """`value` is what HDF5 has read from `dataset`, whose header this is."""
        array = value.units if isinstance(value, Char) else value
        if not isinstance(array, np.ndarray):
            return
        if not array.size:
            self._examples[header] = value  # its data is its size
        elif dataset.dtype == stored_dtype(array.dtype) and array.nbytes == len(header.data):
            self._examples[header.form] = value

    def value(self, header: Header) -> Value | None:
        example = self._examples.get(header.form)
        if example is None:
            return self._examples.get(header)
        like: Any = example.units if isinstance(example, Char) else example
        array = np.ndarray(like.shape, like.dtype, header.data, order="F")
        array = array.view(np.uint8) != 0 if like.dtype.kind == "b" else array.copy("F")
        return Char(array) if isinstance(example, Char) else array
