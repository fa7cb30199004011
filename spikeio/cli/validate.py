"""`spikeio validate`."""

from typing import Annotated

import typer

from spikeio.batch import checking
from spikeio.cli.common import Var, note, result
from spikeio.errors import SpikeioError
from spikeio.validation.reports import ReportKind, render, save
from spikeio.validation.reports.lines import inert, reason_line


def validate(
    paths: Annotated[
        list[str], typer.Argument(metavar="PATH...", help="MAT files, stores, folders, zips, globs or URLs.")
    ],
    as_format: Annotated[
        str | None, typer.Option("--as", metavar="FORMAT[@VERSION]", help="Judge against this, not the best fit.")
    ] = None,
    var: Var = None,
    schema: Annotated[
        list[str] | None, typer.Option("--schema", metavar="FILE", help="Your lab's own schema. Repeatable.")
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Warnings make a file invalid.")] = False,
    report: Annotated[ReportKind, typer.Option("--report", help="The form of the report.")] = ReportKind.TEXT,
    output: Annotated[
        str | None, typer.Option("--output", metavar="FILE", help="Write the report here, and the text on stderr.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Let --output replace a file that is not an earlier report.")
    ] = False,
    config: Annotated[
        str | None,
        typer.Option("--config", metavar="FILE", help="Default: the nearest spikeio.toml or pyproject.toml."),
    ] = None,
    no_config: Annotated[bool, typer.Option("--no-config", help="Use no configuration file.")] = False,
    jobs: Annotated[
        int | None, typer.Option("--jobs", "-j", metavar="N", help="Files to check at once. Default: one a core.")
    ] = None,
    skip_other_data: Annotated[
        bool,
        typer.Option("--skip-other-data", help="Skip named files without spike data, and pass if all are skipped."),
    ] = False,
) -> None:
    """Check spike data against the standard, and say how to put right what is wrong.

    Exit code 0: all valid, warnings allowed. 1: a file is invalid. 2: a file could not be checked, or none was.

    Example: spikeio validate recordings/ --report junit --output spikeio.xml
    """
    if config and no_config:
        raise SpikeioError("--config and --no-config contradict each other. Leave one out.")
    verdict = checking.validate(
        paths,
        as_format=as_format,
        var=var,
        schemas=schema or (),
        strict=strict,
        config=config or not no_config,
        jobs=jobs,
        skip_other_data=skip_other_data,
    )
    for line in render(verdict, ReportKind.TEXT if output else report).split("\n"):
        (note if output else result)(line)
    if output:
        save(verdict, report, output, overwrite=overwrite)
    elif report is not ReportKind.TEXT:
        for file in verdict.files:
            if file.status == "unchecked":
                note(inert(reason_line(file)))
    all_skipped = all(file.status == "skipped" for file in verdict.files)
    if all_skipped and not (skip_other_data or output or report is ReportKind.TEXT):
        note("Nothing was checked: no file holds spike data.")
    raise typer.Exit(0 if all_skipped and skip_other_data else verdict.exit_code)
