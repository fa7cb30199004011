"""Keeping some spikes, units or trials of a struct, with every field that runs over them in step.

The schema says what its own fields run over. A lab's field is known by its `...dimord`, or else by its length.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

from spikeio.containers.layout import FieldLayout
from spikeio.errors import SpikeioError
from spikeio.formats.choices import Positions
from spikeio.formats.indexing import can_take, take
from spikeio.formats.view import element_count
from spikeio.matlab import Cell, Char, Struct, Value, describe, is_empty
from spikeio.matlab.arrays import padded
from spikeio.validation.fields import field_axes
from spikeio.validation.registry import format_schema
from spikeio.wording import counted

FIELDTRIP = "fieldtrip-spike"

# For each per-spike field, every unit's spike axis; None where the unit's array is empty.
SpikeAxes: TypeAlias = dict[str, list[int | None]]

# What a dimord calls our axes.
_DIMORD_WORDS = {"unit": ("chan", "{chan}"), "trial": ("rpt", "{rpt}", "trial")}


def standard_layouts(format: str, struct: Struct) -> dict[str, FieldLayout]:
    return {layout.name: layout for layout in field_axes(format_schema(format), struct)}


def lab_fields(format: str, struct: Struct) -> dict[str, Value]:
    """The fields that the schema does not know."""
    known = format_schema(format).fields
    return {name: value for name, value in struct.fields.items() if name not in known}


def spike_counts(struct: Struct, along: str) -> list[int]:
    cell = struct.get(along)
    return [element_count(item) for item in cell] if isinstance(cell, Cell) else []


def take_spikes(struct: Struct, indices: Sequence[Positions], *, along: str | None = None) -> tuple[Struct, list[str]]:
    """Keep spikes `indices[u]` of each unit u, in every per-spike field. The notes name what was left uncut.

    The indices point into the field `along`: by default `timestamp`, or `time` where there is none.
    """
    along = along or ("timestamp" if spike_counts(struct, "timestamp") else "time")
    counts = spike_counts(struct, along)
    if len(counts) != len(indices):
        raise SpikeioError(f"{along} has {counted(len(counts), 'cell')} for {counted(len(indices), 'unit')}.")
    axes, notes = per_spike_fields(struct, counts, along)
    return take_from_cells(struct, axes, indices), notes


def take_from_cells(struct: Struct, axes: SpikeAxes, indices: Sequence[Positions]) -> Struct:
    fields = struct.fields
    for name, unit_axes in axes.items():
        cell = fields[name]
        assert isinstance(cell, Cell)
        items = [
            item if axis is None else take(item, axis, kept)
            for item, axis, kept in zip(cell, unit_axes, indices, strict=True)
        ]
        fields[name] = Cell(items, cell.shape)
    return Struct(fields)


def per_spike_fields(struct: Struct, counts: Sequence[int], along: str) -> tuple[SpikeAxes, list[str]]:
    """The fields that fit `counts`, and notes on those that look as if they should."""
    declared = {
        name: layout.axes.index(layout.joined_axis) if len(layout.axes) > 1 else None
        for name, layout in standard_layouts(FIELDTRIP, struct).items()
        if layout.cell_axis == "unit" and layout.joined_axis
    }
    own = lab_fields(FIELDTRIP, struct)
    for name in own:
        words = _dimord(struct, name)
        if "spike" in words[1:]:
            declared[name] = words.index("spike") - 1 if len(words) > 2 else None
    found, notes = {}, []
    for name, value in struct.fields.items():
        if name not in declared and (name not in own or _dimord(struct, name)):
            continue
        if not isinstance(value, Cell) or len(value) != len(counts):
            if sum(counts) > 1 and sum(counts) in value.shape and not isinstance(value, Char):
                notes.append(f"{name} was left uncut: it is a {describe(value)}, not a cell with one array per unit.")
        elif (axes := _spike_axes(value, counts, declared.get(name))) is not None:
            found[name] = axes
        elif name in declared or not all(isinstance(item, Char) or element_count(item) <= 1 for item in value):
            notes.append(f"{name} was left uncut: its sizes do not show one entry for each spike in {along}.")
    return found, notes


def _spike_axes(cell: Cell, counts: Sequence[int], declared: int | None) -> list[int | None] | None:
    filled = [(item, count) for item, count in zip(cell, counts, strict=True) if not is_empty(item)]
    rank = max([3, (declared or 0) + 1, *(len(item.shape) for item, _ in filled)])
    shared = [
        axis
        for axis in ((1, 0, *range(2, rank)) if declared is None else (declared,))
        if all(padded(item.shape, rank)[axis] == count and can_take(item, axis) for item, count in filled)
    ]
    if len(shared) == 1 or (shared and all(count == 1 for _, count in filled)):
        return [None if is_empty(item) else shared[0] for item in cell]
    if declared is None and all(element_count(item) == count == max(item.shape) for item, count in filled):
        axes = [None if is_empty(item) else _long_axis(item) for item in cell]
        if all(axis is None or can_take(item, axis) for item, axis in zip(cell, axes, strict=True)):
            return axes
    return None


def _long_axis(value: Value) -> int:
    return value.shape.index(max(value.shape))


def _dimord(struct: Struct, name: str) -> list[str]:
    dimord = struct.get(f"{name}dimord")
    return dimord.text.split("_") if isinstance(dimord, Char) else []


def take_along(
    format: str,
    struct: Struct,
    axis_name: str,
    length: int,
    positions: Positions,
    *,
    rivals: Collection[int] = (),
    settled: Mapping[str, int | None] | None = None,
) -> tuple[Struct, list[str]]:
    """Keep `positions` of the axis `axis_name`, which is `length` long, in every field that has it.

    `rivals` are the lengths of the data set's other axes: a lab's field of such a length may run over either.
    `settled` gives the axis of those fields that the caller knows better, or None for a field without it.
    """
    fields, notes = struct.fields, []
    axes = {
        name: _standard_axis(layout, fields[name], axis_name)
        for name, layout in standard_layouts(format, struct).items()
    }
    for name, value in lab_fields(format, struct).items():
        if name not in (settled or {}):
            axes[name], note = _lab_axis(name, value, _dimord(struct, name), axis_name, length, rivals)
            notes += [note] if note else []
    for name, axis in (axes | dict(settled or {})).items():
        if axis is None or name not in fields or (is_empty(fields[name]) and length not in fields[name].shape):
            continue
        value = fields[name]
        if padded(value.shape, axis + 1)[axis] == length and can_take(value, axis):
            fields[name] = take(value, axis, positions)
        else:
            notes.append(f"{name} was left whole: a {describe(value)} cannot be cut by {counted(length, axis_name)}.")
    return Struct(fields), notes


def _standard_axis(layout: FieldLayout, value: Value, axis_name: str) -> int | None:
    if layout.cell_axis:
        return _long_axis(value) if layout.cell_axis == axis_name else None
    if axis_name not in layout.axes:
        return None
    return layout.axes.index(axis_name) if len(layout.axes) > 1 else _long_axis(value)


def _lab_axis(
    name: str, value: Value, dimord: list[str], axis_name: str, length: int, rivals: Collection[int]
) -> tuple[int | None, str | None]:
    is_vector = element_count(value) == max(value.shape)
    if dimord:
        places = [place for place, word in enumerate(dimord) if word in _DIMORD_WORDS.get(axis_name, ())]
        if not places or (places[0] and dimord[0].startswith("{")):
            return None, None
        return (_long_axis(value) if len(dimord) == 1 or dimord[0].startswith("{") else places[0]), None
    axes = [axis for axis, size in enumerate(value.shape) if size == length]
    if length == 1 or not axes or (isinstance(value, Char) and axes != [0]):
        return None, None
    found = f"it is a {describe(value)}, and there are {counted(length, axis_name)}"
    if len(axes) > 1 or length in rivals:
        return None, f"{name} was left whole: {found}, but that length could also mean something else."
    if is_vector or axes == [0]:
        return axes[0], None
    return axes[0], f"{name} was cut along its dimension {axes[0] + 1} on a guess: {found}."
