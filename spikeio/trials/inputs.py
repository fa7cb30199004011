"""Nothing is cut or binned until it is valid and of the newest version."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

from spikeio.errors import SpikeioError
from spikeio.formats import View
from spikeio.matlab import Struct, Workspace, value_at
from spikeio.migration import upgrade_workspace
from spikeio.trials.remarks import Remarks
from spikeio.validation import Dataset, check_workspace

Input = TypeVar("Input", bound=View)

# What to do with data of the first format, where the second is needed.
_ADVICE = {
    ("cif", "fieldtrip-spike"): "Cut a CIF with maketrials --params (cut_cif in Python).",
    ("fieldtrip-spike", "cif"): "Cut a FieldTrip struct with maketrials --trl (make_trials in Python).",
    ("fieldtrip-raw", "fieldtrip-spike"): "Turn counts into spikes with unbin first.",
    ("fieldtrip-spike", "fieldtrip-raw"): "Give the result of bin.",
}


def checked(data: object, kind: type[Input], remarks: Remarks) -> Input:
    """A view that a caller holds, valid and of the newest version."""
    if isinstance(data, Struct):
        data = kind.from_struct(data)
    if not isinstance(data, View):
        raise SpikeioError(f"this takes a {kind.__name__}, not a {type(data).__name__}. Get one from spikeio.read.")
    if not isinstance(data, kind):
        raise wrong_format("the data", data.format, kind.format)
    name = data.variable or kind.default_variable or "data"
    workspace = Workspace({name: data.struct})
    datasets = check_workspace(workspace, as_format=kind.format, var=name)
    if not datasets or datasets[0].path != (name,):
        raise SpikeioError(f"{name} lacks the fields of {kind.format}. Give the struct itself, not what holds it.")
    return data.with_struct(upgraded(datasets[0], None, remarks))


def wrong_format(name: str, found: str, needed: str) -> SpikeioError:
    advice = _ADVICE.get((found, needed), "`spikeio convert --to` changes the format.")
    return SpikeioError(f"{name} is {found}, and this needs {needed}. {advice}")


def upgraded(dataset: Dataset, waveform_axes: str | None, remarks: Remarks) -> Struct:
    """The data set is upgraded on its own, so that its neighbours in a struct array lend it no fields."""
    path = (dataset.name,) if dataset.path else ()
    alone = Workspace({dataset.name: dataset.struct} if path else dataset.struct.fields)
    variables, (upgrade,) = upgrade_workspace(alone, [replace(dataset, path=path)], waveform_axes=waveform_axes)
    if upgrade.from_version != upgrade.to_version:
        remarks.facts.append(f"Upgraded {dataset.name} from version {upgrade.from_version} to {upgrade.to_version}.")
    remarks.doubts += upgrade.guesses
    struct = value_at(variables, path)
    assert isinstance(struct, Struct)
    return struct
