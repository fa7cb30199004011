"""The MATLAB functions that a condition may call. All are pure."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spikeio.matlab.arrays import DTYPES
from spikeio.trials.condition.arithmetic import (
    OPERATORS,
    PREFIXES,
    Binary,
    Value,
    cast,
    doubles,
    elementwise,
    exclusive_or,
    found_shape,
    one_number,
    require_fit,
    result_class,
    rounded,
    scalar,
    truth,
)
from spikeio.trials.condition.syntax import ConditionError


class Function(NamedTuple):
    run: Callable[..., Value]
    least: int = 1
    most: int = 1
    # The quoted options that may come last. The one given reaches `run` as `option`.
    options: tuple[str, ...] = ()


def _each(operation: Callable[[Value], Value], lowest: float = -np.inf) -> Function:
    def run(value: Value) -> Value:
        if (doubles(value) < lowest).any():
            raise ConditionError("the root or logarithm of a negative number is complex. A condition must be real.")
        return cast(operation(doubles(value)), result_class(value))

    return Function(run)


def _pair(operation: Binary) -> Function:
    return Function(operation, 2, 2)


def _constant(value: Value) -> Function:
    return Function(lambda: value, 0, 0)


def _axis(value: Value, dimension: Value | None = None) -> int:
    """The axis that MATLAB works along: the one asked for, else the first that is not 1 long."""
    if dimension is None:
        return int(value.shape[0] == 1)
    number = one_number(dimension, "a dimension")
    if number not in (1, 2):
        raise ConditionError(f"it asks for dimension {number:g}. Give 1 or 2.")
    return int(number) - 1


def _reduction(operation: Callable[..., Any], result: Callable[[Value], Any] = result_class) -> Function:
    def run(value: Value, dimension: Value | None = None, option: str = "") -> Value:
        if option or (dimension is None and value.shape == (0, 0)):
            value = value.reshape(-1, 1)
        return cast(operation(doubles(value), axis=_axis(value, dimension), keepdims=True), result(value))

    return Function(run, 1, 2, ("all",))


def _mean(value: Value, axis: int, keepdims: bool) -> Value:
    return np.asarray(value.sum(axis, keepdims=keepdims) / value.shape[axis])


def _median(value: Value, axis: int, keepdims: bool) -> Value:
    return np.asarray(np.median(value, axis, keepdims=keepdims)) if value.size else _mean(value, axis, keepdims)


def _any(value: Value, axis: int, keepdims: bool) -> Value:
    return np.asarray((np.abs(value) > 0).any(axis, keepdims=keepdims))  # NaN is passed over


def _extreme(pick: np.ufunc) -> Function:
    def run(value: Value, other: Value | None = None, dimension: Value | None = None) -> Value:
        if other is not None and dimension is None:
            return elementwise(pick)(value, other)
        if other is not None and other.size:
            raise ConditionError("min and max take a dimension only after [], as in max(codes, [], 1).")
        axis = _axis(value, dimension)
        return np.asarray(pick.reduce(value, axis, keepdims=True)) if value.shape[axis] else value

    return Function(run, 1, 3)


def _remainder(exact: Binary, a: Value, b: Value) -> Value:
    # With a fractional divisor MATLAB takes a quotient within round-off of a whole number as whole: mod(0.3, 0.1) is 0.
    quotient = a / b
    nearest = rounded(quotient)
    is_multiple = (b != np.floor(b)) & (np.abs(quotient - nearest) < np.finfo(float).eps * np.abs(nearest))
    return np.where(is_multiple, 0.0, exact(a, b))


def _mod(a: Value, b: Value) -> Value:
    return np.where(b == 0, a, _remainder(np.mod, a, b))


def _bits(value: Value) -> Value:
    if not ((value >= 0) & (value <= 2**53) & (value == np.floor(value))).all():
        raise ConditionError("bit functions take whole numbers from 0 to 2^53.")
    return value.astype(np.uint64)


def _bitwise(operation: Binary) -> Function:
    return _pair(elementwise(lambda a, b: doubles(operation(_bits(a), _bits(b)))))


def _bitshift(value: Value, places: Value) -> Value:
    require_fit(value, places)
    _bits(np.abs(doubles(places)))
    shifted = np.floor(_bits(doubles(value)) * 2.0 ** np.clip(doubles(places), -64, 64))
    if value.dtype.kind == "u":
        shifted %= 2.0 ** (8 * value.itemsize)
    if value.dtype.kind == "i" and (shifted > np.iinfo(value.dtype).max).any():
        raise ConditionError(f"bitshift overflows {value.dtype.name}. Wrap its input in double().")
    return cast(_bits(shifted), result_class(value))


def _bitget(value: Value, place: Value) -> Value:
    return np.asarray(np.floor(_bits(value) / 2.0 ** _bits(place - 1)) % 2)


def _find(value: Value, most: Value | None = None, option: str = "first") -> Value:
    found = np.flatnonzero(value.ravel("F")) + 1.0
    if most is not None:
        count = one_number(most, "the count in find")
        if count < 1 or not count.is_integer():
            raise ConditionError(f"find is asked for {count:g} matches. Give a whole number from 1.")
        kept = int(min(count, len(found)))
        found = found[:kept] if option == "first" else found[len(found) - kept :]
    return found.reshape(found_shape(value, len(found)))


def _size(value: Value, dimension: Value | None = None) -> Value:
    return np.array([value.shape], float) if dimension is None else scalar(value.shape[_axis(value, dimension)])


def _sort(value: Value, option: str = "ascend") -> Value:
    ascending = np.sort(value, _axis(value))
    return ascending if option == "ascend" else np.flip(ascending, _axis(value))


def _unique(value: Value) -> Value:
    distinct = np.unique(value, equal_nan=False)
    return distinct.reshape((1, -1) if value.shape[0] == 1 else (-1, 1)) if value.size else value


def _diff(value: Value) -> Value:
    if value.shape in ((0, 0), (1, 1)):
        return np.zeros((0, 0))
    return cast(np.diff(doubles(value), axis=_axis(value)), result_class(value))


def _dot(a: Value, b: Value) -> Value:
    if 1 not in a.shape or 1 not in b.shape or a.size != b.size:
        raise ConditionError("dot takes two vectors of one length.")
    return cast(doubles(a).reshape(1, -1) @ doubles(b).reshape(-1, 1), result_class(a, b))


def _sub2ind(size: Value, *subscripts: Value) -> Value:
    if size.size != len(subscripts):
        raise ConditionError("sub2ind takes a subscript for each length in its size.")
    index, stride = 1.0, 1.0
    for length, subscript in zip(doubles(size).ravel(), subscripts, strict=True):
        at = one_number(subscript, "a subscript of sub2ind")
        if not (1 <= at <= length and at.is_integer()):
            raise ConditionError(f"sub2ind is given {at:g}, which is no whole number from 1 to {length:g}.")
        index, stride = index + (at - 1) * stride, stride * length
    return scalar(index)


FUNCTIONS: dict[str, Function] = {
    **{name: Function(partial(cast, dtype=dtype)) for name, dtype in DTYPES.items()},
    "true": _constant(np.array([[True]])),
    "false": _constant(np.array([[False]])),
    "pi": _constant(scalar(np.pi)),
    **{name: _constant(scalar(float(name))) for name in ("Inf", "inf", "NaN", "nan")},
    "abs": _each(np.abs),
    "sign": _each(np.sign),
    "floor": _each(np.floor),
    "ceil": _each(np.ceil),
    "fix": _each(np.trunc),
    "round": _each(rounded),
    "exp": _each(np.exp),
    "sqrt": _each(np.sqrt, 0),
    "log": _each(np.log, 0),
    "log2": _each(np.log2, 0),
    "log10": _each(np.log10, 0),
    "mod": _pair(elementwise(_mod)),
    "rem": _pair(elementwise(partial(_remainder, np.fmod))),
    "power": _pair(OPERATORS[".^"]),
    "and": _pair(OPERATORS["&"]),
    "or": _pair(OPERATORS["|"]),
    "xor": _pair(exclusive_or),
    "not": Function(PREFIXES["~"]),
    "bitand": _bitwise(np.bitwise_and),
    "bitor": _bitwise(np.bitwise_or),
    "bitxor": _bitwise(np.bitwise_xor),
    "bitshift": _pair(_bitshift),
    "bitget": _pair(elementwise(_bitget)),
    "min": _extreme(np.fmin),
    "max": _extreme(np.fmax),
    "sum": _reduction(np.sum),
    "prod": _reduction(np.prod),
    "mean": _reduction(_mean, lambda value: value.dtype if value.dtype.kind == "f" else float),
    "median": _reduction(_median),
    "any": _reduction(_any, lambda value: bool),
    "all": _reduction(np.all, lambda value: bool),
    "cumsum": Function(lambda value: cast(np.cumsum(doubles(value), _axis(value)), result_class(value))),
    "diff": Function(_diff),
    "dot": _pair(_dot),
    "numel": Function(lambda value: scalar(value.size)),
    "length": Function(lambda value: scalar(max(value.shape) if value.size else 0)),
    "size": Function(_size, 1, 2),
    "nnz": Function(lambda value: scalar(float(np.count_nonzero(value)))),
    "isempty": Function(lambda value: truth(scalar(not value.size))),
    "isnan": Function(np.isnan),
    "isequal": _pair(lambda a, b: truth(scalar(np.array_equal(a, b)))),
    "ismember": _pair(lambda a, b: np.isin(doubles(a), doubles(b))),
    "find": Function(_find, 1, 2, ("first", "last")),
    "sort": Function(_sort, 1, 1, ("ascend", "descend")),
    "unique": Function(_unique),
    "flip": Function(lambda value: np.flip(value, _axis(value))),
    "flipud": Function(np.flipud),
    "fliplr": Function(np.fliplr),
    "sub2ind": Function(_sub2ind, 2, 9),
}
