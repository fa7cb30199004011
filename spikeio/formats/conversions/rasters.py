"""Between surrogate rasters and the other formats."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

import numpy as np

from spikeio.errors import SpikeioError
from spikeio.formats import Cif, Raster, SpikeData
from spikeio.formats.choices import Positions
from spikeio.formats.clock import field_at
from spikeio.formats.conversions import cifs
from spikeio.formats.conversions.leftovers import kept_original, left_out
from spikeio.formats.raster import TRUE_PATTERN, pattern_of, with_patterns
from spikeio.formats.recording import (
    has_absolute_time,
    on_invented_clock,
    on_recording_clock,
    trial_bounds,
    trial_positions,
)
from spikeio.formats.view import Numbers, numbers
from spikeio.matlab import ARRAY_TYPES, Struct, Value, is_empty, matlab_shape, size_text
from spikeio.matlab.arrays import padded
from spikeio.wording import byte_size, counted, listed

MAX_BYTES = 4 * 10**9

# Where a spike at exactly 0 goes, since 0 is a raster's padding.
JUST_AFTER_ZERO = 1e-12


def to_fieldtrip(raster: Raster) -> tuple[SpikeData, list[str]]:
    """A unit per rastergram, with the trials in their shuffled order.

    `hdr.raster` is the raster without the spikes that the struct can give back. `hdr.raster_order` and
    `hdr.raster_sha256` let the way back group the trials, and notice when they have changed.
    """
    shuffled, grouped, order, pattern = raster.rspiketimes, raster.spiketimes, raster.order, raster.pattern
    hdr: dict[str, Value | str] = {}
    kept = raster.struct.fields | {"rspiketimes": _without_trials(shuffled)}
    if grouped is not None and order is not None and np.array_equal(grouped[order], shuffled):
        kept["spiketimes"] = _without_trials(grouped)
    hdr["raster"], hdr["raster_sha256"] = Struct(kept), _fingerprint(shuffled)
    if order is not None:
        hdr["raster_order"] = order + 1.0
    rastergrams = shuffled.transpose(1, 0, 2)
    spike = SpikeData(
        label=raster.label,
        time=[slots[slots != 0].astype(float) for slots in rastergrams],
        trial=[np.nonzero(slots)[0] + 1 for slots in rastergrams],
        trialtime=np.tile([0.0, 1.0], (raster.n_trials, 1)),
        trialinfo=None if pattern is None else pattern.astype(float),
        hdr=hdr,
    )
    truth = (
        "The raster does not tell its patterns." if pattern is None else "trialinfo holds each trial's true pattern."
    )
    return spike, [
        f"{counted(raster.n_units, 'rastergram')} became units, with the trials in the order of rspiketimes. {truth}",
        "There is no timestamp, since a raster has no clock. What the way back needs is kept in hdr.",
    ]


def _without_trials(slots: Numbers) -> Numbers:
    return np.zeros(matlab_shape((0, *slots.shape[1:])), slots.dtype)


def _fingerprint(slots: Numbers) -> str:
    return hashlib.sha256(size_text(slots.shape).encode() + (slots + 0.0).astype("<f8").tobytes()).hexdigest()


def to_cif(raster: Raster) -> tuple[Cif, list[str]]:
    spike, _ = to_fieldtrip(raster)
    cif, notes = cifs.from_recording(spike, on_invented_clock(spike))
    truth = [] if raster.pattern is None else ["the trials' true patterns"]
    return cif, notes + left_out(raster.struct, {"rspiketimes"}, "a CIF", truth)


def from_cif(cif: Cif) -> tuple[Raster, list[str]]:
    seconds = cif.spike_times.astype(float)
    by_unit = cif.spikes_by_unit()
    raster, notes = _between_events(cif, list(by_unit), [np.sort(seconds[rows]) for rows in by_unit.values()])
    return raster, notes + left_out(cif.struct, {"spike_times", "spike_locations"}, "a raster")


def from_fieldtrip(spike: SpikeData, timestamps_per_second: float | None) -> tuple[Raster, list[str]]:
    bounds, original = trial_bounds(spike), kept_original(spike, "raster", ["rspiketimes"])
    all_in_trials = spike.trial is not None and all((trials >= 0).all() for trials in trial_positions(spike))
    if original is not None and all_in_trials and len(bounds) and (bounds == (0, 1)).all():
        return _restored(spike, original)
    if spike.time is not None and spike.trial is not None and len(bounds):
        raster, notes = _from_trials(spike, bounds)
        return raster, notes + left_out(spike.struct, {"label", "time", "trial", "trialtime"}, "a raster")
    recording = on_recording_clock(spike, timestamps_per_second=timestamps_per_second)
    if (events := cifs.kept_events(spike)) is not None:
        raster, notes = _between_events(events, spike.label, recording.seconds)
    else:
        edges = [edge for seconds in recording.seconds if len(seconds) for edge in (seconds[0], seconds[-1])] or [0.0]
        start, end = np.array([min(edges)]), np.array([max(edges)])
        raster, notes = _from_windows(spike.label, recording.seconds, start, end)
        notes.insert(0, f"Invented: one trial, from the first spike ({start[0]:.9g} s) to the last ({end[0]:.9g} s).")
    return raster, recording.notes + notes + left_out(spike.struct, {"label", recording.along}, "a raster")


def _from_trials(spike: SpikeData, bounds: Numbers) -> tuple[Raster, list[str]]:
    """All trials get one scale, so that intervals stay comparable, and one shift, so that triggers stay aligned."""
    if has_absolute_time(spike):
        zero, span, origin = bounds[:, 0], float(np.ptp(bounds, axis=1).max()), "time - its trial's start"
    else:
        first = 0.0 if bounds.min() >= 0 and bounds.max() <= 1 else float(bounds.min())
        zero, span = np.full(len(bounds), first), float(bounds.max()) - first
        origin = f"time {'+' if first < 0 else '-'} {abs(first):.12g} s" if first else "time"
    times, trials, outside = [], [], 0
    for time, trial in zip(spike.time or (), trial_positions(spike), strict=True):
        inside = np.flatnonzero((trial >= 0) & ~np.isnan(time))
        inside = inside[np.argsort(time[inside], kind="stable")]
        times.append(time[inside] - zero[trial[inside]])
        trials.append(trial[inside])
        outside += len(time) - len(inside)
    raster, notes = _scaled(spike.label, times, trials, len(bounds), span, origin)
    if np.ptp(bounds - zero[:, None], axis=0).max() > 1e-9:
        notes.append("The trials differ in length. In a raster, the time that a shorter one lacks looks like silence.")
    return raster, notes + _outside_note(outside)


def _between_events(cif: Cif, labels: Sequence[str], seconds: Sequence[Numbers]) -> tuple[Raster, list[str]]:
    edges = np.array([(times[0], times[-1]) if len(times) else (np.nan, np.nan) for times in cif.event_times], float)
    raster, notes = _from_windows(labels, seconds, edges[:, 0], edges[:, 1])
    return raster, ["Each trial runs from its first event to its last.", *notes]


def _from_windows(
    labels: Sequence[str], seconds: Sequence[Numbers], start: Numbers, end: Numbers
) -> tuple[Raster, list[str]]:
    times, trials, outside, copies = [], [], 0, 0
    for ascending in seconds:
        first = np.searchsorted(ascending, start, "left")
        counts = np.searchsorted(ascending, end, "right") - first
        trial = np.repeat(np.arange(len(start)), counts)
        taken = first[trial] + _rank_within(counts)
        times.append(ascending[taken] - start[trial])
        trials.append(trial)
        distinct = len(np.unique(taken))
        outside, copies = outside + len(ascending) - distinct, copies + len(taken) - distinct
    span = float(np.nan_to_num(end - start).max())
    raster, notes = _scaled(labels, times, trials, len(start), span, "time - its trial's start")
    if np.ptp(np.nan_to_num(end - start)) > 1e-9:
        notes.append("The trials differ in length. In a raster, the time that a shorter one lacks looks like silence.")
    notes += [f"Overlapping trials made {counted(copies, 'copy', 'copies')} of spikes."] if copies else []
    return raster, notes + _outside_note(outside)


def _outside_note(count: int) -> list[str]:
    return [f"Left out: {counted(count, 'spike')} outside all trials."] if count else []


def _rank_within(counts: Positions) -> Positions:
    """0, 1, ... counts[0] - 1, then 0, 1, ... counts[1] - 1, and so on."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _scaled(
    labels: Sequence[str], times: list[Numbers], trials: list[Positions], trial_count: int, span: float, origin: str
) -> tuple[Raster, list[str]]:
    """`times` run from 0 to `span` seconds. They are squeezed into one second if need be, never stretched."""
    divisor = span if span > 1 + 1e-9 else 1.0
    slots, notes = _filled([time / divisor for time in times], trials, trial_count, 1)
    if divisor > 1:
        scale = f"Time was scaled into (0, 1]: raster time = ({origin}) / {divisor:.12g} s."
    else:
        scale = f"Time was not scaled: raster time = {origin}."
    names = f"A raster has no labels. Its rastergrams are, in order: {listed(labels, most=len(labels))}."
    alone = "Only rspiketimes is written, with the trials in their own order, since their patterns are not known."
    return Raster(slots), [scale, *notes, names, alone]


def _filled(
    times: Sequence[Numbers], trials: Sequence[Positions], trial_count: int, least_slots: int
) -> tuple[Numbers, list[str]]:
    if not len(times):
        raise SpikeioError("there is no unit, and a raster needs at least one rastergram.")
    counts = [np.bincount(trial, minlength=trial_count) for trial in trials]
    shape = (trial_count, len(times), max(least_slots, *(int(count.max()) for count in counts)))
    if (size := 8 * shape[0] * shape[1] * shape[2]) > MAX_BYTES:
        raise SpikeioError(
            f"the raster would be {size_text(shape)} and take {byte_size(size)}, over the limit of "
            f"{byte_size(MAX_BYTES)}. Select fewer units or trials, or cut shorter trials."
        )
    slots, at_zero = np.zeros(shape, order="F"), 0
    for unit, (time, trial, count) in enumerate(zip(times, trials, counts, strict=True)):
        order = np.argsort(trial, kind="stable")
        at_zero += int(np.count_nonzero(time <= 0))
        stand_in = min(JUST_AFTER_ZERO, time[time > 0].min(initial=1))
        slots[trial[order], unit, _rank_within(count)] = np.where(time > 0, np.minimum(time, 1), stand_in)[order]
    note = f"Moved {counted(at_zero, 'spike')} from exactly 0 to {JUST_AFTER_ZERO:g}, since 0 is a raster's padding."
    return slots, [note] if at_zero else []


def _restored(spike: SpikeData, original: Struct) -> tuple[Raster, list[str]]:
    """The raster that `spike` came from, or, if its spikes or trials have changed since, one regrouped to match."""
    template = numbers(original["rspiketimes"])
    slots, notes = _filled(spike.time or (), trial_positions(spike), spike.n_trials, padded(template.shape, 3)[2])
    if np.array_equal(slots.astype(template.dtype), slots):
        slots = slots.astype(template.dtype)
    fields = original.fields | {"rspiketimes": slots.reshape(matlab_shape(slots.shape))}
    used = {"time", "trial", "trialtime", "hdr"} if _is_ours(spike) else {"time", "trial", "trialtime"}
    used |= {"label"} if spike.label == Raster(slots).label else set()
    stored = field_at(spike.struct, "hdr.raster_order")
    order = None if stored is None else numbers(stored).ravel().astype(np.intp) - 1
    pattern = _pattern_column(spike)
    old_pattern = numbers(original[TRUE_PATTERN]).ravel() if TRUE_PATTERN in original else None
    if old_pattern is None and order is not None:
        old_pattern = pattern_of(order)
    same_patterns = pattern is not None and old_pattern is not None and np.array_equal(pattern, old_pattern)
    if str(field_at(spike.struct, "hdr.raster_sha256")) == _fingerprint(slots):
        if order is not None and "spiketimes" in fields and is_empty(fields["spiketimes"]):
            grouped = slots[np.argsort(order)].astype(numbers(fields["spiketimes"]).dtype)
            fields["spiketimes"] = grouped.reshape(matlab_shape(slots.shape))
        struct = Struct(fields)
        used |= {"trialinfo"} if same_patterns else set()
    else:
        struct, more = _regrouped(fields, slots, pattern if old_pattern is not None else None)
        notes += more
        used |= {"trialinfo"} if "rpidx" in struct else set()
    return Raster.from_struct(struct), notes + left_out(spike.struct, used, "a raster")


def _is_ours(spike: SpikeData) -> bool:
    hdr = spike.struct["hdr"]
    return isinstance(hdr, Struct) and all(name.startswith("raster") for name in hdr)


def _pattern_column(spike: SpikeData) -> Numbers | None:
    info = spike.struct.get("trialinfo")
    if not isinstance(info, ARRAY_TYPES) or info.shape != (spike.n_trials, 1):
        return None
    pattern = numbers(info).ravel().astype(float)
    return pattern if ((pattern >= 1) & (pattern == np.round(pattern))).all() else None


def _regrouped(fields: dict[str, Value], slots: Numbers, pattern: Numbers | None) -> tuple[Struct, list[str]]:
    changed = "The spikes or trials have changed since this struct was a raster"
    grouping = ("spiketimes", "rpidx", TRUE_PATTERN)
    others = [name for name in fields if name not in ("rspiketimes", *grouping)]
    notes = [f"Carried as they were, so they describe the first raster: {listed(others)}."] if others else []
    if pattern is None:
        lost = [name for name in grouping if name in fields]
        notes += [f"{changed}, and trialinfo holds no patterns. Left out: {listed(lost)}."] if lost else []
        return Struct({name: value for name, value in fields.items() if name not in grouping}), notes
    by_pattern = np.argsort(pattern, kind="stable")
    order = np.argsort(by_pattern)
    fields = {name: value for name, value in fields.items() if name != TRUE_PATTERN}
    fields["spiketimes"] = slots[by_pattern].reshape(matlab_shape(slots.shape))
    fields["rpidx"] = (order + 1.0).reshape(1, -1)
    struct, more = with_patterns(Struct(fields), order, pattern)
    return struct, [f"{changed}, so spiketimes and rpidx were rebuilt from the patterns in trialinfo.", *more, *notes]
