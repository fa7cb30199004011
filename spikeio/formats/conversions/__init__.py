"""Conversions between the three formats. All of them pass through FieldTrip 2020."""

from __future__ import annotations

from spikeio.errors import SpikeioError
from spikeio.formats import Cif, Raster, SpikeData, View
from spikeio.formats.conversions import cifs, rasters
from spikeio.wording import listed, suggestion

TARGETS = (Cif.format, SpikeData.format, Raster.format)

_OTHER_COMMANDS = {
    "fieldtrip-raw": " spikeio bin makes fieldtrip-raw, and spikeio unbin turns it back into spikes.",
    "cdt-table": " spikeio maketrials --params makes a cdt-table or a FieldTrip struct from a CIF.",
}


def convert_view(
    view: View, to: str, *, timestamps_per_second: float | None = None, synthetic_clock: bool = False
) -> tuple[View, list[str]]:
    """A valid `view` in the format `to`, and notes on all that was left out, invented or mapped."""
    if to == view.format:
        return view, []
    if to not in TARGETS:
        hint = _OTHER_COMMANDS.get(to) or suggestion(to, TARGETS)
        raise SpikeioError(f"cannot convert to '{to}'. Choose {listed(TARGETS, 'or')}.{hint}")
    if not isinstance(view, (Cif, SpikeData, Raster)):
        raise SpikeioError(f"cannot convert from {view.format}.{_OTHER_COMMANDS[view.format]}")
    result: View
    if isinstance(view, SpikeData) and to == Cif.format:
        result, notes = cifs.from_fieldtrip(view, timestamps_per_second, synthetic_clock)
    elif isinstance(view, SpikeData):
        result, notes = rasters.from_fieldtrip(view, timestamps_per_second)
    elif isinstance(view, Cif) and to == SpikeData.format:
        result, notes = cifs.to_fieldtrip(view, timestamps_per_second)
    elif isinstance(view, Cif):
        result, notes = rasters.from_cif(view)
    elif to == SpikeData.format:
        result, notes = rasters.to_fieldtrip(view)
    else:
        result, notes = rasters.to_cif(view)
    return result, notes
