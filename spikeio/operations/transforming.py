"""What maketrials, bin and unbin share: take one valid data set, and put a result in its place."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

from spikeio.bridges.files import is_bridge_file, read_bridge_file, write_bridge_file
from spikeio.containers import open_workspace
from spikeio.containers.locations import Source, base_name
from spikeio.errors import SpikeioError
from spikeio.formats import CdtTable, View
from spikeio.matlab import Struct, ValuePath, Workspace, replace_at
from spikeio.operations.output import write_output
from spikeio.trials.inputs import Input, upgraded, wrong_format
from spikeio.trials.remarks import Remarks
from spikeio.validation import Dataset, require_datasets
from spikeio.validation.registry import format_schema
from spikeio.wording import listed


class Files(NamedTuple):
    """A command's input and output, with the options that all commands share."""

    src: Source
    dst: Source
    var: str | None = None
    waveform_axes: str | None = None
    mat_version: str | None = None
    zarr_format: int = 3
    overwrite: bool = False
    drop_unsupported: bool = False
    scrub: bool = False


def transform_file(
    files: Files,
    kind: type[Input],
    transform: Callable[[Input], View],
    remarks: Remarks,
    timestamps_per_second: float | None = None,
) -> None:
    """Write `files.src` to `files.dst` with its data set of this `kind` transformed. Other variables are kept."""
    with ExitStack() as resources:
        if is_bridge_file(files.src):
            view, notes = read_bridge_file(files.src, timestamps_per_second=timestamps_per_second)
            workspace = view.to_workspace()
            remarks.facts += notes
        else:
            workspace = resources.enter_context(open_workspace(files.src))
        dataset = _chosen(workspace, kind.format, files)
        struct = upgraded(workspace, dataset, files.waveform_axes, remarks)
        if not dataset.path:
            workspace, struct = _apart(workspace, struct, kind)
        result = transform(kind.from_struct(struct, dataset.report.variable))
        if is_bridge_file(files.dst):
            if files.scrub:
                raise SpikeioError(f"--scrub is for MAT files and stores. Write one, then convert it to {files.dst}.")
            remarks.facts += write_bridge_file(files.dst, result, overwrite=files.overwrite)
            if others := [name for name in workspace if (name,) != dataset.path]:
                remarks.doubts.append(f"Left out, since {base_name(files.dst)} holds one data set: {listed(others)}.")
            return
        output = _with_result(workspace, dataset.path, kind, result, remarks)
        output.provenance = {}  # it speaks of the data as it was
        remarks.facts += write_output(
            files.dst,
            output,
            mat_version=files.mat_version,
            zarr_format=files.zarr_format,
            overwrite=files.overwrite,
            drop_unsupported=files.drop_unsupported,
            scrub=files.scrub,
        )


def _chosen(workspace: Workspace, format: str, files: Files) -> Dataset:
    name = base_name(files.src)
    datasets = require_datasets(workspace, var=files.var, file_name=name)
    fitting = [dataset for dataset in datasets if dataset.format == format]
    if not fitting:
        raise wrong_format(f"{name}: {datasets[0].report.variable or 'the data'}", datasets[0].format, format)
    if len(fitting) > 1:
        raise SpikeioError(f"{name} holds {listed([dataset.name for dataset in fitting])}. Choose one with --var.")
    return fitting[0]


def _apart(workspace: Workspace, struct: Struct, kind: type[View]) -> tuple[Workspace, Struct]:
    """Loose variables, as those that stay in the file and those of the data set. FieldTrip's may all be per spike."""
    if kind.format != "cif":
        return workspace.with_variables({}), struct
    known = format_schema(kind.format).fields
    others = {name: value for name, value in workspace.items() if name not in known}
    return workspace.with_variables(others), Struct({name: struct[name] for name in struct if name in known})


def _with_result(workspace: Workspace, path: ValuePath, kind: type[View], result: View, remarks: Remarks) -> Workspace:
    """The result keeps the input's name and place, unless that name is only the usual one for the input's format."""
    if not path and isinstance(result, kind):
        return workspace.with_variables(result.struct.fields)
    name = str(result.default_variable)
    is_renamed = path == (kind.default_variable,) or (len(path) == 1 and isinstance(result, CdtTable))
    if path and (not is_renamed or name in workspace):
        return replace_at(workspace, {path: result.struct})
    while name in workspace:
        name += "_"
    remarks.facts.append(f"The result is the variable {name}.")
    variables = dict((name, result.struct) if (old,) == path else (old, value) for old, value in workspace.items())
    return workspace.with_variables(variables | {name: result.struct})
