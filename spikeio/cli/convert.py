"""`spikeio convert`."""

from typing import Annotated

import typer

from spikeio.cli.common import (
    DropUnsupported,
    MatVersion,
    Overwrite,
    Scrub,
    Var,
    WaveformAxes,
    ZarrFormat,
    note,
    result,
)
from spikeio.operations import convert as operation


def convert(
    source: Annotated[
        str, typer.Argument(metavar="IN", help="A MAT file, a store, or an .nwb, .csv or .parquet file.")
    ],
    target: Annotated[str, typer.Argument(metavar="OUT", help="A .mat, .zarr, .zarr.zip, .nwb, .csv or .parquet.")],
    to: Annotated[
        str | None, typer.Option(metavar="FORMAT", help="Change the format: cif, fieldtrip-spike or surrogate-raster.")
    ] = None,
    var: Var = None,
    timestamps_per_second: Annotated[
        float | None, typer.Option(metavar="R", help="The clock rate, where a change of format needs one.")
    ] = None,
    synthetic_clock: Annotated[
        bool, typer.Option("--synthetic-clock", help="Lay trials that have no recording clock one after the other.")
    ] = False,
    metadata: Annotated[
        str | None, typer.Option(metavar="FILE.toml", help="The session and subject, for an NWB output.")
    ] = None,
    no_trials: Annotated[
        bool, typer.Option("--no-trials", help="Read an NWB file uncut, keeping the spikes between its trials.")
    ] = False,
    waveform_axes: WaveformAxes = None,
    mat_version: MatVersion = None,
    zarr_format: ZarrFormat = 3,
    scrub: Scrub = False,
    drop_unsupported: DropUnsupported = False,
    overwrite: Overwrite = False,
) -> None:
    """Copy a file to another container bit for bit, or change its format with --to.

    Example: spikeio convert session1.mat session1.zarr
    """
    notes = operation.convert(
        source,
        target,
        to=to,
        var=var,
        timestamps_per_second=timestamps_per_second,
        synthetic_clock=synthetic_clock,
        metadata=metadata,
        trials=not no_trials,
        waveform_axes=waveform_axes,
        mat_version=mat_version,
        zarr_format=zarr_format,
        scrub=scrub,
        drop_unsupported=drop_unsupported,
        overwrite=overwrite,
        warn=False,
    )
    for line in notes:
        note(line)
    result(f"Wrote {target}")
