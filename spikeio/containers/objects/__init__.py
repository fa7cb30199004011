"""MATLAB's objects and function handles: what they hold, and how they travel between files. Nothing is evaluated."""

from spikeio.containers.objects.carrying import compacted, prepare_for, shared_subsystem
from spikeio.containers.objects.contents import content
from spikeio.containers.objects.shapes import opaque_shape
from spikeio.containers.objects.strings import string_values, texts
from spikeio.containers.objects.tables import make_table, table_columns, table_rows, table_select

__all__ = [
    "compacted", "content", "make_table", "opaque_shape", "prepare_for", "shared_subsystem", "string_values",
    "table_columns", "table_rows", "table_select", "texts",
]  # fmt: skip
