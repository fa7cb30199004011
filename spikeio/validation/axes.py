"""The x-axes keyword: dimensions with equal names have equal lengths."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from spikeio.matlab import Value, ValuePath, size_text
from spikeio.validation.codes import LENGTH_MISMATCH, CodeInfo
from spikeio.validation.faults import Fault
from spikeio.validation.structure import Declaration
from spikeio.wording import counted

_NOUNS = {"lfplabel": ("LFP channel", None), "freq": ("frequency", "frequencies")}


class Axis(NamedTuple):
    """`name[:part][?]`. Parts of one axis may differ; a name without a part must match one of them."""

    name: str
    part: str
    may_be_empty: bool


@cache
def parse_axis(text: str) -> Axis:
    name, _, part = text.removesuffix("?").partition(":")
    return Axis(name, part, text.endswith("?"))


class _Seen(NamedTuple):
    path: ValuePath
    part: str
    length: int
    # Shown in messages where the length alone would not say which dimension is meant.
    shape: tuple[int, ...] | None


@dataclass
class Axes:
    faults: list[Fault] = field(default_factory=list)
    # The axes that are declared outside any cell. Every other axis has a length of its own in each cell.
    shared: set[str] = field(default_factory=set)
    _lengths: dict[tuple[str, ValuePath], list[int]] = field(default_factory=dict)

    def lengths(self, name: str, cell: int) -> list[int]:
        """The lengths of an axis in one cell: one for each part, and none when nothing sound declares it."""
        return self._lengths.get((name, () if name in self.shared else (cell,)), [])


def solve(
    declarations: list[Declaration],
    sound_value: Callable[[ValuePath], Value | None],
    codes: Mapping[str, CodeInfo],
    name_of: Callable[[ValuePath], str],
) -> Axes:
    """`codes` names the finding for an axis. Cells of a field that has the wrong number of them are not compared."""
    axes = Axes()
    inner = [d for d in declarations if any(isinstance(step, int) for step in d.paths[0])]
    outer = [d for d in declarations if d not in inner]
    axes.shared = {parse_axis(text).name for declaration in outer for text in declaration.argument if text}
    settled: dict[tuple[str, ValuePath], dict[str, _Seen]] = {}
    for level in (outer, inner):
        misfits = {fault.path for fault in axes.faults}
        sightings: dict[tuple[str, ValuePath], list[_Seen]] = {}
        for declaration in level:
            for name, seen in _sightings(declaration, sound_value):
                if seen.path[:1] not in misfits:
                    cells = () if name in axes.shared else tuple([s for s in seen.path if isinstance(s, int)])
                    sightings.setdefault((name, cells), []).append(seen)
        for key, group in sightings.items():
            standards = settled[key] = _standards(group) | settled.get(key, {})
            axes._lengths[key] = [seen.length for seen in standards.values()]
            for seen in group:
                allowed = [standards[seen.part]] if seen.part else list(standards.values())
                if all(seen.length != standard.length for standard in allowed):
                    axes.faults.append(_mismatch(key[0], seen, allowed[0], codes, name_of))
    return axes


def _sightings(
    declaration: Declaration, sound_value: Callable[[ValuePath], Value | None]
) -> Iterator[tuple[str, _Seen]]:
    named = [(dimension, parse_axis(text)) for dimension, text in enumerate(declaration.argument) if text]
    is_vector = len(declaration.argument) == 1
    for path in declaration.paths:
        if (value := sound_value(path)) is None:
            continue
        shape = value.shape
        for dimension, axis in named:
            if not (axis.may_be_empty and 0 in shape):
                length = math.prod(shape) if is_vector else shape[dimension] if dimension < len(shape) else 1
                yield axis.name, _Seen(path, axis.part, length, None if is_vector else shape)


def _standards(group: list[_Seen]) -> dict[str, _Seen]:
    """For each part, the first value with the commonest length, so that the odd one out is blamed."""
    standards: dict[str, _Seen] = {}
    for part in dict.fromkeys(seen.part for seen in group if seen.part) or ("",):
        members = [seen for seen in group if seen.part == part]
        standards[part] = members[0]
        if any(seen.length != members[0].length for seen in members):
            votes = Counter(seen.length for seen in group if seen.part in (part, "") or len(members) == 2)
            standards[part] = max(members, key=lambda seen: votes[seen.length])
    return standards


def _mismatch(
    axis: str, seen: _Seen, standard: _Seen, codes: Mapping[str, CodeInfo], name_of: Callable[[ValuePath], str]
) -> Fault:
    amount = counted(seen.length, *_NOUNS.get(axis, (axis, None)))
    size = f" (its size is {size_text(seen.shape)})" if seen.shape else ""
    message = f"has {amount}{size}, but {name_of(standard.path)} has {standard.length:,}"
    return Fault(codes.get(axis, LENGTH_MISMATCH), seen.path, message)
