"""The doubly indexed `waveforms` column: a row for each lead of each spike of each unit, and a column for each sample.

That is pynwb's (spikes, electrodes, samples), whatever its docstring says.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spikeio.bridges.numbers import exactly, split
from spikeio.bridges.nwb.columns import counts_in, index_of
from spikeio.bridges.nwb.origin import Origin
from spikeio.formats.view import Numbers
from spikeio.matlab import ARRAY_TYPES, Value
from spikeio.progress import task
from spikeio.wording import listed

_SPIKES_AT_ONCE = 16384


class WaveformColumn:
    """Laid out from sizes alone, and filled a unit at a time once the file exists."""

    def __init__(
        self, stored: Sequence[Value], kept: Sequence[Numbers], volts_per_count: float | None, notes: list[str]
    ) -> None:
        from hdmf.backends.hdf5 import H5DataIO
        from hdmf.common import VectorData

        arrays = [each if isinstance(each, ARRAY_TYPES) and each.size else None for each in stored]
        self._kept, self._scale = kept, volts_per_count
        self.leads = [0 if each is None else each.shape[0] for each in arrays]
        self.samples = [0 if each is None else each.shape[1] for each in arrays]
        self.classes = ["" if each is None else each.dtype.name for each in arrays]
        width, dtype = (
            max(self.samples),
            np.result_type(*{name.replace("bool", "uint8") for name in self.classes if name}),
        )
        if len(widths := sorted(set(self.samples) - {0})) > 1:
            dtype = np.result_type(dtype, np.float32)
            notes.append(
                f"The waveforms have {listed([str(n) for n in widths])} samples. "
                "NWB needs one length, so NaN pads the shorter."
            )
        if volts_per_count is None:
            notes.append(
                'The waveforms keep their numbers, in the unit "unknown". '
                "For volts, give volts_per_count under [waveforms] in the metadata."
            )
        spikes = [len(each) if leads else 0 for each, leads in zip(kept, self.leads, strict=True)]
        rows = int(np.dot(spikes, self.leads))
        self._data = H5DataIO(
            shape=(rows, width), dtype=dtype if volts_per_count is None else np.dtype(np.float64),
            chunks=(max(1, min(rows, 2**16 // width)), width), compression="gzip", compression_opts=1, shuffle=True,
        )  # fmt: skip
        description = "Each spike's waveform on each lead: (spikes, electrodes, samples) for a unit."
        target = VectorData(name="waveforms", description=description, data=self._data)
        by_spike = index_of(target, np.repeat(self.leads, spikes))
        self.columns = [target, by_spike, index_of(by_spike, spikes)]

    def fill(self, waveforms: Sequence[Numbers]) -> None:
        dataset, row = self._data.dataset, 0
        with task("Writing waveforms", len(dataset)) as advance:
            for unit in np.flatnonzero(self.leads).tolist():
                waveform, kept = waveforms[unit], self._kept[unit]
                for first in range(0, len(kept), _SPIKES_AT_ONCE):
                    spikes = waveform.transpose(2, 0, 1)[kept[first : first + _SPIKES_AT_ONCE]]
                    block = np.zeros((len(spikes) * self.leads[unit], dataset.shape[1]), dataset.dtype)
                    block[:, : self.samples[unit]] = spikes.reshape(len(block), -1)
                    if self.samples[unit] < block.shape[1]:
                        block[:, self.samples[unit] :] = np.nan
                    dataset[row : row + len(block)] = block * self._scale if self._scale else block
                    row += len(block)
                    advance(len(block))


def read_waveforms(units: Any, labels: list[str], counts: list[int], notes: list[str]) -> list[Numbers] | None:
    """Per unit, leads × samples × spikes; an empty array where the table has none that fit."""
    from hdmf.common import VectorIndex

    if "waveforms" not in units.colnames:
        return None
    outer = units["waveforms"]
    inner = outer.target if isinstance(outer, VectorIndex) else None
    data = inner.target.data if isinstance(inner, VectorIndex) else getattr(inner, "data", None)
    if data is None or data.ndim > 2 or (data.ndim == 1 and not isinstance(inner, VectorIndex)):
        notes.append("Left out: the waveforms column, which is not laid out as NWB's schema says.")
        return None
    entries = counts_in(outer)
    rows_of = split(counts_in(inner) if isinstance(inner, VectorIndex) else np.ones(len(data), np.int64), entries)
    electrodes = counts_in(units["electrodes"]) if isinstance(units.get("electrodes"), VectorIndex) else None
    waveforms, misfits, turned, doubtful, row = [], [], [], [], 0
    for unit, rows in enumerate(rows_of):
        block, row = data[row : row + rows.sum()], row + rows.sum()
        if not block.size or len(rows) != counts[unit] or (rows != rows[0]).any():
            waveforms.append(np.zeros((0, 0)))
            misfits += [labels[unit]] if block.size else []
            continue
        # Given spikes × samples, pynwb stores a flat run of samples.
        waveform = block.reshape(len(rows), rows[0] if data.ndim == 2 else 1, -1).transpose(1, 2, 0)
        leads, samples, _ = waveform.shape
        if electrodes is not None and electrodes[unit] == samples != leads:
            waveform = waveform.transpose(1, 0, 2)
            turned.append(labels[unit])
        elif leads > samples and (electrodes is None or electrodes[unit] != leads):
            doubtful.append(labels[unit])
        waveforms.append(waveform)
    if misfits:
        notes.append(
            f"Left out: the waveforms of {listed(misfits)}, which are not one of the same size for each spike."
        )
    if turned:
        notes.append(
            f"The waveforms of {listed(turned)} were stored as samples x electrodes, "
            "as the electrodes column shows, and were turned."
        )
    if doubtful:
        notes.append(
            f"The waveforms of {listed(doubtful)} have more leads than samples. They were read as stored: "
            "check that they were not written as (spikes, samples, electrodes)."
        )
    return waveforms


def as_in_source(waveform: Numbers, origin: Origin, unit: int) -> Numbers:
    """A waveform of our own export, without the padding and scaling, in its old class."""
    if not waveform.size:
        return waveform
    waveform, dtype = waveform[:, : origin.waveform_samples[unit]], np.dtype(origin.waveform_classes[unit])
    if origin.volts_per_count:
        counts = waveform / origin.volts_per_count
        whole = np.rint(counts)
        return np.where(whole * origin.volts_per_count == waveform, whole, counts).astype(dtype)
    cast = exactly(waveform, dtype)
    return waveform if cast is None else cast
