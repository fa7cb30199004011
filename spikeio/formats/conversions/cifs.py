"""Between the Common Intermediate Format and FieldTrip."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spikeio.errors import SpikeioError
from spikeio.formats import Cif, SpikeData
from spikeio.formats.clock import clock_rate
from spikeio.formats.conversions.leftovers import holds_only, kept_original, left_out
from spikeio.formats.conversions.locations import locations_of
from spikeio.formats.indexing import take
from spikeio.formats.recording import SYNTHETIC_OPTION, Recording, on_invented_clock, on_recording_clock
from spikeio.formats.slicing import lab_fields, spike_counts
from spikeio.formats.view import Numbers, element_count, numbers
from spikeio.matlab import ARRAY_TYPES, Cell, Char, Struct, Value
from spikeio.validation import check_workspace
from spikeio.wording import counted, listed

TRIAL_START, TRIGGER, TRIAL_END = 1, 2, 3

# In FieldTrip, a CIF's own per-spike field gets this before its name, so that it cannot pass for a standard one.
_PREFIX = "cif_"
_NO_ROWS = np.zeros(0, np.intp)


def to_fieldtrip(cif: Cif, timestamps_per_second: float | None) -> tuple[SpikeData, list[str]]:
    given = clock_rate(Struct({}), timestamps_per_second)
    rate = given.ticks_per_second if given else 1.0
    ticks, on_ticks = _as_ticks(cif.spike_times, rate)
    spike, on_fields = as_units(cif, ticks, rate)
    summary = (
        f"{counted(spike.n_units, 'location')} became units labelled elecE_unitU. The events of "
        f"{counted(cif.n_trials, 'trial')} are kept in hdr.cif; the spikes are not cut into trials."
    )
    return spike, [summary, *on_ticks, *on_fields]


def as_units(cif: Cif, ticks: Numbers, rate: float) -> tuple[SpikeData, list[str]]:
    """A unit per location, uncut. `hdr.cif` is the CIF without its spikes: the events, the classes, other fields."""
    seconds, notes = cif.spike_times, []
    by_unit = {label: rows[np.argsort(seconds[rows], kind="stable")] for label, rows in cif.spikes_by_unit().items()}
    kept, per_spike = cif.struct.fields, dict[str, Value]()
    for name in ("spike_times", "spike_locations"):
        kept[name] = np.zeros((0, 1 + (name == "spike_locations")), numbers(kept[name]).dtype)
    for name, value in lab_fields(cif.format, cif.struct).items():
        if len(seconds) not in value.shape or len(seconds) < 2 or (isinstance(value, Char) and value.shape[0] == 1):
            continue
        axis = value.shape.index(len(seconds))
        if isinstance(value, ARRAY_TYPES) and value.shape.count(len(seconds)) == 1 and len(seconds) != cif.n_trials:
            whole = numbers(value)
            per_spike[_PREFIX + name] = Cell([take(whole, axis, rows) for rows in by_unit.values()])
            kept[name] = take(whole, axis, _NO_ROWS)
            notes.append(f"{name} has an entry per spike, and became {_PREFIX}{name}.")
        else:
            del kept[name]
            notes.append(f"Left out: {name}. It may have an entry per spike, and cannot follow them to their units.")
    spike = SpikeData(
        label=list(by_unit),
        timestamp=[ticks[rows] for rows in by_unit.values()],
        cfg={"timestampspersecond": rate},
        hdr=Struct({"cif": Struct(kept)}),
        **per_spike,  # type: ignore[arg-type]
    )
    return spike, notes


def _as_ticks(seconds: Numbers, rate: float) -> tuple[Numbers, list[str]]:
    if rate == 1:
        return seconds, ["timestamp holds seconds, so cfg.timestampspersecond is 1."]
    ticks = seconds.astype(float) * rate
    whole = np.round(ticks)
    ticks = np.where((whole / rate).astype(seconds.dtype) == seconds, whole, ticks)
    notes = [f"timestamp holds seconds times {rate:,.12g}."]
    if fractions := int(np.count_nonzero(ticks != whole)):
        notes.append(f"{counted(fractions, 'spike')} fell between ticks and kept the fraction, up to round-off.")
    return ticks, notes


def kept_events(spike: SpikeData) -> Cif | None:
    """The CIF that `spike` came from, without its spikes. Its events are seconds on the clock of `timestamp`."""
    kept = kept_original(spike, "cif", ("event_codes", "event_times", "spike_times", "spike_locations"))
    return None if kept is None else Cif.from_struct(kept)


def from_fieldtrip(
    spike: SpikeData, timestamps_per_second: float | None, synthetic_clock: bool
) -> tuple[Cif, list[str]]:
    recording = on_recording_clock(spike, timestamps_per_second=timestamps_per_second, synthetic_clock=synthetic_clock)
    original = kept_events(spike)
    cif, notes = from_recording(spike, recording, original if spike.time is None else None)
    if not recording.synthetic and len(recording.start) and _looks_like_restarts(cif):
        if not synthetic_clock:
            raise SpikeioError(
                "the trials lie on top of each other, which in a CIF means a clock that restarts. Select trials that "
                f"follow each other, or pass {SYNTHETIC_OPTION} to lay them end to end on an invented clock."
            )
        recording = on_invented_clock(spike)
        cif, notes = from_recording(spike, recording)
    used = {"label", "time", "trial", "trialtime", recording.along}
    used |= {"cfg"} if holds_only(spike, "cfg", "timestampspersecond") else set()
    if original is not None and spike.time is None:
        cif, restored, more = _with_original_fields(cif, original.struct, spike, recording)
        used |= restored | ({"hdr"} if holds_only(spike, "hdr", "cif") else set())
        notes += more
        if recording.rate and (stated := clock_rate(spike.struct)) and stated[0] != recording.rate[0]:
            notes.append(f"The events in hdr.cif were timed for {stated}, and no longer match the spikes.")
    elif original is not None:
        notes.append("Left out: the events in hdr.cif. The struct was cut since, and its own trials replace theirs.")
    if spike.unit and (mixed := [label for label, unit in zip(spike.label, spike.unit, strict=True) if _varies(unit)]):
        notes.append(f"The field unit tells clusters apart within {listed(mixed)}; in the CIF each is one neuron.")
    return cif, notes + left_out(spike.struct, used, "a CIF")


def _looks_like_restarts(cif: Cif) -> bool:
    events_alone = Cif(cif.event_codes, cif.event_times, [], [])
    return any(dataset.report.errors for dataset in check_workspace(events_alone.to_workspace()))


def _varies(clusters: Numbers) -> bool:
    return len(np.unique(clusters[~np.isnan(clusters)])) > 1


def from_recording(spike: SpikeData, recording: Recording, original: Cif | None = None) -> tuple[Cif, list[str]]:
    """The spikes in the order of time, with the events of `original` or else with codes for the trials."""
    locations, notes = locations_of(spike.label)
    counts = [len(seconds) for seconds in recording.seconds]
    seconds, order = _in_time_order(recording)
    if silent := [label for label, count in zip(spike.label, counts, strict=True) if not count]:
        notes.append(f"Left out, since a CIF knows only units that fired: {listed(silent, most=len(silent))}.")
    codes: Sequence[Numbers]
    times: Sequence[Numbers]
    if original is not None:
        codes, times = original.event_codes, original.event_times
    elif len(recording.start):
        events = np.column_stack([recording.start, recording.trigger, recording.end])
        ranks = np.argsort(events, axis=1, kind="stable")
        codes = list(np.array([TRIAL_START, TRIGGER, TRIAL_END], float)[ranks])
        times = list(np.take_along_axis(events, ranks, axis=1))
        notes.append(f"Event codes: {TRIAL_START} is a trial's start, {TRIGGER} its trigger and {TRIAL_END} its end.")
    else:
        first, last = (seconds[0], seconds[-1]) if len(seconds) else (0.0, 0.0)
        codes, times = [np.array([TRIAL_START, TRIAL_END], float)], [np.array([first, last])]
        notes.append(
            f"Invented: one trial, since a CIF needs one. It runs from the first spike (code {TRIAL_START}, "
            f"{first:.9g} s) to the last (code {TRIAL_END}, {last:.9g} s)."
        )
    unit_of = np.repeat(np.arange(len(counts), dtype=np.int32), counts)[order]
    del order
    pairs = np.array(locations, float).reshape(-1, 2).T.take(unit_of, axis=1).T
    return Cif(codes, times, seconds, pairs), recording.notes + notes


def _in_time_order(recording: Recording) -> tuple[Numbers, Numbers]:
    seconds = np.concatenate([np.zeros(0), *recording.seconds])
    order = np.argsort(seconds, kind="stable")
    seconds.sort(kind="stable")
    return seconds, order


def _with_original_fields(
    cif: Cif, original: Struct, spike: SpikeData, recording: Recording
) -> tuple[Cif, set[str], list[str]]:
    """`original` filled with the spikes of `cif`; the fields of `spike` that this used; and notes."""
    fields, used, notes = original.fields, set(), []
    for name in ("spike_times", "spike_locations"):
        values = numbers(cif.struct[name])
        with np.errstate(all="ignore"):
            narrowed = values.astype(numbers(original[name]).dtype)
        fields[name] = narrowed if np.allclose(narrowed, values, rtol=1e-15, atol=0) else values
    counts, order = spike_counts(spike.struct, "timestamp"), _in_time_order(recording)[1]
    for name, template in lab_fields(cif.format, original).items():
        cell = spike.struct.get(_PREFIX + name)
        if not isinstance(cell, Cell) or 0 not in template.shape:
            continue
        axis, page = template.shape.index(0), int(np.prod([length for length in template.shape if length]))
        if [element_count(item) for item in cell] != [count * page for count in counts]:
            notes.append(f"{_PREFIX}{name} no longer has an entry per spike, so {name} is empty.")
            continue
        parts = [
            numbers(item).reshape([length or count for length in template.shape]).take(kept, axis)
            for item, count, kept in zip(cell, counts, recording.indices, strict=True)
        ]
        fields[name] = take(np.concatenate([numbers(template), *parts], axis), axis, order)
        used.add(_PREFIX + name)
    return cif.with_struct(Struct(fields)), used, notes
