"""Changing the class of numbers without changing one of them, and between seconds and ticks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from spikeio.errors import SpikeioError


def exactly(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any] | None:
    """`values` in another class, or None if that would change any."""
    wanted = np.dtype(dtype)
    if values.dtype == wanted or not values.size:
        return values.astype(wanted, copy=False)
    if wanted.kind in "iu":
        # Python compares integers with floats exactly; numpy would round the integer first.
        low, high = (np.asarray(end).item() for end in (values.min(), values.max()))
        if not np.iinfo(wanted.name).min <= low <= high <= np.iinfo(wanted.name).max:
            return None
    with np.errstate(invalid="ignore", over="ignore"):
        try:
            cast = values.astype(wanted)
        except (ValueError, OverflowError):
            return None
        if values.dtype.kind in "iu" and wanted.kind == "f" and float(cast.max()) > np.iinfo(values.dtype).max:
            return None
        same = (cast.astype(values.dtype) == values) | ((cast != cast) & (values != values))
    return cast if same.all() else None


def joined(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """One array of all values, as Python numbers if no class holds them all (fractions beside 64-bit integers)."""
    filled = [array for array in arrays if array.size]
    if not filled:
        return np.empty(0, arrays[0].dtype if arrays else np.float64)
    for dtype in (np.result_type(*{array.dtype for array in filled}), np.uint64, np.int64):
        cast = [each for array in filled if (each := exactly(array, dtype)) is not None]
        if len(cast) == len(filled):
            return np.concatenate(cast)
    return np.concatenate([array.astype(object) for array in filled])


def split(values: NDArray[Any], counts: Sequence[int] | NDArray[Any]) -> list[NDArray[Any]]:
    return np.split(values, np.cumsum(counts, dtype=np.int64))[:-1]


def checked_rate(rate: float | None) -> float | None:
    if rate is not None and not 0 < rate < math.inf:
        raise SpikeioError(f"The timestamps per second must be a number above 0, not {rate}.")
    return None if rate is None else float(rate)


def ticks_of(seconds: Sequence[NDArray[Any]], rate: float | None, notes: list[str]) -> tuple[list[NDArray[Any]], float]:
    """Ticks and their rate. They are whole only if every time lies on the clock's grid: no spike is moved."""
    if rate is None:
        notes.append(
            "The clock rate is not known, so timestamp holds seconds (1 tick per second). "
            "Give --timestamps-per-second to get ticks."
        )
        return [np.asarray(times, np.float64) for times in seconds], 1.0
    ticks = [times.astype(np.float64) * rate for times in seconds]
    whole = [np.rint(each) for each in ticks]
    dtype = np.int64 if any((each < 0).any() for each in whole) else np.uint64
    # pynapple and text files round seconds to 9 decimals.
    slack = min(1e-9 * rate, 0.01)
    if all(
        ((abs(near - each) <= slack + 4 * np.spacing(abs(each))) & (abs(near) < 2.0**63)).all()
        for near, each in zip(whole, ticks, strict=True)
    ):
        return [each.astype(dtype) for each in whole], rate
    if rate != 1:
        notes.append(f"Some spikes lie between the ticks of a clock of {rate:.10g} Hz, so timestamp holds fractions.")
    return ticks, rate
