"""What a conversion keeps for the way back, and how it names what it leaves out."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from spikeio.formats import SpikeData
from spikeio.formats.clock import field_at
from spikeio.matlab import Cell, Struct, Value, is_empty
from spikeio.wording import listed


def kept_original(spike: SpikeData, name: str, required: Iterable[str]) -> Struct | None:
    """`hdr.cif` or `hdr.raster`: the data set that `spike` was converted from, without its spikes."""
    kept = field_at(spike.struct, f"hdr.{name}")
    return kept if isinstance(kept, Struct) and kept.size == 1 and all(field in kept for field in required) else None


def holds_only(spike: SpikeData, field: str, name: str) -> bool:
    value = spike.struct.get(field)
    return isinstance(value, Struct) and list(value) == [name]


def left_out(struct: Struct, used: Collection[str], target: str, also: Iterable[str] = ()) -> list[str]:
    """A note on the fields that hold something and were not `used`."""
    names = [
        name
        for name, value in struct.fields.items()
        if name not in used and not name.endswith("dimord") and not _holds_nothing(value)
    ]
    names += also
    return [f"Left out, since {target} has no place for it: {listed(names, most=len(names))}."] if names else []


def _holds_nothing(value: Value) -> bool:
    return is_empty(value) or (isinstance(value, Cell) and all(is_empty(item) for item in value))
