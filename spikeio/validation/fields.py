"""Which fields run over units, spikes or trials, as the schemas' axes say."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from spikeio.containers.layout import FieldLayout
from spikeio.matlab import Cell, Struct, is_empty
from spikeio.validation.axes import parse_axis
from spikeio.validation.checks.subject import Context
from spikeio.validation.checks.waveforms import orientations
from spikeio.validation.inspection import Inspection
from spikeio.validation.orientation import STANDARD, effect
from spikeio.validation.registry import FormatSchema
from spikeio.validation.structure import Rule, Structure


def field_axes(schema: FormatSchema, struct: Struct) -> list[FieldLayout]:
    """The fields that have named axes, in the struct's order. Reads no data."""
    inspection = Inspection(struct)
    structure = inspection.structure([schema])
    context = inspection.context(structure)
    layouts = {layout.name: layout for layout in _declared(structure, context)}
    return [layouts[name] for name in struct if name in layouts]


def axis_names(axes: Sequence[str | None]) -> tuple[str, ...]:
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
            known, names = inner.get(str(path[0])), axis_names(declaration.argument)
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
            yield FieldLayout(name, True, inner[name], axis_names(axes)[0], joined)
        else:
            yield FieldLayout(name, True, axis_names(axes))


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
