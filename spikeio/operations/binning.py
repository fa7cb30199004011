"""Counting a file's spikes in bins, and going back."""

from __future__ import annotations

from spikeio.formats import Raw, SpikeData
from spikeio.operations.transforming import Files, transform_file
from spikeio.trials.binning import binned, unbinned
from spikeio.trials.clocks import real_number
from spikeio.trials.remarks import Remarks


def bin_file(files: Files, fsample: float) -> Remarks:
    remarks, rate = Remarks(), real_number("fsample", fsample)
    transform_file(files, SpikeData, lambda spike: binned(spike, rate, remarks), remarks)
    return remarks


def unbin_file(files: Files) -> Remarks:
    remarks = Remarks()
    transform_file(files, Raw, lambda raw: unbinned(raw, remarks), remarks)
    return remarks
