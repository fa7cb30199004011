"""`spikeio maketrials`."""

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
)
from spikeio.cli.remarks import report
from spikeio.errors import SpikeioError
from spikeio.wording import listed

_BY_TRL, _BY_CODES = "A FieldTrip struct, by a trl", "A CIF, by its event codes"


def _option(metavar: str, panel: str, help: str) -> object:
    return typer.Option(metavar=metavar, rich_help_panel=panel, help=help, show_default=False)


def maketrials(
    source: Source,
    target: Target,
    trl: Annotated[
        str | None, _option("FILE", _BY_TRL, "A row per trial: begin, end, offset, more. Text, .xlsx, .npy or .mat.")
    ] = None,
    timestamps_per_second: Annotated[
        float | None, _option("R", _BY_TRL, "The clock's rate. By default, the one in the file's cfg or hdr.")
    ] = None,
    trl_unit: Annotated[str | None, _option("UNIT", _BY_TRL, "timestamps (the default) or samples.")] = None,
    fsample: Annotated[float | None, _option("F", _BY_TRL, "For samples: how many make a second (hdr.Fs).")] = None,
    first_timestamp: Annotated[
        str | None, _option("T", _BY_TRL, "For samples: the timestamp of sample 1 (hdr.FirstTimeStamp).")
    ] = None,
    timestamps_per_sample: Annotated[
        float | None, _option("S", _BY_TRL, "For samples: the length of one (hdr.TimeStampPerSample).")
    ] = None,
    params: Annotated[str | None, _option("FILE", _BY_CODES, "A cdttable parameter file (JSON).")] = None,
    to: Annotated[str, _option("FORMAT", _BY_CODES, "fieldtrip-spike (the default) or cdt-table.")] = "fieldtrip-spike",
    var: Var = None,
    waveform_axes: WaveformAxes = None,
    mat_version: MatVersion = None,
    zarr_format: ZarrFormat = 3,
    overwrite: Overwrite = False,
    drop_unsupported: DropUnsupported = False,
    scrub: Scrub = False,
) -> None:
    """Cut spikes into trials: a FieldTrip struct with --trl, or a CIF with --params.

    Example: spikeio maketrials spike.mat trials.mat --trl trl.csv --timestamps-per-second 30000
    """
    from spikeio.operations.transforming import Files
    from spikeio.operations.trials import cut_file_by_codes, cut_file_by_trl
    from spikeio.trials.clocks import TrlUnits

    files = Files(source, target, var, waveform_axes, mat_version, zarr_format, overwrite, drop_unsupported, scrub)
    if trl is not None and params is None:
        if to != "fieldtrip-spike":
            raise SpikeioError(f"--to {to} goes with --params. A trl gives a FieldTrip struct, so leave --to out.")
        unit = "timestamps" if trl_unit is None else trl_unit
        units = TrlUnits(unit, timestamps_per_second, fsample, _exact(first_timestamp), timestamps_per_sample)
        report(cut_file_by_trl(files, trl, units), target)
    elif params is not None and trl is None:
        options = (trl_unit, timestamps_per_second, fsample, first_timestamp, timestamps_per_sample)
        if unused := [name for name, value in zip(TrlUnits._fields, options, strict=True) if value is not None]:
            flags = listed([f"--{name.replace('_', '-')}" for name in unused], "or")
            raise SpikeioError(f"--params has no use for {flags}: a CIF counts in seconds. Leave that out.")
        report(cut_file_by_codes(files, params, to), target)
    else:
        raise SpikeioError("give one of --trl FILE, for a FieldTrip struct, and --params FILE, for a CIF.")


def _exact(text: str | None) -> int | float | None:
    """Not typer's float, which would round a timestamp above 2^53."""
    from spikeio.trials.trl.numerals import numeral

    if text is None:
        return None
    number = None if "," in text else numeral(text.strip())
    if number is None or number.with_point is None:
        raise SpikeioError(f"--first-timestamp must be a plain number such as 5000, not '{text}'.")
    return number.with_point
