"""`spikeio migrate`."""

from typing import Annotated

import typer

from spikeio.batch.archive import run
from spikeio.batch.archive.summary import summary
from spikeio.cli.common import MatVersion, Scrub, WaveformAxes, ZarrFormat, note, result
from spikeio.validation.reports.lines import inert
from spikeio.wording import counted


def migrate(
    src: Annotated[str, typer.Argument(metavar="SRC", help="A folder, a zip or one file, as a path or URL.")],
    dst: Annotated[str, typer.Argument(metavar="DST", help="The folder for the results, as a path or URL.")],
    to: Annotated[str, typer.Option("--to", metavar="zarr|zarr.zip|mat", help="What each file becomes.")] = "zarr",
    zarr_format: ZarrFormat = 3,
    mat_version: MatVersion = None,
    waveform_axes: WaveformAxes = None,
    schema: Annotated[
        list[str] | None, typer.Option("--schema", metavar="FILE", help="Your lab's own schema. Repeatable.")
    ] = None,
    scrub: Scrub = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace outputs that this migration did not write.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Validate and upgrade, but write nothing.")] = False,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", metavar="N", help="Files to work on at once. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
) -> None:
    """Validate and upgrade every spike file in a folder, write it as a zarr store, and read that back to compare.

    The originals are never changed, and files without spike data are not copied. Run it again to resume.

    Exit code 0: every spike file is migrated. 1: a file is invalid. 2: a file failed, or none held spike data.

    Example: spikeio migrate recordings/ migrated/
    """
    migration = run.migrate(
        src,
        dst,
        to=to,
        zarr_format=zarr_format,
        mat_version=mat_version,
        waveform_axes=waveform_axes,
        schemas=schema or (),
        scrub=scrub,
        overwrite=overwrite,
        dry_run=dry_run,
        jobs=jobs,
        scheduler=scheduler,
    )
    for line in summary(migration).split("\n"):
        result(line)
    if migration.exit_code:
        problems = [file for file in migration.files if file.status in ("invalid", "failed")]
        if len(problems) == 1:
            note(inert(f"error: {problems[0].source}: {problems[0].reason}"))
        else:
            note(
                f"error: {counted(len(problems), 'file')} not migrated." if problems else "error: no spike data found."
            )
    raise typer.Exit(migration.exit_code)
