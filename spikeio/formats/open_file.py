"""Keeping a file open for as long as a view, or any array taken from it, may still read."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack

from spikeio.errors import SpikeioError
from spikeio.formats.view import Numbers, View
from spikeio.matlab import Cell, LazyArray, Stack, Struct, Value


class OpenFile:
    """Closes on `close()`, or when the last array that reads from it is gone."""

    def __init__(self, name: str, resources: ExitStack) -> None:
        self._name = name
        self._resources: ExitStack | None = resources

    def close(self) -> None:
        resources, self._resources = self._resources, None
        if resources:
            resources.close()

    __del__ = close

    def attach(self, view: View) -> View:
        struct = self._tied(view.struct)
        assert isinstance(struct, Struct)
        attached = view.with_struct(struct)
        attached._close = self.close
        return attached

    def _tied(self, value: Value) -> Value:
        if isinstance(value, Cell):
            return Cell(self._all_tied(value.items), value.shape)
        if isinstance(value, Struct):
            return Struct.array(value.shape, {name: self._all_tied(column) for name, column in value.columns.items()})
        if not isinstance(value, LazyArray):
            return value

        def read(start: int, stop: int) -> Numbers:
            if self._resources is None:
                raise SpikeioError(
                    f"{self._name} is closed, and this array was still in it. "
                    "Call .load() on the data before the file closes, or use spikeio.read."
                )
            return value.read(start, stop)

        return LazyArray(value.shape, value.dtype, read)

    def _all_tied(self, values: Sequence[Value]) -> Sequence[Value]:
        return values if isinstance(values, Stack) else [self._tied(value) for value in values]
