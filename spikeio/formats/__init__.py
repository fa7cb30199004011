"""Typed views on the formats, and the conversions between them, with FieldTrip 2020 as the hub."""

from __future__ import annotations

from typing import TYPE_CHECKING

from spikeio.formats.cdt_table import CdtTable
from spikeio.formats.cif import Cif
from spikeio.formats.raster import Raster
from spikeio.formats.raw import Raw
from spikeio.formats.spike_data import SpikeData
from spikeio.formats.view import View

if TYPE_CHECKING:
    from spikeio.validation import Dataset

__all__ = ["CdtTable", "Cif", "Raster", "Raw", "SpikeData", "View", "view_of"]

VIEWS: dict[str, type[View]] = {view.format: view for view in (SpikeData, Cif, Raster, Raw, CdtTable)}


def view_of(dataset: Dataset) -> View:
    """The typed view on a data set of the newest version. A nested one is named after the innermost field."""
    names = [step for step in dataset.path if isinstance(step, str)]
    return VIEWS[dataset.format].from_struct(dataset.struct, names[-1] if names else None, loose=not names)
