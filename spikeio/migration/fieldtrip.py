"""The steps up through FieldTrip's versions. Each takes a valid struct of the version before, and copies it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from spikeio.errors import SpikeioError
from spikeio.matlab import ARRAY_TYPES, Cell, Char, Struct, Value, ValuePath, class_of, permute, reshape, size_text
from spikeio.migration.steps import Draft, places
from spikeio.validation.checks.waveforms import orientations
from spikeio.validation.inspection import Inspection
from spikeio.validation.orientation import STANDARD, Order, Orientation, effect, parse_order
from spikeio.validation.registry import format_schema
from spikeio.validation.structure import Structure

FORMAT = "fieldtrip-spike"
OLD_SPECTRUM = {"origtime": "time", "origtrial": "trial", "fourierspctrm": "fourierspctrm"}


def to_2010(struct: Struct) -> Draft:
    return Draft(struct.fields)


def to_2011(struct: Struct) -> Draft:
    draft = Draft(struct.fields)
    if not all(name in struct for name in OLD_SPECTRUM):
        return draft
    for old, new in OLD_SPECTRUM.items():
        value = draft.fields.pop(old)
        draft.fields[new] = value if isinstance(value, Cell) else Cell([value])
    draft.changes.append("made origtime, origtrial and fourierspctrm into time, trial and fourierspctrm of one unit")
    draft.fields["lfplabel"] = struct["label"]
    draft.changes.append("renamed label, which named the LFP channels, to lfplabel")
    origin, name = next(unit_names(struct), (None, Char("unit1")))
    draft.fields["label"] = Cell([name])
    if origin:
        draft.changes.append(f"took the unit's label from {origin}")
    else:
        draft.guesses.append("named the unit 'unit1', since neither cfg.spikechannel nor spikechannel holds one name")
    if "trialtime" not in struct:
        times, trials = (np.asarray(struct[name], float) for name in ("origtime", "origtrial"))
        edges = [times.min(), times.max()] if times.size else [0.0, 0.0]
        # The last trials may have had no spike.
        described = [struct[name].shape[0] if name in struct else 0 for name in ("trialinfo", "sampleinfo")]
        # A broadcast view, so that a wild trial number costs no memory here.
        draft.fields["trialtime"] = np.broadcast_to(edges, (max(int(trials.max(initial=0)), *described), 2))
        draft.guesses.append(
            f"trialtime was missing: every trial now runs from the first to the last spike time, "
            f"{edges[0]:g} to {edges[1]:g} s. That is a guess, and firing rates depend on it"
        )
    draft.drop(["dimord"])
    return draft


def unit_names(struct: Struct) -> Iterator[tuple[str, Value]]:
    """Where an old spectrum names its one unit, the strongest first."""
    cfg = struct.get("cfg")
    from_cfg = cfg.get("spikechannel") if isinstance(cfg, Struct) and cfg.size == 1 else None
    for origin, value in (("cfg.spikechannel", from_cfg), ("spikechannel", struct.get("spikechannel"))):
        name = value[0] if isinstance(value, Cell) and len(value) == 1 else value
        is_line = isinstance(name, Char) and name.units.size == name.shape[1] > 0
        if name is not None and (is_line or (class_of(name), name.shape) == ("string", (1, 1))):
            yield origin, name


def to_2012(struct: Struct, waveform_axes: Order | None = None) -> Draft:
    draft = Draft(struct.fields)
    structure, units = survey(struct, waveform_axes)
    if headers := _flagged(structure, "header-in-waveform"):
        draft.put({path: np.zeros((0, 0)) for path in headers})
        draft.changes.append(f"emptied {places(headers)}, which held a header struct and no waveforms")
    _orient_waveforms(draft, units)
    if columns := _flagged(structure, "column-vector"):
        draft.put({path: transposed(draft.at(path)) for path in columns})
        draft.changes.append(f"turned {places(columns)} from columns into rows")
    for name, spellings in dimords().items():
        if name in struct:
            _declare(draft, name, spellings)
    if "dimord" in struct or not dimords().keys() & set(struct):
        declare_general_dimord(draft)
    return draft


def to_2020(struct: Struct) -> Draft:
    draft = Draft(struct.fields)
    draft.drop(["dimord"])
    for name, spellings in dimords().items():
        if name in struct or name.removesuffix("dimord") in struct:
            _declare(draft, name, spellings)
    if list(draft.fields) != sorted(draft.fields):
        draft.fields = dict(sorted(draft.fields.items()))
        draft.changes.append("sorted the fields by name")
    return draft


def with_dimords(struct: Struct) -> Struct:
    """A struct that was just built in today's layout, with its dimord fields."""
    return to_2020(struct).struct


def dimords() -> dict[str, list[str]]:
    """The dimord fields of 2020 with their spellings, the usual one first."""
    own = format_schema(FORMAT, "2020").root["allOf"][-1]["properties"]["fields"]
    return {
        name: own["properties"][name]["properties"]["text"]["enum"] for (name,) in own["dependentRequired"].values()
    }


def declare_general_dimord(draft: Draft) -> None:
    """The one dimord of 2012 describes the waveforms, or else the spectra."""
    described = [name for name in ("waveform", "fourierspctrm") if name in draft.fields]
    if described:
        _declare(draft, "dimord", [text for name in described for text in dimords()[f"{name}dimord"]])


def _declare(draft: Draft, name: str, spellings: list[str]) -> None:
    old = draft.fields.get(name)
    if not isinstance(old, Char) or old.text not in spellings:
        draft.fields[name] = Char(spellings[0])
        draft.changes.append(f"added {name}" if old is None else f"changed {name} from '{old}' to '{spellings[0]}'")


def survey(struct: Struct, waveform_axes: Order | None = None) -> tuple[Structure, list[Orientation | None]]:
    """What the 2012 schema says of the struct's shapes, and how each unit's waveforms lie."""
    inspection = Inspection(struct)
    structure = inspection.structure([format_schema(FORMAT, "2012")])
    rules = (declaration.argument for declaration in structure.rules)
    rule = next((rule for rule in rules if rule["check"] == "orientation"), None)
    return structure, orientations(inspection.context(structure), ("waveform",), rule, waveform_axes) if rule else []


def _flagged(structure: Structure, code: str) -> list[ValuePath]:
    return [path for found in structure.rules if found.argument["code"] == code for path in found.paths]


def transposed(vector: Value) -> Value:
    if isinstance(vector, Cell):
        return Cell(vector.items, vector.shape[::-1])
    assert isinstance(vector, ARRAY_TYPES)
    return reshape(vector, vector.shape[::-1])


def _orient_waveforms(draft: Draft, units: list[Orientation | None]) -> None:
    moved: dict[str, dict[ValuePath, Value]] = {}
    guessed: dict[str, list[ValuePath]] = {}
    # A second dimension that differs between units is the spikes beyond doubt.
    seconds = {draft.at(("waveform", index)).shape[1] for index, unit in enumerate(units) if unit}
    for index, unit in enumerate(units):
        if unit is None:
            continue
        path = ("waveform", index)
        array = draft.at(path)
        assert isinstance(array, ARRAY_TYPES)
        if unit.order is None:
            example = "sample,spike or spike,sample" if array.ndim == 2 else "lead,sample,spike or another order"
            raise SpikeioError(
                f"{places([path])} is {size_text(array.shape)}, and neither its lengths nor the other units tell its "
                f"spikes, samples and leads apart. Give the order with --waveform-axes {example} "
                "(waveform_axes= in Python)."
            )
        size, _ = target = effect(array.shape, unit.order)
        changes = target != effect(array.shape, STANDARD)
        if changes:
            was = " x ".join(("leads", "samples", "spikes")[unit.order.index(axis)] for axis in range(array.ndim))
            moved.setdefault(was, {})[path] = permute(array, unit.order)
        if unit.basis == "other units":
            guessed.setdefault("took its order from the other units, since its lengths leave it open", []).append(path)
        elif changes and unit.basis == "lengths" and size[0] > 1:
            guessed.setdefault("took the shorter dimension as the leads", []).append(path)
        elif changes and unit.basis == "lengths" and array.ndim == 3 and array.shape[0] == 1 and len(seconds) == 1:
            how = "took the second dimension as the spikes. If it holds the samples, the number of waveforms is wrong"
            guessed.setdefault(how, []).append(path)
    for was, arrays in moved.items():
        draft.put(arrays)
        draft.changes.append(f"reordered {places(arrays)} from {was} to leads x samples x spikes")
    draft.guesses += [f"{places(paths)}: {how}" for how, paths in guessed.items()]


def waveform_order(text: str | None) -> Order | None:
    """The value of --waveform-axes."""
    order = None if text is None else parse_order(text)
    if text is not None and order is None:
        raise SpikeioError(
            f"--waveform-axes '{text}' is not an order. List lead, sample and spike as the file has them, "
            "such as sample,spike or spike,lead,sample."
        )
    return order
