"""Finding and replacing the objects inside values."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from spikeio.matlab import Cell, MatObject, Stack, Struct, Value


def objects_in(values: Iterable[Value]) -> Iterator[MatObject]:
    """Every object and handle in `values`, those inside other objects' payloads included."""
    pending = [values]
    while pending:
        items = pending.pop()
        if isinstance(items, Stack):
            continue
        for value in items:
            if isinstance(value, Cell):
                pending.append(value.items)
            elif isinstance(value, Struct):
                pending += value.columns.values()
            elif isinstance(value, MatObject):
                yield value
                pending.append([value.payload])


def with_children(value: Value, changed: Callable[[Value], Value]) -> Value:
    """A cell or struct with `changed` applied to each item. Other values come back as they are."""
    if isinstance(value, Cell):
        return Cell(_each(value.items, changed), value.shape)
    if isinstance(value, Struct):
        return Struct.array(value.shape, {name: _each(column, changed) for name, column in value.columns.items()})
    return value


def _each(items: Sequence[Value], changed: Callable[[Value], Value]) -> Sequence[Value]:
    # Only uint32 arrays can be references.
    if isinstance(items, Stack) and items.rows.dtype != np.uint32:
        return items
    return [changed(item) for item in items]
