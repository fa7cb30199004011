"""What a check is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from spikeio.matlab import ARRAY_TYPES, Array, Cell, Struct, Value, ValuePath, blocks
from spikeio.matlab.paths import subscripts
from spikeio.validation.axes import Axes
from spikeio.validation.structure import Rule

T = TypeVar("T")


class Offence(NamedTuple):
    message: str
    subscripts: str = ""
    # Set when the offending value is one of the subject's cells.
    cell: int | None = None


@dataclass
class Context:
    """The data set around the value being checked."""

    struct: Struct
    file_name: str | None
    # Values that failed a structural keyword. No check sees them.
    broken: set[ValuePath] = field(default_factory=set)
    axes: Axes = field(default_factory=Axes)
    _memory: dict[object, Any] = field(default_factory=dict)

    def sound_value(self, path: ValuePath) -> Value | None:
        value: Value = self.struct
        for step in path:
            if isinstance(value, Cell) and isinstance(step, int) and step < len(value):
                value = value[step]
            elif isinstance(value, Struct) and (step in value if isinstance(step, str) else step < value.size):
                value = value[step] if isinstance(step, str) else value.element(step)
            else:
                return None
        if self.broken and any(path[:end] in self.broken for end in range(1, len(path) + 1)):
            return None
        return value

    def once(self, key: object, compute: Callable[[], T]) -> T:
        """For rules that report different faults of one analysis."""
        if key not in self._memory:
            self._memory[key] = compute()
        result: T = self._memory[key]
        return result


class Subject(NamedTuple):
    value: Value
    path: ValuePath
    context: Context

    def field(self, name: str) -> Array | None:
        """Another field of the data set, if it is a sound array of real numbers."""
        return real_array(self.context.sound_value((name,)))

    def partner(self, name: str) -> Array | None:
        """What another field holds in the subject's own cell, such as trial{3} for time{3}."""
        own, other = (self.context.sound_value(path) for path in (self.path[:1], (name,)))
        if isinstance(own, Cell) and isinstance(other, Cell) and len(own) != len(other):
            return None
        return real_array(self.context.sound_value((name, *self.path[1:])))

    def partner_name(self, name: str) -> str:
        return name + "".join(f"{{{step + 1}}}" for step in self.path[1:] if isinstance(step, int))


Check = Callable[[Subject, Rule], Iterator[Offence]]
ArrayCheck = Callable[[Array, Subject, Rule], Iterator[Offence]]


def real_array(value: Value | None) -> Array | None:
    return value if isinstance(value, ARRAY_TYPES) and value.dtype.kind in "fiub" else None


def number(value: Any) -> str:
    """A numpy scalar as MATLAB would spell it, with all the digits that tell it from its neighbours."""
    if isinstance(value, (float, np.floating)):
        return str(value).removesuffix(".0").replace("nan", "NaN").replace("inf", "Inf")
    return str(int(value))


def offences(
    array: Array, offends: Callable[[NDArray[Any], int], NDArray[np.bool_]], message: Callable[[Any, int], str]
) -> Iterator[Offence]:
    """One offence for all elements that offend. Both functions also get the flat position of their first argument."""
    first, count, start = None, 0, 0
    for block in blocks(array):
        bad = offends(block, start)
        if found := int(np.count_nonzero(bad)):
            first = first or (block[at := int(bad.argmax())], start + at)
            count += found
        start += block.size
    if first:
        repeats = f" (the first of {count:,} such values)" if count > 1 else ""
        yield Offence(message(*first) + repeats, subscripts(array.shape, first[1]))
