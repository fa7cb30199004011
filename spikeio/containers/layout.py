"""What a store's writer is told about the data sets in a workspace, since containers know no spike format."""

from __future__ import annotations

from dataclasses import dataclass

from spikeio.matlab import ValuePath


@dataclass(frozen=True)
class FieldLayout:
    """A field that deserves an array of its own. Only a wish: the value may not fit it, and must still come back."""

    name: str
    # False for a lab's own field, whose name must never become a path.
    standard: bool
    # The array's dimensions in MATLAB's order, or those of each cell's array. One name means a row or a column.
    axes: tuple[str, ...]
    # For a cell of arrays: what its cells run over ("unit"), and which of `axes` they are joined along ("spike").
    cell_axis: str | None = None
    joined_axis: str | None = None


@dataclass(frozen=True)
class DatasetLayout:
    path: ValuePath
    format: str
    version: str
    fields: tuple[FieldLayout, ...]
