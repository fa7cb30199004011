"""The (electrode, unit) pair that stands for a FieldTrip label in a CIF."""

from __future__ import annotations

import re
from collections.abc import Sequence

from spikeio.formats.cif import location_label

_NUMBERED = re.compile(
    r"(?:electrode|elec|el|e|channel|chan|ch)[ _]?(-?\d{1,15})[ _.,#-]*(?:unit|u)[ _]?(-?\d{1,15})", re.I | re.A
)
# Plexon and NeuroExplorer letter a channel's units: sig003b is its second; i and U are its unsorted spikes.
_LETTERED = re.compile(r"(?:sig|SPK)(\d{1,15})([a-zU])(?:_wf)?", re.A)


def locations_of(labels: Sequence[str]) -> tuple[list[tuple[int, int]], list[str]]:
    """A different location for every label, and a note with the mapping unless the labels spell it out."""
    places: dict[tuple[int, int], int] = {}
    for position, label in enumerate(labels):
        if (named := _named_location(label)) is not None:
            places.setdefault(named, position)
    by_position = {position: location for location, position in places.items()}
    electrode = max([0, *(electrode for electrode, _ in places)])
    locations, notes = [], []
    for position, label in enumerate(labels):
        if position not in by_position:
            electrode += 1
        location = by_position.get(position, (electrode, 1))
        locations.append(location)
        if label != location_label(*location):
            how = "read from the label" if position in by_position else "invented"
            notes.append(f"  '{label}' -> electrode {location[0]}, unit {location[1]} ({how})")
    return locations, ["A CIF has no labels, so they became locations:", *notes] if notes else []


def _named_location(label: str) -> tuple[int, int] | None:
    if match := _NUMBERED.fullmatch(label):
        return int(match[1]), int(match[2])
    if match := _LETTERED.fullmatch(label):
        return int(match[1]), 0 if match[2] in "iU" else ord(match[2]) - ord("a") + 1
    return None
