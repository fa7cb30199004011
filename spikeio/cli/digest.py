"""`spikeio digest`."""

from __future__ import annotations

from typing import Annotated

import typer

from spikeio.cli.common import result
from spikeio.operations import digest as operation


def digest(path: Annotated[str, typer.Argument(metavar="PATH", help="A MAT file or a store.")]) -> None:
    """Print a hash of the data, which is the same in every container, so that two labs can compare by email.

    Example: spikeio digest m1.mat
    """
    result(operation.digest(path))
