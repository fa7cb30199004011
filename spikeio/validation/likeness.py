"""Which values a schema cannot tell apart, so that one pass through jsonschema can judge 10,000 cells."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from spikeio.matlab import ARRAY_TYPES, Cell, Char, Sparse, Struct, Value, class_of
from spikeio.validation.documents import Schema, subschemas

_BOUNDS = ("const", "enum", "minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum")
_SEES_ANYTHING = frozenset(
    {"additionalProperties", "multipleOf", "patternProperties", "unevaluatedProperties", "uniqueItems"}
)


@dataclass(frozen=True)
class Sight:
    """What a schema can see: the content of the keys `names` (None for all), and lengths up to `longest`."""

    names: frozenset[str] | None
    longest: float
    # The keys of which it asks only whether they are there.
    required: frozenset[str] = frozenset()

    def sees(self, name: str) -> bool:
        return self.names is None or name in self.names

    def mentions(self, name: str) -> bool:
        return self.sees(name) or name in self.required

    def likeness(self, value: Value) -> Hashable:
        """Equal for two values only when the schema gives both the same verdict, in the same places."""
        longest = self.longest
        size = tuple([length if length < longest else longest for length in value.shape])
        if isinstance(value, ARRAY_TYPES):
            return value.dtype, size
        if isinstance(value, Char):
            return "char", size, self.sees("text") and value.text
        if isinstance(value, Cell):
            return "cell", size, self.sees("cells") and tuple(map(self.likeness, value))
        if isinstance(value, Struct):
            seen = value.columns if self.sees("fields" if value.size == 1 else "elements") else {}
            inner = [tuple(map(self.likeness, column)) for name, column in seen.items() if self.sees(name)]
            return "struct", size, tuple(value.columns), tuple(inner)
        return class_of(value), size, isinstance(value, Sparse) and value.dtype.str


_SIGHTS: dict[int, tuple[Schema, Sight]] = {}


def sight_of(schema: Schema) -> Sight:
    if id(schema) not in _SIGHTS:
        _SIGHTS[id(schema)] = schema, _measure(schema)
    return _SIGHTS[id(schema)][1]


def _measure(root: Schema) -> Sight:
    names: set[str] = set()
    required: set[str] = set()
    constants: list[Any] = [1]
    for schema in subschemas(root):
        constants += [schema[keyword] for keyword in _BOUNDS if keyword in schema]
        names.update(schema.get("properties", ()))
        required.update(schema.get("required", ()))
        if _SEES_ANYTHING & schema.keys():
            return Sight(None, math.inf)
    for constant in constants:
        if isinstance(constant, list):
            constants += constant
        elif isinstance(constant, dict):
            return Sight(None, math.inf)
    longest = max(number for number in constants if isinstance(number, (int, float))) + 1
    return Sight(frozenset(names), longest, frozenset(required))
