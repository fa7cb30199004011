"""Which fields run over units, spikes or trials, as the schemas' axes say."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from spikeio.containers.layout import DatasetLayout, FieldLayout
from spikeio.matlab import ARRAY_TYPES, Cell, Char, Struct, Value, is_empty
from spikeio.validation.axes import parse_axis
from spikeio.validation.checks.subject import Context
from spikeio.validation.checks.waveforms import orientations
from spikeio.validation.datasets import check_workspace
from spikeio.validation.inspection import Inspection
from spikeio.validation.orientation import STANDARD, effect
from spikeio.validation.registry import FormatSchema
from spikeio.validation.structure import Rule, Structure


def field_axes(schema: FormatSchema, struct: Struct) -> list[FieldLayout]:
    """The fields that have named axes, in the struct's order, a lab's own per-spike cells included. Reads no data."""
    inspection = Inspection(struct)
    structure = inspection.structure([schema])
    context = inspection.context(structure)
    layouts = {layout.name: layout for layout in _declared(structure, context)}
    if any(layout.cell_axis == "unit" for layout in layouts.values()):
        for name in struct:
            if name not in schema.fields and (axes := _spike_axes(name, context)):
                layouts[name] = FieldLayout(name, False, axes, "unit", "spike")
    return [layouts[name] for name in struct if name in layouts]


def store_layout(workspace: Mapping[str, Value]) -> list[DatasetLayout]:
    return [
        DatasetLayout(dataset.path, dataset.format, dataset.version, tuple(field_axes(dataset.schema, dataset.struct)))
        for dataset in check_workspace(workspace)
    ]


def _names(axes: Sequence[str | None]) -> tuple[str, ...]:
    return tuple(parse_axis(text).name if text else f"dim{number}" for number, text in enumerate(axes, 1))


def _declared(structure: Structure, context: Context) -> Iterator[FieldLayout]:
    outer: dict[str, list[str | None]] = {}
    inner: dict[str, tuple[str, ...]] = {}
    for declaration in structure.axes:
        path = declaration.paths[0]
        if len(path) == 1:
            outer.setdefault(str(path[0]), declaration.argument)
        elif len(path) == 2:
            # Empty cells may be declared with fewer names than the others.
            known, names = inner.get(str(path[0])), _names(declaration.argument)
            inner[str(path[0])] = names if known is None or all(declaration.argument) else known
    for declaration in structure.rules:
        name = str(declaration.paths[0][0]) if declaration.paths[0] else ""
        if declaration.argument["check"] == "orientation" and name not in inner:
            inner[name] = _stored_order(name, declaration.argument, context)
    for name, axes in outer.items():
        value = context.sound_value((name,))
        if value is None or (is_empty(value) and any(text and parse_axis(text).may_be_empty for text in axes)):
            continue
        if name in inner and isinstance(value, Cell):
            own = [axis for axis in inner[name] if axis not in context.axes.shared and not axis.startswith("dim")]
            joined = "spike" if "spike" in inner[name] else next(iter(own), None)
            yield FieldLayout(name, True, inner[name], _names(axes)[0], joined)
        else:
            yield FieldLayout(name, True, _names(axes))


def _stored_order(name: str, rule: Rule, context: Context) -> tuple[str, ...]:
    """The order that all units share, which need not be the standard one in a struct that was not upgraded."""
    cell = context.sound_value((name,))
    found = orientations(context, (name,), rule)
    units = [
        (cell[i].shape, unit.order) for i, unit in enumerate(found) if unit and unit.order and isinstance(cell, Cell)
    ]
    for order in dict.fromkeys([STANDARD, *(order for _, order in units)]):
        if all(effect(shape, order) == effect(shape, own) for shape, own in units):
            names = tuple(rule["axes"][order.index(axis)] for axis in STANDARD)
            return names[:2] if order[0] == 2 and all(len(shape) == 2 for shape, _ in units) else names
    return tuple(rule["axes"])


def _spike_axes(name: str, context: Context) -> tuple[str, ...] | None:
    """A lab's cell is per spike when its dimord says so, or when one dimension is the spike count in every unit."""
    cell, dimord = context.struct[name], context.struct.get(f"{name}dimord")
    if not isinstance(cell, Cell) or context.axes.lengths("unit", 0) != [len(cell)] or all(map(is_empty, cell)):
        return None
    stated = dimord.text.removeprefix("{chan}_").split("_") if isinstance(dimord, Char) else None
    if (stated and "spike" not in stated) or not all(isinstance(item, (*ARRAY_TYPES, Cell)) for item in cell):
        return None
    units = [(item.shape, context.axes.lengths("spike", i)) for i, item in enumerate(cell)]
    units = [(shape, counts) for shape, counts in units if not (0 in shape and (stated or 0 in counts))]
    if all(len(shape) == 2 and 1 in shape and math.prod(shape) in counts for shape, counts in units):
        return ("spike",)
    rank = max(len(stated or ()), *(len(shape) for shape, _ in units))
    fitting = [
        axis
        for axis in ([stated.index("spike")] if stated else range(rank))
        if all((*shape, *[1] * rank)[axis] in counts for shape, counts in units)
    ]
    return _names(["spike" if axis == fitting[0] else None for axis in range(rank)]) if len(fitting) == 1 else None
