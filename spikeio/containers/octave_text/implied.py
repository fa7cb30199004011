"""The matrices that Octave saves as a rule and not as numbers. MATLAB has no such types, so they become full arrays."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spikeio.containers.limits import PastLimit
from spikeio.matlab import LazyArray, Shape

# Octave lets a range reach a limit that it misses by this much round-off.
_TOLERANCE = 3 * sys.float_info.epsilon


def range_length(base: float, limit: float, step: float) -> int:
    if any(map(math.isnan, (base, limit, step))):
        return 1
    if step == 0 or (limit < base if step > 0 else limit > base):
        return 0
    steps = (limit - base) / step
    if not math.isfinite(steps):
        raise PastLimit("a range has no end")
    whole = math.floor(steps)
    following = base + (whole + 1) * step
    is_near = whole + 1 - steps <= _TOLERANCE * (whole + 2) or _is_close(following, limit)
    return whole + 1 + (is_near and math.isfinite(step) and not _is_close(base + whole * step, limit))


def _is_close(first: float, second: float) -> bool:
    return abs(first - second) < _TOLERANCE * max(abs(first), abs(second))


def range_row(base: float, limit: float, step: float, length: int) -> LazyArray:
    """`base:step:limit`, which starts exactly at `base` and stops at `limit`, but keeps whole numbers whole."""

    def read(start: int, stop: int) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            numbers = base + np.arange(start, stop, dtype=np.float64) * step
        if stop == length and (numbers[-1] >= limit if step > 0 else numbers[-1] <= limit):
            numbers[-1] = np.round(limit) if base.is_integer() and step.is_integer() else limit
        if start == 0:
            numbers[0] = math.nan if math.isnan(limit) or math.isnan(step) else base
        return numbers

    return LazyArray((1, length), np.float64, read)


def scattered(shape: Shape, positions: NDArray[np.int64], values: NDArray[Any]) -> LazyArray:
    """Zeros, but for `values` at the ascending flat `positions`."""

    def read(start: int, stop: int) -> NDArray[Any]:
        numbers = np.zeros(stop - start, values.dtype)
        inside = slice(*positions.searchsorted([start, stop]))
        numbers[positions[inside] - start] = values[inside]
        return numbers

    return LazyArray(shape, values.dtype, read)
