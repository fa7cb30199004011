"""Checks of the numbers in one array. Each reads every value, a block at a time."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spikeio.matlab import Array, flat
from spikeio.matlab.paths import subscripts
from spikeio.validation.checks.subject import Offence, Subject, number, offences
from spikeio.validation.structure import Rule
from spikeio.wording import counted

BOUNDS = {
    "min": (operator.lt, "at least"),
    "above": (operator.le, "above"),
    "max": (operator.gt, "at most"),
    "below": (operator.ge, "below"),
}


def finite(array: Array, subject: Subject, rule: Rule) -> Iterator[Offence]:
    if array.dtype.kind == "f":
        yield from offences(array, lambda block, _: ~np.isfinite(block), lambda value, _: f"is {number(value)}")


def not_nan(array: Array, subject: Subject, rule: Rule) -> Iterator[Offence]:
    if array.dtype.kind == "f":
        yield from offences(array, lambda block, _: np.isnan(block), lambda *_: "is NaN")


def whole(array: Array, subject: Subject, rule: Rule) -> Iterator[Offence]:
    if array.dtype.kind == "f":
        yield from offences(
            array,
            lambda block, _: np.isinf(block) | (block != np.floor(block)),
            lambda value, _: f"is {number(value)}, not a whole number",
        )


def in_range(array: Array, subject: Subject, rule: Rule) -> Iterator[Offence]:
    bounds = [(*BOUNDS[name], rule[name]) for name in BOUNDS if name in rule]

    def offends(block: NDArray[Any], start: int) -> NDArray[np.bool_]:
        bad = np.zeros(block.size, bool)
        for beyond, _, bound in bounds:
            bad |= beyond(block, bound)
        if "column" in rule:
            bad &= np.arange(start, start + block.size) // array.shape[0] % array.shape[1] == rule["column"] - 1
        return bad

    allowed = " and ".join(f"{words} {number(bound)}" for _, words, bound in bounds)
    yield from offences(array, offends, lambda value, _: f"is {number(value)}, but must be {allowed}")


def _with_previous(
    array: Array, dimension: int | None, block: NDArray[Any], start: int
) -> tuple[NDArray[Any], NDArray[np.bool_] | bool]:
    """Each element's predecessor along `dimension`, and whether it has one."""
    stride = _stride(array, dimension)
    lacking = min(max(stride - start, 0), block.size)
    previous = np.concatenate(
        [block[:lacking], flat(array, max(start - stride, 0), max(start + block.size - stride, 0))]
    )
    if dimension is None:
        return previous, True  # the first element stands in for its own predecessor
    length = array.shape[dimension - 1] if dimension <= array.ndim else 1
    return previous, np.arange(start, start + block.size) // stride % length > 0


def _stride(array: Array, dimension: int | None) -> int:
    return math.prod(array.shape[: dimension - 1]) if dimension else 1


def non_decreasing(array: Array, subject: Subject, rule: Rule) -> Iterator[Offence]:
    dimension = rule.get("dimension")

    def offends(block: NDArray[Any], start: int) -> NDArray[np.bool_]:
        previous, has_previous = _with_previous(array, dimension, block, start)
        bad: NDArray[np.bool_] = (block < previous) & has_previous
        return bad & (block != rule["padding"]) & (previous != rule["padding"]) if "padding" in rule else bad

    def message(value: Any, at: int) -> str:
        before = at - _stride(array, dimension)
        earlier = number(flat(array, before, before + 1)[0])
        return f"is {number(value)}, less than the {earlier} before it at {subscripts(array.shape, before)}"

    yield from offences(array, offends, message)


def padding_last(array: Array, subject: Subject, rule: Rule) -> Iterator[Offence]:
    def offends(block: NDArray[Any], start: int) -> NDArray[np.bool_]:
        previous, has_previous = _with_previous(array, rule["dimension"], block, start)
        bad: NDArray[np.bool_] = (block != rule["padding"]) & (previous == rule["padding"]) & has_previous
        return bad

    yield from offences(array, offends, lambda value, _: f"is {number(value)}, after a {number(rule['padding'])}")


def is_index(values: NDArray[Any], highest: int) -> NDArray[np.bool_]:
    inside: NDArray[np.bool_] = (values >= 1) & (values <= highest)
    return inside & (values == np.floor(values)) if values.dtype.kind == "f" else inside


def index_into(array: Array, subject: Subject, rule: Rule) -> Iterator[Offence]:
    target = subject.context.sound_value((rule["field"],))
    rows = 2**31 if target is None else target.shape[0]

    def offends(block: NDArray[Any], _: int) -> NDArray[np.bool_]:
        bad = ~is_index(block, rows)
        return bad & (block == block) if rule.get("allowNaN") else bad

    def message(value: Any, _: int) -> str:
        if target is not None and value > rows:
            return f"is {number(value)}, but {rule['field']} has {counted(rows, 'row')}"
        return f"is {number(value)}, but rows of {rule['field']} are numbered 1, 2, 3, ..."

    yield from offences(array, offends, message)


def permutation(array: Array, subject: Subject, rule: Rule) -> Iterator[Offence]:
    values = flat(array)
    inside = is_index(values, values.size)
    repeated = np.ones(values.size, bool)
    repeated[np.unique(values, return_index=True)[1]] = False
    absent = np.setdiff1d(np.arange(1, values.size + 1), values)

    def message(value: Any, at: int) -> str:
        fault = "a second time" if inside[at] else f"not one of 1 to {values.size}"
        return f"is {number(value)}, {fault}, and {absent[0]} is missing"

    yield from offences(array, lambda block, start: (repeated | ~inside)[start : start + block.size], message)


def within(array: Array, subject: Subject, rule: Rule) -> Iterator[Offence]:
    index, limits = subject.partner(rule["index"]), subject.field(rule["limits"])
    if index is None or limits is None or index.size != array.size or limits.shape[1:] != (2,) or not limits.size:
        return
    edges, lowest, highest = subject.context.once(
        ("within", id(rule), array.dtype), lambda: _widened(limits, array.dtype, rule.get("tolerance", 0))
    )

    def offends(block: NDArray[Any], start: int) -> NDArray[np.bool_]:
        numbers = flat(index, start, start + block.size)
        rows = np.where(is_index(numbers, len(edges)), numbers, 0).astype(np.intp)
        bad: NDArray[np.bool_] = (block < lowest[rows]) | (block > highest[rows])
        bad &= np.isfinite(block)
        return bad

    def message(value: Any, at: int) -> str:
        row = int(flat(index, at, at + 1)[0])
        start, end = map(number, edges[row - 1])
        return f"is {number(value)}, but {rule['limits']}({row},:) runs from {start} to {end}"

    yield from offences(array, offends, message)


def _widened(limits: Array, dtype: np.dtype[Any], tolerance: float) -> tuple[NDArray[Any], ...]:
    """The limits, then their lowest and highest values by row number. Row 0 and unusable rows allow everything."""
    edges = np.asarray(limits)
    start, end = edges.astype(float).T
    precision = max((float(np.finfo(kind).eps) for kind in (dtype, edges.dtype) if kind.kind == "f"), default=0.0)
    slack = tolerance + 4 * precision * np.maximum(abs(start), abs(end))
    usable = start <= end
    lowest, highest = np.where(usable, start - slack, -np.inf), np.where(usable, end + slack, np.inf)
    return edges, np.r_[-np.inf, lowest], np.r_[np.inf, highest]
