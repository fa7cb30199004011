"""Files packed with gzip, as by Octave's `save -z`."""

from __future__ import annotations

import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO, cast

from spikeio.containers.limits import Damage, Truncation


def gunzipped(file: BinaryIO) -> BinaryIO:
    """What `file` unpacks to. Reading to the end verifies the checksum."""
    return cast(BinaryIO, _GzipFile(fileobj=file, mode="rb"))


class _GzipFile(gzip.GzipFile):
    def read(self, size: int | None = -1) -> bytes:
        with _unpacking():
            return super().read(size)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        with _unpacking():
            return super().seek(offset, whence)


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise Truncation("its gzip data stops before its checksum") from None
    except (zlib.error, gzip.BadGzipFile):
        raise Damage("its gzip data cannot be unpacked or fails its checksum") from None
