"""The arguments that commands share, and their two ways to print."""

import sys
from typing import Annotated

import typer

from spikeio.wording import printable

Source = Annotated[str, typer.Argument(metavar="IN", help="A MAT file or a store, as a path or URL.")]
Target = Annotated[str, typer.Argument(metavar="OUT", help="What to write: NAME.mat, NAME.zarr or NAME.zarr.zip.")]
Var = Annotated[
    str | None, typer.Option("--var", metavar="NAME", help="Use only this variable, such as spike or rec.day{2}.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output that exists.")]
MatVersion = Annotated[
    str | None,
    typer.Option("--mat-version", metavar="7|7.3", help="For a .mat output. Default: 7, or 7.3 if the input is."),
]
ZarrFormat = Annotated[
    int, typer.Option("--zarr-format", metavar="2|3", min=2, max=3, help="For a store. MATLAB's zarrread needs 2.")
]
DropUnsupported = Annotated[
    bool, typer.Option("--drop-unsupported", help="Leave out, and name, objects that the output cannot hold.")
]
WaveformAxes = Annotated[
    str | None,
    typer.Option(
        "--waveform-axes",
        metavar="ORDER",
        help="The order of waveforms that declare none, such as sample,spike or spike,lead,sample.",
    ),
]
Scrub = Annotated[bool, typer.Option("--scrub", help="Remove user names, host names and folders from cfg and hdr.")]


def result(text: str) -> None:
    """One line of the command's result, on stdout."""
    print(printable(text))


def note(text: str) -> None:
    """One line for the person at the terminal, on stderr."""
    print(printable(text), file=sys.stderr)
