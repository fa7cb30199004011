"""Long cells and struct arrays of small plain arrays, parsed by numpy a window at a time.

Whatever is not a small, real, two-dimensional array or plain text ends a run, and goes to the general parser.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spikeio.containers.mat5 import codes
from spikeio.containers.mat5.streams import Stream
from spikeio.containers.stored_numbers import exactly
from spikeio.matlab import Char, Stack, Value
from spikeio.matlab.arrays import DTYPES

MIN_RECORDS = 64

_MAX_ITEM_BYTES = 512
_WINDOW_BYTES = (1 << 14, 1 << 21)

# Where things are in a nameless two-dimensional array, counted in 32-bit words from its tag.
_SIZE, _FLAGS, _ROWS, _COLUMNS, _DATA_TAG, _DATA_SIZE, _HEAD_WORDS = 1, 4, 8, 9, 12, 13, 14
_FIXED_AT = [2, 3, 6, 7, 10, 11]
_FIXED = [codes.UINT32, 8, codes.INT32, 8, codes.INT8, 0]
_DOUBLE_CLASS = 6

_TYPES = codes.NUMBER_TYPES | {codes.UTF8: "u1", codes.UTF16: "u2"}
_ITEM_SIZES = np.array([np.dtype(_TYPES[kind]).itemsize if kind in _TYPES else 0 for kind in range(32)])


class _Run(NamedTuple):
    """Consecutive arrays. The first four members have an entry for each."""

    form: NDArray[np.int64]  # class, logical flag, rows and columns, 16 bits or less each
    kind: NDArray[np.int64]
    data_at: NDArray[np.int64]
    end: NDArray[np.int64]
    window: NDArray[np.uint8]
    order: str


def read_columns(
    stream: Stream, order: str, records: int, fields: int, read_one: Callable[[], Value]
) -> list[Sequence[Value]]:
    """Each field's values in the next `records` records."""
    pieces: list[list[Sequence[Value]]] = [[] for _ in range(fields)]
    done, total = 0, records * fields
    window, patience = _WINDOW_BYTES[0], 1
    while done < total:
        stream.require(0)
        run = _scan(stream.peek(window), order, total - done)
        if count := len(run.form):
            for first in range(min(fields, count)):
                pieces[(done + first) % fields].append(_values(run, slice(first, None, fields)))
            stream.skip(int(run.end[-1]))
            done += count
            if done == total or run.end[-1] > window - 2 * _MAX_ITEM_BYTES:
                window = min(4 * window, _WINDOW_BYTES[1])
                continue
        # A scan costs as much as dozens of values, so scan ever more rarely where runs are short.
        window, patience = _WINDOW_BYTES[0], 1 if count >= MIN_RECORDS * fields else 2 * patience
        for _ in range(min(patience, total - done)):
            column = pieces[done % fields]
            if not column or not isinstance(column[-1], list):
                column.append([])
            assert isinstance(column[-1], list)
            column[-1].append(read_one())
            done += 1
    return [_joined(column) for column in pieces]


def _scan(data: memoryview, order: str, most: int) -> _Run:
    size = len(data) // 8 * 8
    window = np.zeros(size + 4 * _HEAD_WORDS, np.uint8)
    window[:size] = np.frombuffer(data, np.uint8, size)
    words = window.view(order + "u4")
    starts = 2 * np.flatnonzero(words[::2] == codes.MATRIX)
    starts = starts[(words[starts + _SIZE] == 0) | ((words[starts + 2] == codes.UINT32) & (words[starts + 3] == 8))]
    # Numbers can look like a tag, but then they lie inside an earlier array.
    ends = 4 * starts + 8 + words[starts + _SIZE]
    starts = starts[4 * starts >= np.maximum.accumulate(np.concatenate([[0], ends]))[:-1]][:most]

    head = np.lib.stride_tricks.sliding_window_view(words, _HEAD_WORDS)[starts].T
    declared, flags, rows, columns, tag, data_size = (
        head[at].astype(np.int64) for at in (_SIZE, _FLAGS, _ROWS, _COLUMNS, _DATA_TAG, _DATA_SIZE)
    )
    in_tag = tag > 0xFFFF
    kind, data_size = np.minimum(tag & 0xFFFF, len(_ITEM_SIZES) - 1), np.where(in_tag, tag >> 16, data_size)
    array_class = flags & codes.CLASS_MASK
    is_number = (array_class >= min(codes.NUMERIC_CLASSES)) & (array_class <= max(codes.NUMERIC_CLASSES))
    is_char = array_class == codes.CHAR
    is_logical = (flags & codes.LOGICAL) > 0
    plain = (
        (head[_FIXED_AT].T == _FIXED).all(axis=1)
        & (flags & codes.COMPLEX == 0)
        & (~is_logical | (is_number & (kind == codes.UINT8)))
        & (is_number & (kind < codes.UTF8) | is_char & ((kind >= codes.UTF8) | (kind == codes.UINT16)))
        & (_ITEM_SIZES[kind] > 0)
        & ((rows | columns) <= 0x7FFF)
        & (data_size == rows * columns * _ITEM_SIZES[kind])
        & (data_size <= np.where(in_tag, 4, _MAX_ITEM_BYTES))
        & (declared == 4 * _HEAD_WORDS - 8 + np.where(in_tag, 0, (data_size + 7) // 8 * 8))
    )
    is_blank = declared == 0
    end = 4 * starts + 8 + declared
    usable = (plain | is_blank) & (end <= size) & (4 * starts == np.concatenate([[0], end])[:-1])
    data_at = 4 * (starts + _HEAD_WORDS - in_tag)
    if len(texts := np.flatnonzero(usable & ~is_blank & (kind == codes.UTF8))):
        high = np.flatnonzero(window >= 0x80)
        usable[texts] = high.searchsorted(data_at[texts]) == high.searchsorted(data_at[texts] + data_size[texts])
    count = len(usable) if usable.all() else int(usable.argmin())
    form = np.where(is_blank, _DOUBLE_CLASS, flags & (codes.CLASS_MASK | codes.LOGICAL) | rows << 16 | columns << 32)
    return _Run(
        form[:count], np.where(is_blank, codes.DOUBLE, kind)[:count], data_at[:count], end[:count], window, order
    )


def _values(run: _Run, which: slice) -> Sequence[Value]:
    forms, kinds, data_at = run.form[which], run.kind[which], run.data_at[which]
    if (forms == forms[0]).all():
        return _stack(run, int(forms[0]), kinds, data_at)
    values: list[Any] = [None] * len(forms)
    by_form = np.argsort(forms, kind="stable")
    for members in np.split(by_form, np.flatnonzero(np.diff(forms[by_form])) + 1):
        stack = _stack(run, int(forms[members[0]]), kinds[members], data_at[members])
        for at, value in zip(members.tolist(), _listed(stack), strict=True):
            values[at] = value
    return values


def _stack(run: _Run, form: int, kinds: NDArray[np.int64], data_at: NDArray[np.int64]) -> Stack:
    """Arrays of one class and size. MATLAB stores each in the smallest type that holds its values."""
    array_class, shape = form & codes.CLASS_MASK, (form >> 16 & 0xFFFF, form >> 32)
    is_char = array_class == codes.CHAR
    dtype = DTYPES["uint16" if is_char else "logical" if form & codes.LOGICAL else codes.NUMERIC_CLASSES[array_class]]
    rows = np.empty((len(kinds), shape[0] * shape[1]), dtype)
    for kind in np.flatnonzero(np.bincount(kinds)).tolist() if rows.size else ():
        stored = run.window.view(run.order + _TYPES[kind])
        members = kinds == kind
        at = data_at[members, None] // stored.itemsize + np.arange(rows.shape[1])
        rows[members] = exactly(stored[at], dtype)
    return Stack(rows, shape, is_char)


def _listed(values: Sequence[Value]) -> Sequence[Value]:
    if not isinstance(values, Stack):
        return values
    if not values.rows.size:
        return [values[0]] * len(values)
    arrays = list(values.rows.reshape(len(values), *values.item_shape[::-1]).transpose(0, 2, 1))
    return [Char(units) for units in arrays] if values.is_char else arrays


def _joined(pieces: Sequence[Sequence[Value]]) -> Sequence[Value]:
    stacks = [piece for piece in pieces if isinstance(piece, Stack)]
    if len(stacks) == len(pieces) and len({(s.rows.dtype, s.item_shape, s.is_char) for s in stacks}) == 1:
        return Stack(np.concatenate([stack.rows for stack in stacks]), stacks[0].item_shape, stacks[0].is_char)
    return list(chain.from_iterable(map(_listed, pieces)))
