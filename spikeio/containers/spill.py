"""Where readers leave the arrays that they do not keep in memory."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import BinaryIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from spikeio.containers.limits import Truncation
from spikeio.errors import SpikeioError, UnreadableError
from spikeio.wording import byte_size, printable

Bytes: TypeAlias = bytes | memoryview
# Gives the bytes `start:stop` of something that was left in a file, as a new array.
ReadBytes: TypeAlias = Callable[[int, int], NDArray[np.uint8]]

_COPY_BYTES = 1 << 20


class SharedFile:
    """Reads ranges of one open file for any number of threads."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self.file = file
        self.name = name
        self._lock = threading.Lock()

    def read(self, offset: int, count: int) -> bytes:
        with self._lock:
            self.file.seek(offset)
            return self.file.read(count)

    def region(self, offset: int) -> ReadBytes:
        return partial(self._read_range, offset)

    def _read_range(self, offset: int, start: int, stop: int) -> NDArray[np.uint8]:
        if self.file.closed:
            raise SpikeioError(printable(f"{self.name} is closed. Read its arrays inside the `with` block."))
        result = np.empty(stop - start, np.uint8)
        for at in range(0, len(result), _COPY_BYTES):
            part = result[at : at + _COPY_BYTES]
            data = self.read(offset + start + at, len(part))
            if len(data) < len(part):
                raise Truncation("it became shorter while it was open")
            part[:] = np.frombuffer(data, np.uint8)
        return result


class Spill:
    """A nameless temporary file, made on first use, for data that can only be decoded from start to end."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._shared: SharedFile | None = None
        self._size = 0

    def keep(self, pieces: Iterable[Bytes]) -> ReadBytes:
        start = self._size
        for piece in pieces:
            self._append(piece)
        assert self._shared, "empty arrays stay in memory"
        return self._shared.region(start)

    def _append(self, piece: Bytes) -> None:
        import tempfile

        try:
            self._shared = self._shared or SharedFile(tempfile.TemporaryFile(), self._name)  # noqa: SIM115
            file = self._shared.file
            # Zeros become a hole, so that a small file that inflates to gigabytes of them fills no disk.
            is_hole = len(piece) > 4096 and not any(piece[:64]) and not np.frombuffer(piece, np.uint8).max()
            file.seek(self._size + len(piece) - 1 if is_hole else self._size)
            file.write(b"\0" if is_hole else piece)
            file.flush()
        except OSError as error:
            raise UnreadableError(
                printable(
                    f"{self._name} is too large to keep in memory, and the temporary folder {tempfile.tempdir or ''} "
                    f"took only {byte_size(self._size)} of it: {error.strerror or error}. "
                    "Free some space there, or set TMPDIR to a folder on a larger disk."
                )
            ) from error
        self._size += len(piece)

    def close(self) -> None:
        if self._shared:
            with suppress(OSError):  # a write that failed fails again on closing
                self._shared.file.close()
