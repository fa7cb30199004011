"""`spikeio explain`."""

from pathlib import Path
from typing import Annotated

import typer

from spikeio.batch.config import known_codes, load_config
from spikeio.cli.common import result
from spikeio.errors import SpikeioError
from spikeio.wording import suggestion


def explain(
    code: Annotated[str | None, typer.Argument(help="A code from a report. Without it, all are listed.")] = None,
    schema: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Your lab's schema, for the codes that it adds.")
    ] = None,
) -> None:
    """Say what a finding's code means, and what to do about it.

    Example: spikeio explain trial-out-of-range
    """
    settings = load_config(True, [str(path) for path in schema or ()])
    codes = known_codes(settings.schemas)
    if code is None:
        for name, each in sorted(codes.items()):
            result(f"{name} ({each.severity}): {each.summary}")
        return
    if code not in codes:
        raise SpikeioError(f"'{code}' is not a code.{suggestion(code, codes)} `spikeio explain` lists them all.")
    about = codes[code]
    changed = f"; {settings.severity[code]} in this project" if code in settings.severity else ""
    result(f"{code} ({about.severity}{changed}{'; ignored in this project' if code in settings.ignore else ''})")
    result(f"Meaning: {about.summary}")
    if about.hint:
        result(f"Remedy:  {about.hint}")
    result(f"Formats: {', '.join(about.formats) or 'all'}")
