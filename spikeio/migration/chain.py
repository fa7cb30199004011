"""Runs the steps between two versions, and checks the result."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from spikeio.errors import SpikeioError
from spikeio.matlab import Struct, Value, ValuePath, Workspace, replace_at
from spikeio.migration import cif, downgrades, fieldtrip
from spikeio.migration.steps import Draft, Step, Upgrade
from spikeio.validation import Dataset, require_datasets
from spikeio.validation.datasets import Demands, judge, only_one
from spikeio.validation.orientation import Order
from spikeio.validation.registry import format_schema, format_versions
from spikeio.wording import listed

StepFunction = Callable[[Struct], Draft]

_DOWN: dict[str, StepFunction] = {
    "2012": downgrades.down_to_2012,
    "2011": downgrades.down_to_2011,
    "2010": downgrades.down_to_2010,
    "2007": downgrades.down_to_2007,
}


def upgrade_workspace(
    workspace: Workspace,
    datasets: Sequence[Dataset],
    *,
    to_version: str | int | None = None,
    waveform_axes: str | None = None,
) -> tuple[Workspace, list[Upgrade]]:
    """`workspace` with `datasets` at the newest version, or FieldTrip spike structs at `to_version`."""
    upgraded, _, upgrades = _upgrade(workspace, datasets, to_version, waveform_axes)
    return upgraded, upgrades


def upgraded_dataset(
    workspace: Mapping[str, Value],
    *,
    var: str | None = None,
    file_name: str | None = None,
    waveform_axes: str | None = None,
) -> tuple[Dataset, Upgrade]:
    """The one data set among the variables, valid and at the newest version."""
    datasets = [only_one(require_datasets(workspace, var=var, file_name=file_name))]
    _, (dataset,), (upgrade,) = _upgrade(Workspace(workspace), datasets, None, waveform_axes)
    return dataset, upgrade


def _upgrade(
    workspace: Workspace, datasets: Sequence[Dataset], to_version: str | int | None, waveform_axes: str | None
) -> tuple[Workspace, list[Dataset], list[Upgrade]]:
    target = str(format_schema(fieldtrip.FORMAT, None if to_version is None else str(to_version)).version)
    order = fieldtrip.waveform_order(waveform_axes)
    results = [_run_steps(_without_additions(workspace, dataset), target, order) for dataset in datasets]
    changed: dict[ValuePath, Value] = {
        dataset.path: struct
        for dataset, (struct, upgrade) in zip(datasets, results, strict=True)
        if upgrade.changes or upgrade.guesses
    }
    if () in changed:  # loose variables first, since they hold the other data sets
        workspace = replace_at(workspace, {(): changed[()]})
    if nested := {path: struct for path, struct in changed.items() if path}:
        workspace = replace_at(workspace, nested)
    upgrades = [upgrade for _, upgrade in results]
    checked = [
        _checked(workspace, dataset, upgrade)
        if dataset.path in changed or upgrade.to_version != dataset.version
        else dataset
        for dataset, upgrade in zip(datasets, upgrades, strict=True)
    ]
    for dataset in checked:
        dataset.require_valid()
    return workspace, checked, upgrades


def _without_additions(workspace: Workspace, dataset: Dataset) -> Dataset:
    """A lab's schema may demand what only the upgrade brings, so it is held against the result."""
    if not dataset.additions or dataset.format not in format_versions():
        return dataset
    return judge(workspace, dataset.path, Demands().candidates(dataset.format), dataset.file_name)


def _run_steps(dataset: Dataset, target: str, order: Order | None) -> tuple[Struct, Upgrade]:
    if lasting := [error for error in dataset.report.errors if error.code != cif.ROW_VECTOR]:
        raise dataset.invalid(lasting)
    plan: Iterator[tuple[str, StepFunction, bool]]
    if dataset.format == fieldtrip.FORMAT:
        plan = _fieldtrip_plan(dataset.version, target, order)
    else:
        plan, target = iter([("repair", cif.to_columns, False)] if dataset.report.errors else []), dataset.version
    struct, steps = dataset.struct, []
    for name, step, always_listed in plan:
        try:
            draft = step(struct)
        except SpikeioError as error:
            raise _refusal(dataset, target, str(error)) from error
        struct = draft.struct
        if always_listed or draft.changes or draft.guesses:
            steps.append(Step(name, tuple(draft.changes), tuple(draft.guesses)))
    return struct, Upgrade(dataset.report.variable, dataset.format, dataset.version, target, tuple(steps))


def _fieldtrip_plan(start: str, target: str, order: Order | None) -> Iterator[tuple[str, StepFunction, bool]]:
    up: dict[str, StepFunction] = {
        "2010": fieldtrip.to_2010,
        "2011": fieldtrip.to_2011,
        "2012": partial(fieldtrip.to_2012, waveform_axes=order),
        "2020": fieldtrip.to_2020,
    }
    # A struct can fit 2012 or 2020 with warnings, such as columns, that the step to that version settles.
    if start >= "2012":
        yield "tidy", up["2012"], False
    if start == target == "2020":
        yield "tidy", up["2020"], False
    versions = format_versions()[fieldtrip.FORMAT]
    first, last = versions.index(start), versions.index(target)
    direction = 1 if last > first else -1
    for at in range(first, last, direction):
        reached = versions[at + direction]
        yield f"{versions[at]} -> {reached}", (up if direction == 1 else _DOWN)[reached], True


def _checked(workspace: Workspace, dataset: Dataset, upgrade: Upgrade) -> Dataset:
    schemas = [format_schema(dataset.format, upgrade.to_version), *dataset.additions]
    result = judge(workspace, dataset.path, [schemas], dataset.file_name)
    if upgrade.to_version < upgrade.from_version and result.report.errors:
        lost = listed(list(dict.fromkeys(error.location for error in result.report.errors)))
        raise _refusal(dataset, upgrade.to_version, f"{lost} would be lost.")
    return result


def _refusal(dataset: Dataset, target: str, cause: str) -> SpikeioError:
    source = f"{dataset.file_name}: " if dataset.file_name else ""
    remedy = " Choose a later version." if target < dataset.version and "would be lost" in cause else ""
    return SpikeioError(f"{source}cannot take {dataset.name} to version {target}: {cause}{remedy}")
