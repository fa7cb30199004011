"""Whole columns of NWB tables. Adding rows one at a time, as pynwb's tutorials do, takes minutes for large data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spikeio.bridges.numbers import joined, split
from spikeio.formats.view import Numbers

_COMPRESS_FROM = 4096


def column(name: str, description: str, values: Numbers) -> Any:
    from hdmf.backends.hdf5 import H5DataIO
    from hdmf.common import VectorData

    data = values.tolist() if values.dtype == object else values
    if values.dtype != object and values.size >= _COMPRESS_FROM:
        data = H5DataIO(values, compression="gzip", compression_opts=1, shuffle=True)
    return VectorData(name=name, description=description, data=data)


def index_of(target: Any, counts: Sequence[int] | Numbers) -> Any:
    from hdmf.common import VectorIndex

    ends = np.cumsum(counts, dtype=np.uint64)
    return VectorIndex(
        name=f"{target.name}_index", data=ends.astype(np.min_scalar_type(ends.max(initial=0))), target=target
    )


def ragged(name: str, description: str, rows: Sequence[Numbers]) -> list[Any]:
    target = column(name, description, joined(rows))
    return [target, index_of(target, [len(row) for row in rows])]


def counts_in(index: Any) -> Numbers:
    """The length of each row of a ragged column."""
    counts = np.diff(np.asarray(index.data[:], np.int64), prepend=0)
    if (counts < 0).any() or counts.sum() != len(index.target.data):
        raise ValueError(f"{index.name} does not match {index.target.name}")
    return counts


def ragged_values(index: Any) -> list[Numbers]:
    return split(np.asarray(index.target.data[:]), counts_in(index))
