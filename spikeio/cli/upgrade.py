"""`spikeio upgrade`."""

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
    note,
    result,
)
from spikeio.operations import upgrade as operation


def upgrade(
    source: Source,
    target: Target,
    to_version: Annotated[
        str | None,
        typer.Option(metavar="YEAR", help="Stop at 2007, 2010, 2011 or 2012, or go down to it if nothing is lost."),
    ] = None,
    var: Var = None,
    waveform_axes: WaveformAxes = None,
    mat_version: MatVersion = None,
    zarr_format: ZarrFormat = 3,
    scrub: Scrub = False,
    drop_unsupported: DropUnsupported = False,
    overwrite: Overwrite = False,
) -> None:
    """Bring every data set in a file to its format's newest version, and say what changed.

    Example: spikeio upgrade old.mat new.mat
    """
    outcome = operation.upgrade(
        source,
        target,
        to_version=to_version,
        var=var,
        waveform_axes=waveform_axes,
        mat_version=mat_version,
        zarr_format=zarr_format,
        scrub=scrub,
        drop_unsupported=drop_unsupported,
        overwrite=overwrite,
    )
    for done in outcome.upgrades:
        versions = " -> ".join(dict.fromkeys([done.from_version, done.to_version]))
        unchanged = "" if done.changes else ", nothing to change"
        result(f"{done.variable or 'loose variables'}: {done.format} {versions}{unchanged}")
        for step in done.steps:
            for change in step.changes:
                result(f"  {step.name}: {change}")
            for guess in step.guesses:
                note(f"warning: {done.variable or source}: {guess}")
    for line in outcome.notes:
        note(line)
    result(f"Wrote {target}")
