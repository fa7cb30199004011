"""`spikeio example`."""

from typing import Annotated

import typer

from spikeio.cli.common import MatVersion, Overwrite, Target, ZarrFormat, note, result
from spikeio.operations import examples


def example(
    format: Annotated[
        str,
        typer.Argument(
            metavar="FORMAT[@VERSION]",
            help="fieldtrip-spike (@2007, @2010, @2011, @2012 or @2020), cif, cif-nev, surrogate-raster, fieldtrip-raw "
            "or cdt-table. Also trl and cdt-params: the text files that cut these examples into trials.",
        ),
    ],
    target: Target,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same data.")] = 0,
    trials: Annotated[bool, typer.Option("--trials", help="Cut the fieldtrip-spike example into trials.")] = False,
    patterns: Annotated[
        int | None, typer.Option(metavar="K", help="A raster's patterns. Default: from a name NSol-K-E-J.mat, else 3.")
    ] = None,
    extra_level: Annotated[
        int | None,
        typer.Option(metavar="E", help="A raster's extra spikes, level 1 to 10. Default: from the name, else 5."),
    ] = None,
    jitter_level: Annotated[
        int | None, typer.Option(metavar="J", help="A raster's jitter, level 1 to 10. Default: from the name, else 3.")
    ] = None,
    mat_version: MatVersion = None,
    zarr_format: ZarrFormat = 3,
    overwrite: Overwrite = False,
) -> None:
    """Write a small made-up file of any format and version.

    Example: spikeio example fieldtrip-spike@2012 tetrodes.mat --seed 1
    """
    notes = examples.example(
        format,
        target,
        seed=seed,
        trials=trials,
        patterns=patterns,
        extra_level=extra_level,
        jitter_level=jitter_level,
        mat_version=mat_version,
        zarr_format=zarr_format,
        overwrite=overwrite,
    )
    for line in notes:
        note(line)
    result(f"Wrote {target}: {format}{', cut into trials' if trials else ''}")
