"""`spikeio schema`."""

import sys
from typing import Annotated

import typer

from spikeio.cli.common import note, result
from spikeio.validation.documents import SCHEMA_FOLDER, schema_document, schema_names, schema_path


def schema(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Without it, all are listed.")] = None,
) -> None:
    """Print one of the standard's JSON Schemas.

    Example: spikeio schema fieldtrip-spike-2020
    """
    if name is not None:
        sys.stdout.buffer.write(schema_path(name).read_bytes())  # JSON is UTF-8, whatever the terminal uses
        return
    width = max(map(len, schema_names()))
    for each in schema_names():
        result(f"{each:<{width}}  {schema_document(each)['title']}")
    note(f"The files are in {SCHEMA_FOLDER}")
