"""Arrays from the numbers that a file stores, whose type and byte order may differ from the array's class."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikeio.containers.limits import Damage, reading
from spikeio.containers.spill import ReadBytes
from spikeio.matlab import LazyArray, Shape, Sparse, size_text
from spikeio.matlab.arrays import CLASS_NAMES, DTYPES, dtype_of


class StoredPart(NamedTuple):
    """The real or the imaginary numbers of an array, left in a file."""

    dtype: np.dtype[Any]
    read: ReadBytes


def exactly(stored: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """`stored` as `dtype`, which must hold every value. May be `stored` itself."""
    if stored.dtype == dtype:
        return stored
    with np.errstate(all="ignore"):
        result = stored.astype(dtype)
        widens = np.can_cast(stored.dtype, dtype) and (stored.itemsize < 8 or stored.dtype.kind == dtype.kind)
        if widens or dtype.kind == "b":
            return result
        is_same = np.array_equal(result.astype(stored.dtype), stored, equal_nan=stored.dtype.kind == "f")
        if not is_same or ((result < 0) != (stored < 0)).any():
            raise Damage(f"an array stores numbers that its class, {CLASS_NAMES[dtype]}, cannot hold")
    return result


def from_parts(parts: Sequence[NDArray[Any]], matlab_class: str) -> NDArray[Any]:
    """The array with these real, or real and imaginary, numbers. No arithmetic, so Inf and -0 keep their bits."""
    part_type = DTYPES[matlab_class]
    if len(parts) == 1:
        return exactly(parts[0], part_type)
    pairs = np.stack([exactly(part, part_type) for part in parts], axis=-1)
    return pairs.view(dtype_of(matlab_class, True))[..., 0]


def lazy_from_parts(
    parts: Sequence[StoredPart], matlab_class: str, shape: Shape, file_name: str, variable: str
) -> LazyArray:
    def read(start: int, stop: int) -> NDArray[Any]:
        with reading(file_name, variable):
            stored = [read(start * dtype.itemsize, stop * dtype.itemsize).view(dtype) for dtype, read in parts]
            return from_parts(stored, matlab_class)

    return LazyArray(shape, dtype_of(matlab_class, len(parts) == 2), read)


def checked_sparse(shape: Shape, starts: NDArray[np.int64], rows: NDArray[np.int64], data: NDArray[Any]) -> Sparse:
    """A sparse matrix whose indices are proven to be in range, with each column's rows in order."""
    counts, goes_back = np.diff(starts), (starts[1:] < starts[:-1]).any()  # a difference could overflow
    if len(starts) != shape[1] + 1 or starts[0] or goes_back or not starts[-1] == len(rows) == len(data):
        raise Damage(f"the columns of a {size_text(shape)} sparse matrix do not match its values")
    if len(rows) and not 0 <= rows.min() <= rows.max() < shape[0]:
        raise Damage(f"a {size_text(shape)} sparse matrix has a value outside its rows")
    filled = np.flatnonzero(counts)
    columns = np.repeat(filled, counts[filled])
    same_column = np.diff(columns) == 0
    if (same_column & (np.diff(rows) <= 0)).any():
        order = np.lexsort((rows, columns))
        rows, data = rows[order], data[order]
        if (same_column & (np.diff(rows) == 0)).any():
            raise Damage(f"a {size_text(shape)} sparse matrix has two values in one place")
    return Sparse(shape, starts, rows, data)


def sparse_from_triplets(shape: Shape, rows: NDArray[Any], columns: NDArray[Any], data: NDArray[Any]) -> Sparse:
    """The sparse matrix with `data` at these rows and columns, which count from 1."""
    rows, columns = (exactly(indices, DTYPES["int64"]) - 1 for indices in (rows, columns))
    if len(columns) and not 0 <= columns.min() <= columns.max() < shape[1]:
        raise Damage(f"a {size_text(shape)} sparse matrix has a value outside its columns")
    order = np.argsort(columns, kind="stable")
    starts = np.bincount(columns + 1, minlength=shape[1] + 1).astype(np.int64, copy=False)
    return checked_sparse(shape, np.cumsum(starts, out=starts), rows[order], data[order])
