"""The file that HDF5 writes to."""

from __future__ import annotations

import io
import os


class Sink:
    """A file whose writes never fail in HDF5's sight: `raise_failure` reports the first one that did.

    HDF5 cannot close a file after a failed write, and may then crash the process. So what did not fit is kept in
    memory, where HDF5 can read it back, for the short while until the writer notices and gives up.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self._position = 0
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def give_up(self) -> None:
        """Makes the writer stop soon. From any thread."""
        self._failure = self._failure or InterruptedError()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset if whence == os.SEEK_SET else self._file.seek(offset, whence)
        return self._position

    def tell(self) -> int:
        return self._position

    def write(self, data: memoryview) -> int:
        rest = whole = memoryview(data).cast("B")
        if not self._failure:
            try:
                self._file.seek(self._position)
                while rest:
                    rest = rest[self._file.write(rest) :]
            except OSError as error:
                # Without its traceback, which would keep HDF5's buffer in reach after it is freed.
                self._failure = error.with_traceback(None)
        if self._failure:
            self._unwritten.append((self._position, bytes(whole)))
        self._position += len(whole)
        return len(whole)

    def read(self, size: int) -> bytes:
        start = self._position
        self._file.seek(start)
        data = bytearray(self._file.read(size).ljust(size, b"\0"))
        for offset, piece in self._unwritten:
            low, high = max(start, offset), min(start + size, offset + len(piece))
            if low < high:
                data[low - start : high - start] = piece[low - offset : high - offset]
        self._position += size
        return bytes(data)

    def truncate(self, size: int) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._failure = self._failure or error
        return size

    def flush(self) -> None:
        """Nothing is buffered."""
