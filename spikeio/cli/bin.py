"""`spikeio bin`."""

from typing import Annotated

import typer

from spikeio.cli.common import (
    DropUnsupported,
    MatVersion,
    Overwrite,
    Scrub,
    Source,
    Target,
    Var,
    WaveformAxes,
    ZarrFormat,
)
from spikeio.cli.remarks import report


def bin(
    source: Source,
    target: Target,
    fsample: Annotated[float, typer.Option(metavar="F", help="Bins per second: 1000 gives bins of 1 ms.")],
    var: Var = None,
    waveform_axes: WaveformAxes = None,
    mat_version: MatVersion = None,
    zarr_format: ZarrFormat = 3,
    overwrite: Overwrite = False,
    drop_unsupported: DropUnsupported = False,
    scrub: Scrub = False,
) -> None:
    """Count the spikes of each trial in bins, giving a FieldTrip raw struct.

    Example: spikeio bin trials.mat counts.mat --fsample 100
    """
    from spikeio.operations.binning import bin_file
    from spikeio.operations.transforming import Files

    files = Files(source, target, var, waveform_axes, mat_version, zarr_format, overwrite, drop_unsupported, scrub)
    report(bin_file(files, fsample), target)
