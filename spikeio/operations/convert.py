"""`spikeio.convert`: another container, another format, or both."""

from __future__ import annotations

import warnings
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING

from spikeio.bridges.files import is_bridge_file, read_bridge_file, write_bridge_file
from spikeio.containers import open_workspace
from spikeio.containers.locations import Source, base_name
from spikeio.errors import SpikeioError, SpikeioWarning
from spikeio.matlab import Workspace, replace_at
from spikeio.migration import upgraded_dataset
from spikeio.operations.output import write_output
from spikeio.validation import Dataset, require_datasets
from spikeio.wording import listed

if TYPE_CHECKING:
    from spikeio.formats import View


def convert(
    src: Source,
    dst: Source,
    *,
    to: str | None = None,
    var: str | None = None,
    timestamps_per_second: float | None = None,
    synthetic_clock: bool = False,
    metadata: Source | None = None,
    trials: bool = True,
    waveform_axes: str | None = None,
    mat_version: str | None = None,
    zarr_format: int = 3,
    scrub: bool = False,
    drop_unsupported: bool = False,
    overwrite: bool = False,
    warn: bool = True,
) -> list[str]:
    """Write `src` as `dst`, whose suffix names the container. Without `to`, any MAT file or store is copied exactly.

    Returns notes on all that was left out, guessed or mapped. Unless `warn` is false, they are also a warning.
    """
    imports, exports = is_bridge_file(src), is_bridge_file(dst)
    copies = to is None and not imports and not exports
    _refuse_idle_options(
        ("--metadata", metadata is not None and not exports, "an .nwb output"),
        ("--no-trials", not trials and not imports, "an .nwb input"),
        ("--var", copies and var is not None, "a change of format; a plain copy keeps every variable"),
        ("--timestamps-per-second", copies and timestamps_per_second is not None, "a change of format"),
        ("--synthetic-clock", copies and synthetic_clock, "a change of format"),
        ("--waveform-axes", copies and waveform_axes is not None, "a change of format, and for spikeio upgrade"),
    )
    with ExitStack() as stack:
        notes: list[str] = []
        if imports:
            imported, notes = read_bridge_file(src, timestamps_per_second=timestamps_per_second, trials=trials)
            workspace = imported.to_workspace()
        else:
            workspace = stack.enter_context(open_workspace(src))
        reformat = partial(
            _reformatted,
            file_name=base_name(src),
            to=to,
            waveform_axes=waveform_axes,
            timestamps_per_second=timestamps_per_second,
            synthetic_clock=synthetic_clock,
            notes=notes,
        )
        if exports:
            if scrub:
                from spikeio.containers import scrub as scrubbing

                workspace, removed = scrubbing.scrub(workspace)
                notes += removed
            dataset, view = reformat(workspace, var)
            if dataset.path and (len(dataset.path) > 1 or len(workspace) > 1):
                beside = [name for name in workspace if (name,) != dataset.path]
                notes.append(f"left out: all but {dataset.name}, in {listed(beside)}")
            notes += write_bridge_file(
                dst,
                view,
                metadata=metadata,
                timestamps_per_second=timestamps_per_second,
                synthetic_clock=synthetic_clock,
                overwrite=overwrite,
            )
        else:
            datasets = require_datasets(workspace, var=var, file_name=base_name(src)) if to else []
            for found in datasets:
                dataset, view = reformat(workspace, found.report.variable)
                workspace = _with_view(workspace, dataset, view, alone=len(datasets) == 1)
            notes += write_output(
                dst,
                workspace,
                mat_version=mat_version,
                zarr_format=zarr_format,
                overwrite=overwrite,
                drop_unsupported=drop_unsupported,
                scrub=scrub,
            )
    if notes and warn:
        warnings.warn("\n".join(notes), SpikeioWarning, stacklevel=2)
    return notes


def _refuse_idle_options(*options: tuple[str, bool, str]) -> None:
    for flag, is_idle, purpose in options:
        if is_idle:
            raise SpikeioError(f"{flag} would do nothing here: it is for {purpose}. Leave it out.")


def _reformatted(
    workspace: Workspace,
    var: str | None,
    *,
    file_name: str,
    to: str | None,
    waveform_axes: str | None,
    timestamps_per_second: float | None,
    synthetic_clock: bool,
    notes: list[str],
) -> tuple[Dataset, View]:
    """One data set, and a view of it in the format `to`. Adds to `notes`."""
    from spikeio.formats import view_of
    from spikeio.formats.conversions import convert_view

    dataset, upgrade = upgraded_dataset(workspace, var=var, file_name=file_name, waveform_axes=waveform_axes)
    view = view_of(dataset)
    try:
        view, remarks = convert_view(
            view, to or view.format, timestamps_per_second=timestamps_per_second, synthetic_clock=synthetic_clock
        )
    except SpikeioError as error:
        raise type(error)(f"{file_name}: {dataset.name}: {error}") from error
    notes += [f"{var}: {remark}" if var else remark for remark in (*upgrade.guesses, *remarks)]
    return dataset, view


def _with_view(workspace: Workspace, dataset: Dataset, view: View, alone: bool) -> Workspace:
    """The only data set at the top of a file takes its new format's usual form. Any other stays in its place."""
    if dataset.format == view.format or len(dataset.path) > 1 or not alone:
        return replace_at(workspace, {dataset.path: view.struct})
    others = {name: value for name, value in workspace.items() if dataset.path and (name,) != dataset.path}
    converted = view.to_workspace()
    if others.keys() & converted.keys():
        return replace_at(workspace, {dataset.path: view.struct})
    return workspace.with_variables(converted | others)
