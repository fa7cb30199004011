"""What `spikeio info` says about a data set. Streams, and makes what it can of an invalid one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from spikeio.errors import SpikeioError, UnreadableError
from spikeio.formats import CdtTable, Cif, Raster, Raw, SpikeData, View
from spikeio.formats.cif import location_label
from spikeio.formats.clock import clock_rate
from spikeio.formats.recording import trial_bounds
from spikeio.formats.view import element_count, numbers, vector
from spikeio.matlab import ARRAY_TYPES, Cell, Value, blocks, flat
from spikeio.matlab.arrays import padded

Facts: TypeAlias = dict[str, Any]

_ROWS_AT_ONCE = 1 << 20


def summary(view: View, timestamps_per_second: float | None = None) -> Facts:
    """Plain numbers, lists and text by name. A fact that the data is too broken to give is missing."""
    facts: Facts = {}
    for part in _parts(view, timestamps_per_second):
        try:
            facts |= part()
        except UnreadableError:
            raise
        except (SpikeioError, LookupError, TypeError, ValueError):
            continue
    return facts


def _parts(view: View, timestamps_per_second: float | None) -> Iterator[Callable[[], Facts]]:
    if isinstance(view, SpikeData):
        yield lambda: {"labels": view.label}
        yield lambda: {"spike_counts": view.spike_counts, "spikes": sum(view.spike_counts)}
        yield lambda: {"trials": view.n_trials}
        yield lambda: _trial_seconds(np.diff(trial_bounds(view)))
        yield lambda: {"waveform_shapes": view.waveform_shapes}
        yield lambda: _clock(view, timestamps_per_second)
    elif isinstance(view, Cif):
        yield lambda: {"spikes": element_count(view["spike_times"])}
        yield lambda: _cif_units(view["spike_locations"])
        yield lambda: {"trials": view.n_trials, "events": sum(len(codes) for codes in view.event_codes)}
        yield lambda: _seconds(_span([view["spike_times"], *_items(view["event_times"])]))
    elif isinstance(view, Raster):
        yield lambda: dict(zip(("trials", "rastergrams", "slots"), padded(view["rspiketimes"].shape, 3), strict=True))
        yield lambda: {"spikes": sum(int(np.count_nonzero(block)) for block in _blocks([view["rspiketimes"]]))}
        yield lambda: _trial_seconds(np.ones(view.n_trials))
    elif isinstance(view, Raw):
        yield lambda: {"channels": view.label}
        yield lambda: {"trials": view.n_trials, "fsample": view.fsample}
        yield lambda: _trial_seconds(np.array([np.ptp(time) if len(time) else 0 for time in view.time]))
    elif isinstance(view, CdtTable):
        yield lambda: {"trials": view.n_trials}
        yield lambda: _trial_seconds(vector(view["trialLength"]))
        yield lambda: {
            "spikes": sum(element_count(row) for trial in _items(view["spikeTimes"]) for row in _items(trial))
        }


def _items(value: Value | None) -> Iterable[Value]:
    return value if isinstance(value, Cell) else ()


def _blocks(values: Iterable[Value]) -> Iterator[np.ndarray[Any, Any]]:
    for value in values:
        if isinstance(value, ARRAY_TYPES) and value.dtype.kind in "iuf":
            yield from blocks(value)


def _span(values: Iterable[Value]) -> float | None:
    """From the least to the greatest finite number. Subtracts as Python numbers, so large ticks stay exact."""
    least, greatest = math.inf, -math.inf
    for block in _blocks(values):
        finite = block[np.isfinite(block)] if block.dtype.kind == "f" else block
        if len(finite):
            least, greatest = min(least, finite.min().item()), max(greatest, finite.max().item())
    return greatest - least if least <= greatest else None


def _seconds(span: float | None) -> Facts:
    return {} if span is None else {"duration_seconds": span}


def _trial_seconds(lengths: np.ndarray[Any, Any]) -> Facts:
    if not lengths.size or not np.isfinite(lengths).all():
        return {}
    return {"trial_seconds": (float(lengths.min()), float(lengths.max())), "seconds_in_trials": float(lengths.sum())}


def _clock(spike: SpikeData, given: float | None) -> Facts:
    """The span of a cut struct's timestamps is left out: they may restart in every trial."""
    if spike.timestamp is None:
        return {} if spike.n_trials else _seconds(_span(_items(spike.struct.get("time"))))
    rate = clock_rate(spike.struct, given)
    facts: Facts = {"clock_rate": rate}
    if not spike.n_trials and (ticks := _span(_items(spike["timestamp"]))) is not None:
        facts |= {"duration_ticks": ticks} | _seconds(ticks / rate.ticks_per_second if rate else None)
    return facts


def _cif_units(locations: Value) -> Facts:
    rows = locations.shape[0]
    if locations.shape != (rows, 2):
        return {} if rows else {"labels": [], "spike_counts": []}
    array = locations if isinstance(locations, ARRAY_TYPES) else numbers(locations)
    counts: dict[complex, int] = {}
    for start in range(0, rows, _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, rows)
        pairs = flat(array, start, stop).astype(float) + 1j * flat(array, rows + start, rows + stop).astype(float)
        if not np.isfinite(pairs).all():
            return {}
        for pair, count in zip(*np.unique(pairs, return_counts=True), strict=True):
            counts[pair] = counts.get(pair, 0) + int(count)
    ranked = sorted(counts, key=lambda pair: (pair.real, pair.imag))
    return {
        "labels": [location_label(pair.real, pair.imag) for pair in ranked],
        "spike_counts": [counts[pair] for pair in ranked],
    }
