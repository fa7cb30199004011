"""A schema-first interchange standard for neural spike data, with its validator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spikeio.errors import (
    InvalidDataError,
    NoSpikeDataError,
    OutputError,
    SpikeioError,
    SpikeioWarning,
    UnreadableError,
)
from spikeio.version import __version__

if TYPE_CHECKING:
    from spikeio.batch import migrate, validate
    from spikeio.formats import Cif, Raster, SpikeData
    from spikeio.operations.convert import convert
    from spikeio.operations.diff import diff
    from spikeio.operations.digest import digest
    from spikeio.operations.examples import example
    from spikeio.operations.files import load, open, read, save, write
    from spikeio.operations.info import info
    from spikeio.operations.upgrade import upgrade
    from spikeio.trials import bin_spikes, cut_cif, make_trials, unbin_spikes
    from spikeio.validation import Report

# Each name is imported on first use, so that a command pays only for what it needs.
_HOMES = {
    "batch": ("migrate", "validate"),
    "formats": ("Cif", "Raster", "SpikeData"),
    "operations.convert": ("convert",),
    "operations.diff": ("diff",),
    "operations.digest": ("digest",),
    "operations.examples": ("example",),
    "operations.files": ("load", "open", "read", "save", "write"),
    "operations.info": ("info",),
    "operations.upgrade": ("upgrade",),
    "trials": ("bin_spikes", "cut_cif", "make_trials", "unbin_spikes"),
    "validation": ("Report",),
}

__all__ = [
    "Cif", "InvalidDataError", "NoSpikeDataError", "OutputError", "Raster", "Report", "SpikeData", "SpikeioError",
    "SpikeioWarning", "UnreadableError", "__version__", "bin_spikes", "convert", "cut_cif", "diff", "digest", "example",
    "info", "load", "make_trials", "migrate", "open", "read", "save", "unbin_spikes", "upgrade", "validate", "write",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"spikeio.{home}"), name)
    raise AttributeError(f"module 'spikeio' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
