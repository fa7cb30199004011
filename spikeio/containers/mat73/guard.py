"""The file that HDF5 reads from."""

from __future__ import annotations

import os
import struct
from typing import Any, BinaryIO

from spikeio.containers.limits import Damage

# From the HDF5 file format specification: a global heap, which holds field names, and the objects in it.
_HEAP_START = b"GCOL\x01"
_HEAP_FIRST_READ = 4096
_HEAP_HEADER = struct.Struct("<8xQ")
_HEAP_OBJECT = struct.Struct("<H6xQ")


class Guard:
    """Checks each global heap as HDF5 comes to load it, because HDF5 loops for ever over a damaged one."""

    def __init__(self, stream: BinaryIO, size: int) -> None:
        self._stream: Any = stream
        self._size = size
        self.read, self.tell = stream.read, stream.tell

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position: int = self._stream.seek(offset, whence)
        return position

    def readinto(self, buffer: Any) -> int:
        count: int = self._stream.readinto(buffer)
        if count == _HEAP_FIRST_READ and bytes(memoryview(buffer)[: len(_HEAP_START)]) == _HEAP_START:
            self._check_heap(self._stream.tell() - count)
        return count

    def _entry(self, form: struct.Struct, position: int) -> tuple[int, ...]:
        self._stream.seek(position)
        return form.unpack(self._stream.read(form.size))

    def _check_heap(self, start: int) -> None:
        end = start + self._entry(_HEAP_HEADER, start)[0]
        at = start + _HEAP_HEADER.size
        while at + _HEAP_OBJECT.size <= end <= self._size:
            index, size = self._entry(_HEAP_OBJECT, at)
            # Object 0 is the free space, and its size includes its header.
            step = _HEAP_OBJECT.size + size + -size % 8 if index else size
            if not step:
                break
            at += step
        if not end - _HEAP_OBJECT.size < at <= end <= self._size:
            raise Damage("the block that holds field names is corrupt")
