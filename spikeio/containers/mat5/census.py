"""A quick count of the arrays in a very repetitive variable. Parsing them up to the limit would take minutes."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from spikeio.containers.limits import ValueCount
from spikeio.containers.mat5 import codes

_SUSPECT_BYTES = 32 << 20
_SUSPECT_RATIO = 50
_BULK_BYTES = 1024


def is_suspect(declared: int, stored: int) -> bool:
    return declared > max(_SUSPECT_BYTES, _SUSPECT_RATIO * stored)


def count_arrays(chunks: Iterable[bytes], order: str, count: ValueCount) -> None:
    """Add the arrays in `chunks` to `count`. Gives up on bulk data, which is not worth a second pass."""
    seen, found, rest, has_bulk = 0, 0, b"", False
    flags, unset, no_name = np.array([codes.UINT32, 8, codes.MATRIX, 0, codes.INT8, 0], order + "u4").view(np.uint64)
    for chunk in chunks:
        data = rest + chunk
        tags = np.frombuffer(data, np.uint64, len(data) // 8)
        rest = data[tags.nbytes :]
        kinds, sizes = tags.view(order + "u4").reshape(-1, 2).T
        more = np.count_nonzero((kinds[:-1] == codes.MATRIX) & (tags[1:] == flags))
        # An unset cell looks like the integer 14, so those count only while no long run of numbers has begun.
        if not has_bulk:
            is_long = (kinds[1:] <= codes.UINT64) & (sizes[1:] > _BULK_BYTES)
            has_bulk = bool((is_long & (tags[:-1] == no_name)).any())
            more += np.count_nonzero(tags == unset)
        count.add(int(more))
        seen, found = seen + len(chunk), found + int(more)
        if seen > _SUSPECT_BYTES + _BULK_BYTES * found:
            return
