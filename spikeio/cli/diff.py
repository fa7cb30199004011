"""`spikeio diff`."""

from __future__ import annotations

from typing import Annotated

import typer

from spikeio.cli.common import result
from spikeio.operations import diff as operation
from spikeio.wording import counted

_MOST_LINES = 100


def diff(
    a: Annotated[str, typer.Argument(metavar="A", help="A MAT file or a store.")],
    b: Annotated[str, typer.Argument(metavar="B", help="Another, in any container.")],
) -> None:
    """Show where two files or stores differ in class, size, field order or bits. Exit 1 if they do.

    Example: spikeio diff m1.mat m1.zarr
    """
    found = operation.diff(a, b)
    if not found:
        result(f"{a} and {b} hold the same data.")
        return
    for difference in found[:_MOST_LINES]:
        result(str(difference))
    shown = f" The first {_MOST_LINES} are shown." if len(found) > _MOST_LINES else ""
    result(f"{counted(len(found), 'difference')} between A ({a}) and B ({b}).{shown}")
    raise typer.Exit(1)
