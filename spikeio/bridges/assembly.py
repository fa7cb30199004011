"""Plain columns from another standard, put together as a valid data set."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from spikeio.bridges.numbers import joined, split, ticks_of
from spikeio.bridges.parts import CIF_ROW, LOCATION, SAMPLEINFO, TRIALINFO, Events, Parts
from spikeio.formats import Cif, SpikeData
from spikeio.formats.view import Numbers
from spikeio.validation import check_workspace
from spikeio.validation.registry import format_schema
from spikeio.wording import listed

_STANDARD_COLUMNS = ("timestamp", "time", "trial", "unit")
_FIELD_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)


def assemble(parts: Parts, notes: list[str]) -> SpikeData | Cif:
    """A Cif if there are events, else a FieldTrip struct. Raises InvalidDataError if the result breaks its schema."""
    view = _spike_data(parts, notes) if parts.events is None else _cif(parts, parts.events, notes)
    for dataset in check_workspace(view.to_workspace(), as_format=view.format):
        dataset.require_valid()
    return view


def note_left_out(names: list[str], notes: list[str], target: str = "a FieldTrip struct") -> None:
    if names:
        notes.append(f"Left out, since {target} has no place for it: {listed(list(dict.fromkeys(names)), most=20)}.")


def text_or_numbers(values: Any) -> Numbers | None:
    """A column of another library as an array of real numbers or of str, or None if it is neither."""
    try:
        array = np.asarray(values)
    except ValueError:
        return None
    if array.dtype.kind in "biuf":
        return array
    items = [item.decode(errors="backslashreplace") if isinstance(item, bytes) else item for item in array.flat]
    if array.dtype.kind in "OSU" and all(isinstance(item, str) for item in items):
        return np.array([str(item) for item in items], object).reshape(array.shape)
    return None


def _spike_data(parts: Parts, notes: list[str]) -> SpikeData:
    columns, rate = dict(parts.columns), parts.rate
    if "seconds" in columns and not columns.keys() & {"timestamp", "time"}:
        columns["timestamp"], rate = ticks_of(columns.pop("seconds"), rate, notes)
    taken = {*format_schema(SpikeData.format).fields, "self"}
    misfits = [name for name in columns if name not in _STANDARD_COLUMNS and (name in taken or not _is_field(name))]
    fields: dict[str, Any] = {name: values for name, values in columns.items() if name not in misfits}
    fields |= {"waveform": parts.waveforms, "trialtime": parts.trialtime} | _trial_fields(parts.trial_columns)
    if rate is not None and "timestamp" in columns:
        fields["cfg"] = {"timestampspersecond": rate} | _trl(parts, columns["timestamp"], rate)
    about_units = {name: values for name, values in parts.unit_columns.items() if _is_field(name)}
    if about_units:
        notes.append(f"Kept in hdr.units: {listed(list(about_units), most=20)}.")
    if header := parts.rest | ({"units": about_units} if about_units else {}):
        fields["hdr"] = header
    misfits += [name for name in parts.unit_columns if name not in about_units]
    if misfits:
        notes.append(f"Left out, since MATLAB cannot use the name for it: {listed(misfits, most=20)}.")
    return SpikeData(parts.labels, **fields)


def _trl(parts: Parts, ticks: list[Numbers], rate: float) -> dict[str, Any]:
    """`cfg.trl` is all that places a trial without spikes on the clock. Doubles cannot say it for the largest ticks."""
    if parts.intervals is None or parts.trialtime is None or any((abs(each / 2**53) > 1).any() for each in ticks):
        return {}
    trl = np.column_stack([parts.intervals, parts.trialtime[:, 0]]) * rate
    whole = np.rint(trl)
    return {"trl": np.where(abs(trl - whole) <= 1e-9 + 16 * np.spacing(abs(trl).max(initial=0)), whole, trl)}


def _is_field(name: str) -> bool:
    return bool(_FIELD_NAME.fullmatch(name)) and not name.endswith("dimord")


def _trial_fields(trial_columns: dict[str, Numbers]) -> dict[str, Any]:
    """`trialinfo` is a matrix if it was one, and else a table, which keeps the columns' names."""
    columns, fields = dict(trial_columns), dict[str, Any]()
    if all(name in columns for name in SAMPLEINFO):
        fields["sampleinfo"] = _matrix([columns.pop(name) for name in SAMPLEINFO])
    numbered = [f"{TRIALINFO}{number + 1}" for number in range(len(columns))]
    if columns and all(
        name in columns and columns[name].dtype != object and columns[name].ndim == 1 for name in numbered
    ):
        fields["trialinfo"] = _matrix([columns[name] for name in numbered])
    elif columns:
        own = {name: name.removeprefix(TRIALINFO) for name in columns}
        keep = {name for name in columns if not own[name] or own[name].isdigit() or own[name] in columns}
        fields["trialinfo"] = {name if name in keep else own[name]: column for name, column in columns.items()}
    return fields


def _matrix(columns: list[Numbers]) -> Numbers:
    return joined(columns).reshape(len(columns), -1).T


def _cif(parts: Parts, events: Events, notes: list[str]) -> Cif:
    times = joined(parts.columns["seconds"])
    locations = np.repeat(_matrix([parts.unit_columns[name] for name in LOCATION]), parts.counts, axis=0)
    rows = joined(parts.columns.get(CIF_ROW, []))
    order = np.argsort(rows if len(rows) == len(times) else times, kind="stable")
    by_trial = np.argsort(events.trial, kind="stable")
    counts = np.bincount(events.trial - 1, minlength=events.n_trials)
    others = [name for name in (*parts.columns, *parts.unit_columns) if name not in ("seconds", CIF_ROW, *LOCATION)]
    note_left_out([*others, *parts.trial_columns, *(["waveforms"] if parts.waveforms else [])], notes, "a CIF")
    return Cif(
        split(events.codes[by_trial], counts), split(events.times[by_trial], counts), times[order], locations[order]
    )
