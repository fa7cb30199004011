"""Runs of like values, so that a long header costs a few numpy calls whether it came as a list or a `Stack`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spikeio.matlab import Char, Stack, Value

_SHORTEST_RUN = 16
_LARGEST_ITEM_BYTES = 256


def as_stack(values: Sequence[Value]) -> Stack | None:
    """`values` as a `Stack`, if they are one, or are many small arrays of one class and size."""
    if isinstance(values, Stack):
        return values if len(values) else None
    if len(values) < _SHORTEST_RUN:
        return None
    is_char = isinstance(values[0], Char)
    arrays: Sequence[Any] = [item.units if isinstance(item, Char) else None for item in values] if is_char else values
    first = arrays[0]
    if not isinstance(first, np.ndarray) or first.nbytes > _LARGEST_ITEM_BYTES:
        return None
    shape, dtype = first.shape, first.dtype
    if not all(isinstance(item, np.ndarray) and item.shape == shape and item.dtype == dtype for item in arrays):
        return None
    rows = np.array(arrays).transpose(0, *range(len(shape), 0, -1)).reshape(len(arrays), first.size)
    return Stack(rows, shape, is_char)


def little_endian(values: NDArray[Any]) -> NDArray[np.uint8]:
    """The bytes of `values` in C order, with true as 1 whatever byte a file had for it."""
    if values.dtype.kind == "b":
        values = values.view(np.uint8) != 0
    return np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)


def with_plain_nans(values: NDArray[Any]) -> NDArray[Any]:
    """`values` with one bit pattern for every NaN. MATLAB's and numpy's differ in sign, and text keeps neither."""
    if values.dtype.kind not in "fc" or not np.isnan(values).any():
        return values
    plain = np.array(values, order="C")
    parts = plain.view(plain.real.dtype)
    parts[np.isnan(parts)] = np.nan
    return plain
