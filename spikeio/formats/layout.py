"""Which fields of a workspace deserve arrays of their own in a store."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from spikeio.containers.layout import DatasetLayout, FieldLayout
from spikeio.formats.slicing import FIELDTRIP, lab_fields, per_spike_fields, spike_counts
from spikeio.matlab import Cell, Struct, Value
from spikeio.validation import check_workspace
from spikeio.validation.fields import axis_names, field_axes


def store_layout(workspace: Mapping[str, Value]) -> list[DatasetLayout]:
    layouts = []
    for dataset in check_workspace(workspace):
        fields = field_axes(dataset.schema, dataset.struct)
        if dataset.format == FIELDTRIP and not dataset.report.errors:
            fields += _lab_layouts(dataset.struct)
        layouts.append(DatasetLayout(dataset.path, dataset.format, dataset.version, tuple(fields)))
    return layouts


def _lab_layouts(struct: Struct) -> Iterator[FieldLayout]:
    """A lab's own per-spike fields, found as trial cutting finds them."""
    own = {name: value for name, value in lab_fields(FIELDTRIP, struct).items() if isinstance(value, Cell)}
    along = "time" if "time" in struct else "timestamp"
    per_spike = per_spike_fields(struct, spike_counts(struct, along), along)[0] if own else {}
    for name, cell in own.items():
        units = [
            (item.shape, axis) for item, axis in zip(cell, per_spike.get(name, ()), strict=False) if axis is not None
        ]
        if not units:
            continue
        rank = max(max(len(shape), axis + 1) for shape, axis in units)
        is_vector = rank == 2 and all(shape[1 - axis] == 1 for shape, axis in units)
        axes = ["spike"] if is_vector else ["spike" if axis == units[0][1] else None for axis in range(rank)]
        yield FieldLayout(name, False, axis_names(axes), "unit", "spike")
