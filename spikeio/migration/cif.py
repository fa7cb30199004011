"""The one repair that a CIF can need."""

from __future__ import annotations

from spikeio.matlab import Struct
from spikeio.migration.fieldtrip import transposed
from spikeio.migration.steps import Draft, places
from spikeio.validation.explanations import explained
from spikeio.validation.inspection import Inspection
from spikeio.validation.registry import format_schema

ROW_VECTOR = "row-vector"


def to_columns(struct: Struct) -> Draft:
    draft = Draft(struct.fields)
    schemas = [format_schema("cif")]
    faults = explained(Inspection(struct).structure(schemas).failures, struct, schemas)
    rows = [fault.path for fault in faults if fault.info.code == ROW_VECTOR]
    for depth in (2, 1):  # what a cell holds first, since replacing the cell would undo that
        if paths := [path for path in rows if len(path) == depth]:
            draft.put({path: transposed(draft.at(path)) for path in paths})
            draft.changes.append(f"turned {places(paths)} from rows into columns")
    return draft
