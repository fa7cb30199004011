"""A workspace as the records of the `structure` array, and the list of what goes into which other array.

No bulk data is read here, so that every array's size is known before its first chunk is written.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spikeio.containers.limits import MAX_DIMENSIONS, MAX_ELEMENTS, MAX_VALUES
from spikeio.containers.runs import as_stack
from spikeio.containers.store import records
from spikeio.containers.store.fields import NamedField
from spikeio.errors import OutputError
from spikeio.matlab import Array, Cell, Char, MatObject, Shape, Sparse, Struct, Subsystem, Value, Workspace, size_text
from spikeio.matlab.arrays import ARRAY_TYPES, is_complex, matlab_shape
from spikeio.matlab.nesting import MAX_DEPTH, allow_deep_nesting

# A reader loads the small pool when it opens the store.
_SMALL_VALUE_BYTES = 16 << 10
_SMALL_POOL_BYTES = 16 << 20

_KIND_NUMBERS = {kind: number for number, kind in records.OBJECT_KINDS.items()}


@dataclass(eq=False)
class DataSource:
    """An array that values take their elements from: a pool of unsigned words, or a named field's."""

    path: str
    number: int
    named: NamedField | None = None
    word_bytes: int = 1
    nbytes: int = 0


class Encoding:
    def __init__(self, workspace: Workspace, named: Sequence[NamedField]) -> None:
        self.numbers: list[int] = []
        self.sources: dict[str, DataSource] = {}
        # In the order of the workspace, which is the order in which a MAT file is read fastest.
        self.pieces: list[tuple[DataSource, Array]] = []
        # Those of `named` that were met. A value that lies in a `Stack` is a new object each time, and never is.
        self.named: set[NamedField] = set()
        self._waiting: dict[int, list[NamedField]] = {}
        for field in reversed(named):
            self._waiting.setdefault(id(field.value), []).append(field)
        self._subsystems: dict[Subsystem, int] = {}
        self._value_count = 0
        self._variable = ""
        allow_deep_nesting()
        self._workspace(workspace)

    def _workspace(self, workspace: Workspace) -> None:
        self.numbers.append(len(workspace))
        for self._variable, value in workspace.items():
            self._text(self._variable)
            self.numbers.append(int(self._variable in workspace.global_names))
            self._value(value, 0)
        written = 0
        while written < len(self._subsystems):  # one may name another
            self._value(list(self._subsystems)[written].content, 0)
            written += 1

    def _text(self, text: str) -> None:
        units = text.encode("utf-16-le", "surrogatepass")
        if len(units) // 2 > records.LONGEST_NAME:
            raise self._past_limit(f"a name has more than {records.LONGEST_NAME:,} characters")
        self.numbers.append(len(units) // 2)
        self.numbers += np.frombuffer(units, "<u2").tolist()

    def _head(self, kind: int, shape: Shape, count: int = 1) -> None:
        shape = shape if len(shape) == 2 else matlab_shape(shape)
        self.numbers += (kind, len(shape), *shape)
        self._value_count += count
        if self._value_count > MAX_VALUES or len(self.numbers) > records.MAX_NUMBERS - 3:
            raise self._past_limit(f"a store holds at most {MAX_VALUES:,} cells and fields")
        if len(shape) > MAX_DIMENSIONS or math.prod(filter(None, shape)) > MAX_ELEMENTS:
            raise self._past_limit(f"no array can have the size {size_text(shape)}")

    def _past_limit(self, cause: str) -> OutputError:
        """What a reader would refuse is never written."""
        return OutputError(f"{self._variable[:63]} is past a limit: {cause}. Save the data without this part.")

    def _value(self, value: Value, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._past_limit(f"cells and structs nest more than {MAX_DEPTH:,} levels deep")
        if waiting := self._waiting.get(id(value)):
            self._named(waiting.pop(), depth)
        elif isinstance(value, ARRAY_TYPES):
            self._arrays(value, value.shape)
        elif isinstance(value, Char):
            self._arrays(value.units, value.shape, is_char=True)
        elif isinstance(value, Cell):
            self._head(records.CELL, value.shape)
            self._sequence(value.items, depth + 1)
        elif isinstance(value, Struct):
            self._head(records.STRUCT, value.shape)
            self.numbers.append(len(value.columns))
            for name, column in value.columns.items():
                self._text(name)
                self._sequence(column, depth + 1)
        elif isinstance(value, Sparse):
            self._head(records.SPARSE, value.shape)
            starts, rows = (np.asarray(part, np.int64) for part in (value.column_starts, value.row_indices))
            for part in (starts, rows, value.data):
                self._arrays(part, (len(part), 1))
        else:
            self._object(value, depth)

    def _sequence(self, values: Sequence[Value], depth: int) -> None:
        if stack := as_stack(values):
            self._arrays(stack.rows.T, stack.item_shape, count=len(stack), is_char=stack.is_char)
        else:
            for value in values:
                self._value(value, depth)

    def _object(self, value: MatObject, depth: int) -> None:
        self._head(records.OBJECT, value.shape)
        self.numbers.append(_KIND_NUMBERS[value.kind])
        self._text(value.class_name)
        self._text(value.type_system)
        self.numbers.append(
            self._subsystems.setdefault(value.subsystem, len(self._subsystems) + 1) if value.subsystem else 0
        )
        self._value(value.payload, depth + 1)

    def _named(self, field: NamedField, depth: int) -> None:
        self.named.add(field)
        if field.is_cell:
            self._head(records.CELL, field.value.shape)
        source = self._source(field.array_path, field) if field.nbytes else None
        for item in field.items:
            if isinstance(item, ARRAY_TYPES):
                self._arrays(item, item.shape, source=source)
            else:
                self._value(item, depth + 1)

    def _arrays(
        self, data: Array, shape: Shape, *, count: int = 1, is_char: bool = False, source: DataSource | None = None
    ) -> None:
        """`count` arrays of size `shape`, whose flat elements follow each other in `data`."""
        self._head(records.ARRAYS, shape, count)
        number = 0
        if nbytes := data.nbytes:
            source = source or self._pool(data)
            source.nbytes += nbytes
            self.pieces.append((source, data))
            number = source.number
        self.numbers += (records.CHAR if is_char else records.CLASS_NUMBERS[data.dtype], count, number)

    def _pool(self, data: Array) -> DataSource:
        small = self.sources.get(records.SMALL_POOL)
        if data.nbytes <= _SMALL_VALUE_BYTES and (not small or small.nbytes < _SMALL_POOL_BYTES):
            return small or self._source(records.SMALL_POOL)
        word_bytes = data.dtype.itemsize // (2 if is_complex(data.dtype) else 1)
        return self._source(f"pool/bits{8 * word_bytes}", word_bytes=word_bytes)

    def _source(self, path: str, named: NamedField | None = None, word_bytes: int = 1) -> DataSource:
        if path not in self.sources:
            self.sources[path] = DataSource(path, len(self.sources) + 1, named, word_bytes)
        return self.sources[path]
