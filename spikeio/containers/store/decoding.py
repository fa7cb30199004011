"""The records of the `structure` array as a workspace. Nothing in them is trusted, although their checksums matched."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from spikeio.containers.limits import MAX_DIMENSIONS, MAX_ELEMENTS, Damage, ValueCount, check_depth
from spikeio.containers.store import records
from spikeio.containers.store.sources import Read, SourceArray
from spikeio.matlab import Cell, Char, LazyArray, MatObject, Shape, Sparse, Stack, Struct, Subsystem, Value, Workspace
from spikeio.matlab.nesting import allow_deep_nesting
from spikeio.matlab.paths import field_location

# Where a value lies: its parent's place, a field name (None in a cell), and its position (None in a 1×1 struct).
# It is spelled out only for an error.
Place: TypeAlias = "tuple[Place, str | None, int | None] | None"


def spelled(place: Place) -> str:
    steps = []
    while place:
        place, name, index = place
        steps.append((name, index))
    text = ""
    for name, index in reversed(steps):
        if name is None:
            text += f"{{{(index or 0) + 1}}}"
        else:
            text = field_location(text if index is None else f"{text}({index + 1})", name)
    return text


class Decoder:
    """`guarded(read, place)` gives `read` with its failures turned into errors that name the place."""

    def __init__(
        self,
        numbers: Iterator[int],
        sources: Sequence[SourceArray],
        guarded: Callable[[Read, Place], Read],
        lazy: bool,
    ) -> None:
        self._numbers = numbers
        self._next = numbers.__next__
        self._sources = dict(enumerate(sources, 1))
        self._guarded = guarded
        self._lazy = lazy
        self._subsystems: list[Subsystem] = []
        self._values = ValueCount()

    def workspace(self) -> Workspace:
        allow_deep_nesting()
        variables: dict[str, Value] = {}
        global_names = []
        try:
            for _ in range(self._next()):
                self._values.add(1)
                name = self._new_name(variables)
                if self._next():
                    global_names.append(name)
                variables[name] = self._one((None, name, None), 0, self._lazy)
            for subsystem in self._subsystems:  # grows when one names another
                subsystem.content = self._one((None, "the data of its objects", None), 0, False)
        except StopIteration:
            raise _malformed("it ends too early") from None
        if next(self._numbers, None) is not None:
            raise _malformed("it goes on after the last value")
        return Workspace(variables, global_names=global_names, container="zarr")

    def _take(self, count: int, least: int, most: int) -> tuple[int, ...]:
        if not least <= count <= most:
            raise _malformed("a name or size has an impossible length")
        numbers = tuple(itertools.islice(self._numbers, count))
        if len(numbers) < count or (numbers and min(numbers) < 0):
            raise _malformed("a name or size is cut short or negative")
        return numbers

    def _text(self) -> str:
        units = self._take(self._next(), 0, records.LONGEST_NAME)
        if max(units, default=0) > 0xFFFF:
            raise _malformed("a name is not UTF-16")
        return np.array(units, "<u2").tobytes().decode("utf-16-le", "surrogatepass")

    def _new_name(self, taken: dict[str, Any]) -> str:
        if (name := self._text()) in taken:
            raise _malformed(f"the name {name!r} comes twice")
        return name

    def _shape(self) -> Shape:
        shape = self._take(self._next(), 2, MAX_DIMENSIONS)
        if (len(shape) > 2 and shape[-1] == 1) or math.prod(filter(None, shape)) > MAX_ELEMENTS:
            raise _malformed("a size is impossible")
        return shape

    def _one(self, place: Place, depth: int, lazy: bool) -> Value:
        found = self._record(place, depth, lazy, 1)
        assert not isinstance(found, Stack)
        return found

    def _sequence(self, count: int, parent: Place, name: str | None, depth: int, lazy: bool) -> Sequence[Value]:
        self._values.add(count)
        values: list[Value] = []
        for index in range(count):
            place = (parent, name, index if name is None or count > 1 else None)
            found = self._record(place, depth, lazy, 1 if index else count)
            if isinstance(found, Stack):
                return found
            values.append(found)
        return values

    def _record(self, place: Place, depth: int, lazy: bool, run: int) -> Value | Stack:
        """One value, or all `run` values of a cell or of a struct's field at once."""
        check_depth(depth)
        kind, shape = self._next(), self._shape()
        if kind == records.ARRAYS:
            return self._arrays(shape, place, lazy, run)
        if kind == records.CELL:
            return Cell(self._sequence(math.prod(shape), place, None, depth + 1, lazy), shape)
        if kind == records.STRUCT:
            columns: dict[str, Sequence[Value]] = {}
            for _ in range(self._next()):
                name = self._new_name(columns)
                columns[name] = self._sequence(math.prod(shape), place, name, depth + 1, lazy)
            return Struct.array(shape, columns)
        if kind == records.SPARSE:
            return _sparse(shape, [self._sparse_part(place) for _ in range(3)])
        if kind == records.OBJECT:
            return self._object(shape, place, depth)
        raise _malformed(f"there is no kind of value numbered {kind}")

    def _arrays(self, shape: Shape, place: Place, lazy: bool, run: int) -> Value | Stack:
        class_number, count, source_number = self._next(), self._next(), self._next()
        dtype, source, size = records.DTYPES.get(class_number), self._sources.get(source_number), math.prod(shape)
        if dtype is None or count not in (1, run) or (size and not source) or size * count > MAX_ELEMENTS:
            raise _malformed(f"the record of {spelled(place)} is impossible")
        is_char = class_number == records.CHAR
        if not source or not size:
            elements: NDArray[Any] = np.empty(0, dtype)
        else:
            read = self._guarded(source.take(shape if count == 1 else (size * count, 1), dtype), place)
            if lazy and count == 1 and not is_char and source.path != records.SMALL_POOL:
                return LazyArray(shape, dtype, read)
            elements = read(0, size * count)
        if count > 1:
            return Stack(elements.reshape(count, size), shape, is_char)
        array = elements.reshape(shape, order="F")
        return Char(array) if is_char else array

    def _sparse_part(self, place: Place) -> object:
        return self._arrays(self._shape(), place, False, 1) if self._next() == records.ARRAYS else None

    def _object(self, shape: Shape, place: Place, depth: int) -> MatObject:
        kind = records.OBJECT_KINDS.get(self._next())
        class_name, type_system, number = self._text(), self._text(), self._next()
        if not kind or not 0 <= number <= len(self._subsystems) + 1:
            raise _malformed(f"the record of {spelled(place)} is impossible")
        self._values.add(1)
        if number > len(self._subsystems):
            self._subsystems.append(Subsystem(Struct({})))
        subsystem = self._subsystems[number - 1] if number else None
        return MatObject(kind, class_name, shape, self._one(place, depth + 1, False), type_system, subsystem)


def _sparse(shape: Shape, parts: Sequence[object]) -> Sparse:
    arrays = [part.ravel("F") for part in parts if isinstance(part, np.ndarray)]
    if len(arrays) == 3 and len(shape) == 2:
        starts, rows, data = arrays
        if (
            starts.dtype == rows.dtype == np.int64
            and data.dtype.kind in "fcb"
            and len(starts) == shape[1] + 1
            and starts[0] == 0
            and starts[-1] == len(rows) == len(data)
            and np.all(starts[:-1] <= starts[1:])
            and np.all((rows >= 0) & (rows < shape[0]))
        ):
            return Sparse(shape, starts, rows, data)
    raise _malformed("the parts of a sparse matrix do not fit together")


def _malformed(cause: str) -> Damage:
    return Damage(f"its list of values is malformed ({cause})")
