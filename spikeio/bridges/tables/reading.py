"""A DataFrame as a data set. The rows have the last word; the description only adds what has no row."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np

from spikeio.bridges.assembly import assemble, note_left_out
from spikeio.bridges.numbers import checked_rate, exactly, split
from spikeio.bridges.parts import LOCATION, Parts
from spikeio.bridges.tables.cells import DecimalMark, NotANumber, narrowest, numbers_in
from spikeio.bridges.tables.description import KEY, UNIT_NUMBER, WINDOW, Description, parsed_description
from spikeio.bridges.tables.writing import is_trial_column
from spikeio.errors import NoSpikeDataError, SpikeioError
from spikeio.formats import Cif, SpikeData
from spikeio.formats.cif import location_label
from spikeio.formats.view import Numbers
from spikeio.wording import counted, listed

TIMES = ("timestamp", "seconds", "time")
UNITS = ("label", UNIT_NUMBER, "unit")
_KNOWN = (*TIMES, *UNITS, *LOCATION, *WINDOW, "trial")
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")
_MOST_TRIALS = 10_000_000


def standard_name(name: object) -> str:
    """`Trial start ` is `trial_start`. A lab's own names keep their spelling."""
    plain = re.sub(r"[\s_-]+", "_", str(name).strip().lower())
    return plain if plain in _KNOWN or re.fullmatch(r"(trial|sample)info_\d+", plain) else str(name).strip()


def data_in(frame: Any, rate: float | None, notes: list[str], mark: DecimalMark = ".") -> SpikeData | Cif:
    described = parsed_description(frame.attrs[KEY], f'attrs["{KEY}"]') if KEY in frame.attrs else None
    frame = _with_standard_names(frame, described)
    _check_rows(frame, described, notes)
    unused: list[str] = []
    values = _columns(frame, described, mark, unused)
    if "time" in values and "trial" not in values:
        if described and described.trials:
            raise SpikeioError("time counts from each trial's trigger, but the column trial is gone. Put it back.")
        values["seconds" if "seconds" not in values else "time_"] = values.pop("time")
        notes.append("Without a column trial, time was read as seconds on one clock.")
    elif "trial" in values and "time" not in values:
        values["trial_number"] = values.pop("trial")
        notes.append("Without a column time, the spikes are not cut into trials. The field trial_number keeps trial.")
    for name in values.keys() & {"timestamp", "time"} or {"seconds"}:
        missing = values[name] != values[name]
        if missing.any() and not (described and None in described.classes.get(name, ())):
            raise SpikeioError(f"row {frame.index[missing.argmax()]} has no {name}. Fill it in, or delete the row.")

    labels, unit, numbers = _units(frame, values, described, notes)
    parts = Parts(labels, {}, checked_rate(rate) or (described.rate if described else None))
    if "timestamp" in values and "seconds" in values and "time" not in values:
        parts.rate = _agreed_rate(values["timestamp"], values.pop("seconds"), parts.rate, frame.index, notes)
    by_trial = {name: values.pop(name) for name in list(values) if is_trial_column(name)}
    if "trial" in values:
        _add_trials(parts, values["trial"], values["time"], by_trial, frame.index, described, notes)
    else:
        unused += by_trial

    order, counts = np.argsort(unit, kind="stable"), np.bincount(unit, minlength=len(labels))
    for name, column in values.items():
        types = described.classes.get(name, []) if described else []
        own = [types[number - 1] if number <= len(types) else "" for number in numbers]
        parts.columns[name] = [_in_class(*pair, name) for pair in zip(split(column[order], counts), own, strict=True)]
    if described and described.events and {"seconds", *LOCATION} <= values.keys():
        _make_cif(parts, described)
    elif described and described.events:
        unused.append("the events, which need the columns seconds, electrode and unit")
    note_left_out(unused, notes)
    return assemble(parts, notes)


def _with_standard_names(frame: Any, described: Description | None) -> Any:
    own = {*described.classes, *described.trials} if described else set()
    names = [name if name in own else standard_name(name) for name in frame.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise SpikeioError(
            f"more than one column is called {listed([repr(name) for name in repeated])}. Keep one of each."
        )
    if not set(names) & set(TIMES) or not set(names) & set(UNITS):
        raise NoSpikeDataError(
            "a table of spikes needs the column label, and timestamp, seconds, or trial and time. "
            f"This one has {listed(names) or 'no column'}. Rename its columns."
        )
    return frame.set_axis(names, axis="columns")


def _check_rows(frame: Any, described: Description | None, notes: list[str]) -> None:
    if described and (written := sum(described.spikes_in_unit)) != len(frame):
        notes.append(f"The table was written with {counted(written, 'row')}, and now has {len(frame):,}.")
    if not described and not len(frame):
        raise NoSpikeDataError("the table has a header but no rows. Export it again.")
    last = str(frame["label"].iloc[-1]) if "label" in frame and len(frame) else ""
    is_unit = described and last in described.labels
    if last.lower().rstrip(":") in _TOTALS and not is_unit and (frame["label"] == last).sum() == 1:
        raise SpikeioError(f"row {frame.index[-1]} is labelled '{last}', and seems not to be a spike. Delete it.")


def _columns(frame: Any, described: Description | None, mark: DecimalMark, unused: list[str]) -> dict[str, Numbers]:
    """Every column of numbers, and the trials' columns of text."""
    values = {}
    for name in frame.columns.drop("label", errors="ignore"):
        stated = described.trials.get(name) if described else None
        try:
            is_text = stated is not None and stated.dtype == object
            values[name] = _texts(frame[name]) if is_text else numbers_in(frame[name], mark)
        except NotANumber:
            if name == "unit" and not {"label", UNIT_NUMBER, "electrode"} & set(frame.columns):
                continue
            if name in _KNOWN or stated is not None or (described and name in described.classes):
                raise
            if is_trial_column(name):
                values[name] = _texts(frame[name])
            else:
                unused.append(f"the column {name}, which holds text")
    return values


def _texts(column: Any) -> Numbers:
    return np.asarray(column.astype(object).where(column.notna(), "").map(str), object)


def _counting_numbers(values: Numbers, name: str, rows: Any, may_be_missing: bool = False) -> Numbers:
    """As integers, with 0 for a missing one."""
    as_float = values.astype(np.float64)
    with np.errstate(invalid="ignore"):
        bad = ~((as_float >= 1) & (as_float <= _MOST_TRIALS) & (as_float % 1 == 0)) & ~(
            np.isnan(as_float) & may_be_missing
        )
    if bad.any():
        found = "empty" if np.isnan(as_float[bad.argmax()]) else f"{as_float[bad.argmax()]:.15g}"
        raise SpikeioError(
            f"row {rows[bad.argmax()]}: {name} is {found}. Give whole numbers that count from 1, as in MATLAB."
        )
    return np.nan_to_num(as_float).astype(np.intp)


def _units(
    frame: Any, values: dict[str, Numbers], described: Description | None, notes: list[str]
) -> tuple[list[str], Numbers, list[int]]:
    """The labels, each row's unit from 0, and each unit's number in the description."""
    import pandas

    known = described.labels if described else []
    if "label" not in frame and UNIT_NUMBER not in values and set(LOCATION) <= values.keys():
        pairs = np.column_stack([values[name] for name in LOCATION]).astype(np.float64)
        if len(bad := np.flatnonzero((np.nan_to_num(pairs, nan=0.5, posinf=0.5, neginf=0.5) % 1).any(axis=1))):
            raise SpikeioError(f"row {frame.index[bad[0]]}: electrode and unit must be whole numbers. Correct them.")
        pairs, codes = np.unique(pairs, axis=0, return_inverse=True)
        names = [location_label(*pair) for pair in pairs]
    elif "label" in frame or UNIT_NUMBER not in values:
        column = frame["label" if "label" in frame else "unit"]
        codes, found = pandas.factorize(column, sort=column.dtype.kind in "iuf", use_na_sentinel=False)
        names = ["" if pandas.isna(name) else str(name) for name in found]
    else:
        codes, names = None, []

    if UNIT_NUMBER in values:
        number = _counting_numbers(values.pop(UNIT_NUMBER), UNIT_NUMBER, frame.index)
    elif "" in names:
        raise SpikeioError(f"row {frame.index[np.argmax(codes == names.index(''))]} has no label. Give every row one.")
    else:
        if shared := [name for name in names if known.count(name) > 1]:
            raise SpikeioError(
                f"several units have the label '{shared[0]}', and {UNIT_NUMBER} is gone. Put that column back."
            )
        places = {name: at for at, name in enumerate(dict.fromkeys(names), len(known) + 1)}
        places |= {name: at for at, name in enumerate(known, 1)}
        number = np.array([places[name] for name in names], np.intp)[codes]

    present, first, row_unit = np.unique(number, return_index=True, return_inverse=True)
    labels = dict(enumerate(known, 1))
    if codes is None:
        labels = {each: f"unit{each}" for each in present.tolist()} | labels
    elif len(odd := np.flatnonzero(codes != codes[first][row_unit])):
        row, earlier = odd[0], first[row_unit[odd[0]]]
        raise SpikeioError(
            f"{UNIT_NUMBER} {number[row]} has the label '{names[codes[earlier]]}' in row {frame.index[earlier]} and "
            f"'{names[codes[row]]}' in row {frame.index[row]}. Correct one, or remove the column {UNIT_NUMBER}."
        )
    else:
        labels |= {each: names[code] for each, code in zip(present.tolist(), codes[first], strict=True)}
    if renamed := [f"'{old}' is now '{labels[at]}'" for at, old in enumerate(known, 1) if labels[at] != old]:
        notes.append(f"Labels have changed since the table was written: {listed(renamed)}.")
    if described:
        emptied = np.setdiff1d(np.flatnonzero(described.spikes_in_unit) + 1, present)
        notes += (
            [f"No row is left of {listed([labels[at] for at in emptied])}: kept as silent."] if len(emptied) else []
        )
    elif len(present) and present[-1] > len(present) and UNIT_NUMBER in frame:
        notes.append(f"Some values of {UNIT_NUMBER} have no row, so the units were renumbered.")
    numbers = sorted(labels)
    return [labels[each] for each in numbers], np.searchsorted(numbers, number), numbers


def _agreed_rate(ticks: Numbers, seconds: Numbers, rate: float | None, rows: Any, notes: list[str]) -> float | None:
    """`seconds` only repeats `timestamp`. If one of them was edited, nothing says which to trust."""
    ticks, seconds = ticks.astype(np.float64), seconds.astype(np.float64)
    if rate is None:
        last = np.nan_to_num(abs(seconds)).argmax() if len(seconds) else None
        if last is None or not ticks[last] * seconds[last] > 0:
            return None
        rate = float(f"{ticks[last] / seconds[last]:.9g}")
        rate = float(round(rate)) if abs(rate - round(rate)) < 1e-6 * rate else rate
        notes.append(f"Clock: {rate:,.12g} ticks per second, from timestamp and seconds.")
    if len(off := np.flatnonzero(abs(ticks / rate - seconds) > 1e-6 + 1e-8 * abs(seconds))):
        raise SpikeioError(
            f"row {rows[off[0]]}: timestamp {ticks[off[0]]:.17g} is not {seconds[off[0]]:.12g} seconds at {rate:.12g} "
            "ticks per second. Remove the column that is wrong."
        )
    return rate


def _add_trials(
    parts: Parts,
    trial: Numbers,
    time: Numbers,
    by_trial: dict[str, Numbers],
    rows: Any,
    described: Description | None,
    notes: list[str],
) -> None:
    trial = _counting_numbers(trial, "trial", rows, may_be_missing=True) - 1
    inside = np.flatnonzero(trial >= 0)
    present, first, row_trial = np.unique(trial[inside], return_index=True, return_inverse=True)
    stated = described.trials if described else {}
    known = len(described.spikes_in_trial) if described else 0
    count = max(known, int(present.max(initial=-1)) + 1)
    unknown = np.setdiff1d(np.arange(known, count), present)

    table = {}
    for name in dict.fromkeys([*WINDOW, *stated, *by_trial]):
        found = by_trial[name][inside] if name in by_trial else None
        is_text = (name in stated and stated[name].dtype == object) or (
            found is not None and len(found) and isinstance(found[0], str)
        )
        column = np.full(count, "" if is_text else np.nan, object)
        column[: len(stated.get(name, ()))] = stated.get(name, ())
        if found is not None:
            usual = found[first][row_trial]
            if len(odd := np.flatnonzero((found != usual) & ((found == found) | (usual == usual)))):
                raise SpikeioError(
                    f"row {rows[inside[odd[0]]]}: {name} is {found[odd[0]]}, but {usual[odd[0]]} in an earlier row of "
                    f"trial {trial[inside[odd[0]]] + 1}. It must be the same throughout a trial."
                )
            column[present] = found[first]
        table[name] = column if is_text else _in_class(column, stated[name].dtype.name if name in stated else "", name)

    start, end = (table.pop(name).astype(np.float64) for name in WINDOW)
    if count and (np.isnan(start) | np.isnan(end)).any():
        low, high = np.nanmin(np.append(start, time)), np.nanmax(np.append(end, time))
        lacking = counted(int(np.isnan(start + end).sum()), "trial")
        notes.append(
            f"Guessed: {lacking} without trial_start and trial_end run from {low:.9g} s to {high:.9g} s, "
            "the range of the table."
        )
        start, end = np.where(np.isnan(start), low, start), np.where(np.isnan(end), high, end)
    if described:
        unknown = np.union1d(unknown, np.setdiff1d(np.flatnonzero(described.spikes_in_trial), present))
    if len(unknown):
        notes.append(
            f"Kept as trials without spikes, since they have no row: {listed([str(at + 1) for at in unknown])}."
        )
    parts.trialtime, parts.trial_columns = np.column_stack([start, end]), table


def _in_class(values: Numbers, dtype: str | None, name: str) -> Numbers:
    """One unit's numbers in their stated class, if they still fit it. None says that it had none; "" says nothing."""
    if dtype is None and (values != values).all():
        return np.empty(0)
    # MATLAB computes in doubles, so only ticks stay integers unasked.
    wanted = dtype or ("float64" if name != "timestamp" and values.dtype.kind != "b" else None)
    if wanted and (cast := exactly(values, wanted)) is not None:
        return cast
    values = narrowest(values)
    if values.dtype == object:
        raise SpikeioError(f"the column {name} mixes fractions with integers too large for a double. Correct it.")
    return values


def _make_cif(parts: Parts, described: Description) -> None:
    fired = np.flatnonzero(parts.counts)
    parts.labels = [parts.labels[unit] for unit in fired]
    parts.columns = {name: [values[unit] for unit in fired] for name, values in parts.columns.items()}
    for name in LOCATION:
        values = parts.columns.pop(name)
        if mixed := [label for label, each in zip(parts.labels, values, strict=True) if len(np.unique(each)) != 1]:
            raise SpikeioError(
                f"the rows of {mixed[0]} differ in {name}. Remove the columns label and {UNIT_NUMBER} to regroup them."
            )
        parts.unit_columns[name] = np.array([each[0] for each in values])
    parts.events = described.events
