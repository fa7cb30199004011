"""Finds the structs that look like a known format, wherever in a file they sit."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence

from spikeio.matlab import Cell, Stack, Struct, Value, ValuePath, value_at
from spikeio.matlab.paths import is_unset
from spikeio.validation.likeness import sight_of
from spikeio.validation.registry import FormatSchema
from spikeio.validation.structure import fits


def struct_at(variables: Mapping[str, Value], path: ValuePath, required: Collection[str] = ()) -> Struct:
    """The struct at `path`. An element of a struct array comes without its unset fields, except the `required`."""
    struct = value_at(variables, path)
    assert isinstance(struct, Struct)
    if path and isinstance(path[-1], int) and isinstance(value_at(variables, path[:-1]), Struct):
        return Struct({name: value for name, value in struct.fields.items() if name in required or not is_unset(value)})
    return struct


class Finder:
    def __init__(self, formats: Mapping[str, Sequence[FormatSchema]]) -> None:
        self._newest = {name: versions[-1] for name, versions in formats.items()}
        self._signatures = {name: schema.signature for name, schema in self._newest.items() if schema.signature}
        self._verdicts: dict[tuple[str, Hashable], bool] = {}

    def find(self, variables: Mapping[str, Value]) -> Iterator[tuple[ValuePath, list[str]]]:
        """Each data set with the formats that it looks like, in the file's order. None is sought inside another."""
        loose = Struct(variables)
        formats = self._formats(loose)
        if formats:
            yield (), formats
        taken = {name for format in formats for name in self._newest[format].fields}
        pending: list[tuple[ValuePath, Value]] = [
            ((n,), v) for n, v in reversed(loose.fields.items()) if n not in taken
        ]
        while pending:
            path, value = pending.pop()
            if isinstance(value, Struct) and value.size == 1 and (formats := self._formats_at(variables, path, value)):
                yield path, formats
            else:
                pending += reversed([((*path, *steps), inner) for steps, inner in self._inside(value)])

    def _inside(self, value: Value) -> Iterator[tuple[ValuePath, Value]]:
        if isinstance(value, Cell) and not isinstance(value.items, Stack):
            yield from (((index,), item) for index, item in enumerate(value) if isinstance(item, (Cell, Struct)))
        elif isinstance(value, Struct) and value.size == 1:
            yield from (((name,), item) for name, item in value.fields.items() if isinstance(item, (Cell, Struct)))
        elif isinstance(value, Struct):
            lists = [column for column in value.columns.values() if not isinstance(column, Stack)]
            nests = any(isinstance(item, (Cell, Struct)) for column in lists for item in column)
            if nests or self._worth_a_look(value):
                yield from (((index,), value.element(index)) for index in range(value.size))

    def _worth_a_look(self, struct: Struct) -> list[str]:
        """The formats whose signature names one of the struct's fields."""
        return [
            name for name, schema in self._signatures.items() if any(map(sight_of(schema).mentions, struct.columns))
        ]

    def _formats_at(self, variables: Mapping[str, Value], path: ValuePath, whole: Struct) -> list[str]:
        """An element that was never filled in is no data set, but one that was half filled in is a broken one."""
        if not self._worth_a_look(whole):
            return []
        struct = struct_at(variables, path)
        return self._formats(struct) or (self._formats(whole) if self._worth_a_look(struct) else [])

    def _formats(self, struct: Struct) -> list[str]:
        formats = []
        for name in self._worth_a_look(struct):
            key = name, sight_of(self._signatures[name]).likeness(struct)
            if key not in self._verdicts:
                self._verdicts[key] = fits(self._signatures[name], struct)
            formats += [name] if self._verdicts[key] else []
        return formats
