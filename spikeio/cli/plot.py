"""`spikeio plot`."""

from typing import Annotated

import typer

from spikeio.cli.common import Overwrite, Var, WaveformAxes, note, result


def plot(
    source: Annotated[
        str, typer.Argument(metavar="IN", help="A MAT file, a store, or an .nwb, .csv or .parquet file.")
    ],
    target: Annotated[str, typer.Argument(metavar="OUT", help="The picture: NAME.png, NAME.svg or NAME.pdf.")],
    var: Var = None,
    units: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Only these units or rastergrams: labels, or numbers from 1, as in 1,3-5."),
    ] = None,
    timestamps_per_second: Annotated[
        float | None, typer.Option(metavar="R", help="The clock rate, for uncut data that does not state it.")
    ] = None,
    waveform_axes: WaveformAxes = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw rasters with their PSTHs, and the mean waveforms.

    Example: spikeio plot trials.mat trials.png --units 1-4
    """
    from spikeio.operations.plot import plot_file

    notes = plot_file(
        source,
        target,
        var=var,
        units=units,
        timestamps_per_second=timestamps_per_second,
        waveform_axes=waveform_axes,
        overwrite=overwrite,
    )
    for line in notes:
        note(line)
    result(f"Wrote {target}")
