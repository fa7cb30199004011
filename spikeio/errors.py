"""The errors that spikeio raises on purpose. Each gives place, cause and remedy, in one line where it can."""

from __future__ import annotations


class SpikeioError(Exception):
    """Something could not be checked or done."""

    exit_code = 2


class UnreadableError(SpikeioError):
    """A file or store is missing, damaged, past a limit, or not what its name says."""


class NoSpikeDataError(SpikeioError):
    """A file opens, but holds no data set of a known format."""


class OutputError(SpikeioError):
    """An output could not be written. Whatever was there before is untouched."""


class InvalidDataError(SpikeioError):
    """A data set breaks its schema."""

    exit_code = 1


class SpikeioWarning(UserWarning):
    """A result is usable, but something was guessed, left out or looks unintended."""
